"""Which deviations of a variable matter, and its hard limits."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, SettingsError
from tests.support.buildings import FLOW, NAMES, SET_POINT, VIBRATION, building, judged, openings
from tests.support.sensors import events, flags


@pytest.mark.parametrize("name", ["vibration", "*"])
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
@pytest.mark.parametrize("harmless", [0.3, 30])
def test_only_one_direction_matters(name, direction, sign, harmless):
    rows = building(1700)
    rows[1000:1200, VIBRATION] -= sign * harmless
    rows[1600:, VIBRATION] += sign * 0.4
    output = judged(rows, variables={name: {"direction": direction}})
    assert openings(output) == [(1600, "vibration")]
    assert flags(output)[1000:1250].sum() <= 2


@pytest.mark.parametrize(("column", "change"), [(FLOW, 4.0), (SET_POINT, 0.01)])
def test_a_change_under_the_least_is_no_incident_and_hides_no_larger_one(column, change):
    rows = building(1700)
    rows[1000:1200, column] += change
    rows[1600:, column] -= 7
    assert len(openings(judged(rows))) == 2
    rules = {NAMES[column]: {"least-change": 5}}
    assert openings(judged(rows, variables=rules)) == [(1600, NAMES[column])]


@pytest.mark.parametrize("start", [0, 395, 900])
def test_a_hard_limit_holds_from_the_first_row_until_the_readings_are_back(start):
    rows = building(1500)
    rows[start : start + 350, FLOW] = 31
    output = judged(rows, variables={"flow": {"high": 30}}, adopt_after=100)
    [opened], [closed] = events(output, "incident_opened"), events(output, "incident_closed")
    assert (opened.seq, opened.start, opened.severity) == (start, start, "critical")
    assert closed.seq >= start + 350 + 29
    verdict = output.verdicts[start]
    assert "limit" in verdict.reasons
    assert verdict.score > verdict.threshold
    assert (verdict.contributors[0].value, verdict.contributors[0].expected) == (31, 30)
    assert flags(output)[start : start + 350].all()


def test_no_answer_lifts_a_hard_limit():
    monitor = Monitor(Settings(variables={"flow": {"low": 100}}))
    monitor.update_many(building(600), NAMES)
    monitor.feedback(0, "normal")
    assert flags(monitor.update_many(building(300), NAMES)).all()
    assert [each.severity for each in monitor.open_incidents] == ["critical"]


def test_the_most_specific_rule_wins_part_by_part_also_across_streams():
    settings = Settings(
        variables={"flow": {"high": 50}, "*": {"high": 1000, "low": -1}},
        streams={"small": {"variables": {"flow": {"low": 5}}}},
    )

    def is_flagged(key, flow):
        return flags(Monitor(settings.for_stream(key)).update({"flow": flow}))[0]

    assert [is_flagged("large", flow) for flow in (-2, 2, 60)] == [True, False, True]
    assert [is_flagged("small", flow) for flow in (2, 20, 60)] == [True, False, True]


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        ({"directon": "up"}, "did you mean direction"),
        ({"direction": "left"}, "must be one of 'up'"),
        ({"least-change": -1}, "at least 0"),
        ({"low": 2, "high": 1}, "is above high"),
        ({"high": np.nan}, "must be a number"),
        ({"inlet": {"low": 1}}, "needs quotes"),
    ],
)
def test_a_bad_rule_is_named(rule, complaint):
    with pytest.raises(SettingsError, match=f"'flow'.*{complaint}"):
        Settings(variables={"flow": rule})
