"""`python -m deploy.grafana` rewrites the dashboards' JSON."""

import json
from pathlib import Path

from deploy.grafana import service, stream

for name, dashboard in [("service", service.DASHBOARD), ("stream", stream.DASHBOARD)]:
    path = Path(__file__).with_name("dashboards") / f"{name}.json"
    path.write_text(json.dumps(dashboard, indent=2) + "\n", encoding="utf-8")
