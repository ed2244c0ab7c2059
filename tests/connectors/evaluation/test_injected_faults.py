"""`evaluate` with neither a log nor a label."""

import numpy as np
import pandas as pd
import pytest

from stream_tme import Monitor
from stream_tme_connectors.evaluation import study
from stream_tme_connectors.evaluation.biases import SIZES
from tests.support.fleets import NAMES, pump

ROWS = 1800


@pytest.fixture
def history(run):
    table = pd.DataFrame(pump(0, ROWS), columns=NAMES)[["load", "flow", "heat", "oil"]].round(3)
    rng = np.random.default_rng(0)
    table = table.assign(valve=rng.integers(2, size=ROWS), total=rng.random(ROWS).cumsum())
    table.to_csv("history.csv", index=False)
    return pd.read_csv("history.csv")


def test_the_smallest_bias_is_the_smallest_that_a_monitor_finds(evaluate, history, monkeypatch):
    monkeypatch.setattr(study, "RATES", [0.05])
    said = evaluate("history.csv")
    biases = {each["variable"]: each for each in said[0.001]["smallest_biases"]}
    assert list(biases) == ["load", "flow", "heat", "oil"]

    def places_found(bias):
        found = 0
        for at in (960, 1240, 1520):
            rows = history[: at + 500].copy()
            rows.loc[at:, "heat"] += bias
            opened = (x for x in Monitor().update_many(rows).events if x.type == "incident_opened")
            found += any(each.contributors[0].name == "heat" for each in opened)
        return found

    for bias in (biases["heat"]["up"], -biases["heat"]["down"]):
        assert places_found(bias) >= 2 > places_found(bias * SIZES[0] / SIZES[1])
    # The others say what the heat should be, and nothing of the oil.
    heat, oil = (biases[name]["up"] / biases[name]["deviation"] for name in ("heat", "oil"))
    assert 4 * heat < oil

    assert {each["faults"] for each in said.values()} == {54}
    assert said[0.001]["found"] < said[0.05]["found"]
    findings = said[0.001]["findings"]
    assert {each["injected_into"] for each in findings} == set(biases)
    assert all(x["blamed"][0] == x["injected_into"] for x in findings if x["note"] == "gross")


def test_no_fault_is_put_into_an_input_or_a_machine_that_is_off(evaluate, history, monkeypatch):
    monkeypatch.setattr(study, "RATES", [])
    rows = history[["load", "heat"]].copy()
    rows[1100:] = 0
    rows.to_csv("history.csv", index=False)
    [said] = evaluate("history.csv --context load --running load>5").values()
    assert {(x["injected_into"], x["start"] < 1100) for x in said["findings"]} == {("heat", True)}
    [bias] = said["smallest_biases"]
    assert bias["deviation"] == pytest.approx(rows.heat[400:1100].std(ddof=0))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 1500", "too short for faults to be injected"),
        ("--transform diff", "only with --transform none"),
        ("--lead 1h", "add --log or --label"),
    ],
)
def test_when_no_faults_can_be_injected(run, history, flags, message):
    assert message in run(f"evaluate history.csv {flags}", fails=True).stderr
