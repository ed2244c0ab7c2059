import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from skfolio.datasets import load_sp500_dataset

from benchmarks.tables import DOCS, read_block
from stream_tme_connectors.cli import main
from tests.support.manual import run_example


def weights_in(text):
    return {name: int(percent) for name, percent in re.findall(r"^(\w+) (-?\d+)%$", text, re.M)}


def test_the_manuals_example_goes_from_ticks_to_nearly_the_best_weights():
    weights = weights_in(run_example("explanation/risk.md", "From ticks to weights"))
    best = np.linalg.solve(1 + np.diag(np.square([1, 1, 2, 2])), np.ones(4))
    expected = dict(zip(["BANK", "FOOD", "MINE", "TECH"], 100 * best / best.sum(), strict=True))
    assert weights == pytest.approx(expected, abs=7)
    assert weights == pytest.approx(weights_in(read_block("explanation/risk.md", "example")), abs=1)


def test_the_manuals_walk_forward_runs_in_skfolio():
    volatility = run_example("explanation/risk.md", "In scikit-learn and skfolio")
    assert 10 < float(volatility.strip().removesuffix("%")) < 20


def test_two_commands_lead_from_prices_and_weights_to_a_chart(tmp_path, monkeypatch):
    page = (DOCS / "explanation/risk.md").read_text("utf-8")
    weights, commands, *_ = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    Path("weights.csv").write_text(weights)
    load_sp500_dataset().loc["2019":].to_csv("prices.csv")
    for command in commands.splitlines():
        assert CliRunner().invoke(main, command.split()[1:]).exit_code == 0
    risks = [json.loads(line) for line in Path("results/risk.jsonl").read_text().splitlines()]
    assert {risk["portfolio"] for risk in risks} == {"growth", "hedged"}
    assert 0.003 < np.mean([risk["breach"] for risk in risks]) < 0.02
    assert repr(risks[-1]["value_at_risk"]) in Path("results/report.html").read_text("utf-8")
