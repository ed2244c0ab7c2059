"""The files under deploy/, parsed."""

import json
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


def text(name):
    return (DEPLOY / name).read_text(encoding="utf-8")


def load(name):
    return yaml.safe_load(text(name))


def dashboard(name):
    return json.loads(text(f"grafana/dashboards/{name}.json"))


def alert_rules():
    return [rule for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
