"""The dashboards' queries, in Prometheus's own engine, for names that are hard to quote."""

import json
import re
import subprocess

import pytest

from tests.deploy.files import dashboard
from tests.deploy.variables import filled

NAMES = [
    '{"schema":{"type":"int32"},"payload":7}',
    "Ann's pump",
    "C:\\new\\",
    "a.b|(c)*+?[$^/",
    "é",
]
_MATCHER = re.compile(r"""\w+=~?(["'`])\$[^"'`]+\1""")


def queries():
    for document in map(dashboard, ["service", "stream", "portfolio"]):
        for variable in document["templating"]["list"][1:]:
            yield re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1]
        yield from (each["expr"] for each in document["annotations"]["list"])
        yield from (target["expr"] for panel in document["panels"] for target in panel["targets"])


@pytest.mark.parametrize("name", NAMES)
def test_a_chosen_name_breaks_no_query_and_finds_only_its_own_series(name, tmp_path):
    labels = ["job", "stream", "portfolio", "variable"]
    values = dict.fromkeys(labels, name) | {"__range": "15m", "__rate_interval": "1m"}
    series = [
        "x{" + ",".join(f"{label}={json.dumps(each)}" for label in labels) + "}"
        for each in (name, "a-b", name + "2")
    ]
    matchers = {found[0] for query in queries() for found in _MATCHER.finditer(query)}
    assert len(matchers) > len(labels)
    own = [{"labels": series[0], "value": 1}]
    checks = [{"expr": filled(f"x{{{x}}}", values), "exp_samples": own} for x in matchers]
    checks += [{"expr": f"({filled(x, values)}) unless on () vector(1)"} for x in queries()]
    inputs = [{"series": each, "values": "1"} for each in series]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    (file := tmp_path / "test.yml").write_text(json.dumps({"tests": [test]}))
    result = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
