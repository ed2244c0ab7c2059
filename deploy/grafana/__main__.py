"""`python -m deploy.grafana` rewrites the dashboards' JSON."""

import json
from pathlib import Path

from deploy.grafana import portfolio, service, stream

for module in (service, stream, portfolio):
    name, dashboard = module.__name__.rpartition(".")[2], module.DASHBOARD
    path = Path(__file__).with_name("dashboards") / f"{name}.json"
    path.write_text(json.dumps(dashboard, indent=2) + "\n", encoding="utf-8")
