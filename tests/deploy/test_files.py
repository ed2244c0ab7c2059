"""The files under deploy/, against their validators."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from deploy.grafana import portfolio, service, stream
from stream_tme_connectors.prometheus.catalogue import PREFIX, STREAM_METRICS, WORKER_METRICS
from tests.deploy.files import DEPLOY, alert_rules, dashboard, load
from tests.deploy.grafana_schema import check_dashboard

TOOLS = Path(sys.executable).parent
MANIFESTS = sorted(set(DEPLOY.glob("kubernetes/*")) - {DEPLOY / "kubernetes/kustomization.yaml"})
DASHBOARDS = {
    "service": service.DASHBOARD,
    "stream": stream.DASHBOARD,
    "portfolio": portfolio.DASHBOARD,
}
VALIDATORS = {
    "prometheus": ["promtool", "check", "config", "prometheus/prometheus.yml"],
    "rules": ["promtool", "check", "rules", "prometheus/alerts.yml"],
    "alerts": ["promtool", "test", "rules", "prometheus/alerts.test.yml"],
    "alertmanager": ["amtool", "check-config", "alertmanager/alertmanager.yml"],
    "dockerfile": [TOOLS / "hadolint", "Dockerfile"],
    "compose": [TOOLS / "check-jsonschema", "--builtin-schema=compose-spec", "compose.yaml"],
    "kubernetes": [TOOLS / "kubernetes-validate", "--strict", "-k", "1.32", *MANIFESTS],
}


@pytest.mark.parametrize("name", VALIDATORS)
def test_the_validator_passes(name):
    result = subprocess.run(VALIDATORS[name], cwd=DEPLOY, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "WARN" not in result.stdout


@pytest.mark.parametrize("name", DASHBOARDS)
def test_a_dashboard_is_current_described_and_within_the_schema(name):
    document = dashboard(name)
    assert document == json.loads(json.dumps(DASHBOARDS[name])), "run: python -m deploy.grafana"
    check_dashboard(document)
    variables = [variable["name"] for variable in document["templating"]["list"]]
    assert variables[:3] == ["datasource", "job", "stream"]
    for panel in document["panels"]:
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('"gridPos"', '"gridPosition"'),
        ('"colorMode": "background"', '"colorMode": "backdrop"'),
        ('"lineWidth": 2', '"lineWidth": "2"'),
        ('"legendFormat"', '"legend"'),
    ],
)
def test_the_schema_check_catches_mistakes(right, wrong):
    with pytest.raises(AssertionError):
        check_dashboard(json.loads(json.dumps(dashboard("stream")).replace(right, wrong)))


def test_every_alert_has_a_severity_a_runbook_entry_and_tests_both_ways():
    runbook = (DEPLOY.parent / "docs/how-to/alerts.md").read_text(encoding="utf-8")
    cases = load("prometheus/alerts.test.yml")["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    for rule in alert_rules():
        name = rule["alert"]
        assert rule["labels"]["severity"] in ("critical", "warning", "info")
        assert rule["annotations"]["runbook"] == f"docs/how-to/alerts.md#{name.lower()}"
        assert f"\n## {name}\n" in runbook
        assert {bool(c["exp_alerts"]) for c in checks if c["alertname"] == name} == {True, False}


def test_alerts_use_metrics_of_the_catalogue():
    used = set(re.findall(rf"{PREFIX}(\w+)", " ".join(rule["expr"] for rule in alert_rules())))
    assert used
    assert used <= {metric.name for metric in [*WORKER_METRICS, *STREAM_METRICS]}


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    services = load("compose.yaml")["services"].values()
    assert all(port.startswith("127.0.0.1:") for each in services for port in each.get("ports", []))
    mounts = dict(mount.split(":")[1::-1] for each in services for mount in each.get("volumes", []))
    assert all((DEPLOY / source).exists() for source in mounts.values())
    (provider,) = load("grafana/provisioning/dashboards/stream-tme.yaml")["providers"]
    assert mounts[provider["options"]["path"]] == "./grafana/dashboards"


def test_kustomize_applies_every_manifest_but_the_example():
    listed = load("kubernetes/kustomization.yaml")["resources"]
    assert {*listed, "secret.example.yaml"} == {path.name for path in MANIFESTS}
