"""Inputs explain the other variables, and are never blamed."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, SettingsError
from tests.support.buildings import (
    FLOW,
    INPUTS,
    NAMES,
    OUTDOOR,
    SUPPLY,
    VIBRATION,
    building,
    judged,
    openings,
)
from tests.support.sensors import events, flags

ROWS = np.arange(3200)
HEAT_WAVE = 15 * np.clip((ROWS - 2000) / 100, 0, 1)


def test_a_heat_wave_is_told_once_and_opens_no_incident():
    rows = building(len(ROWS), warmer=HEAT_WAVE)
    assert "outdoor" in dict(openings(judged(rows))).values()
    output = judged(rows, context=INPUTS)
    [told] = events(output, "input_beyond_range")
    assert (told.name, openings(output)) == ("outdoor", [])
    assert 2000 < told.seq < 2100
    assert flags(output).sum() < 10


def test_in_a_heat_wave_only_the_limits_of_what_depends_on_it_widen():
    rows = building(2400, warmer=HEAT_WAVE[:2400])
    rows[2200:2300, VIBRATION] += 0.3
    output = judged(rows, context=INPUTS, expected=True)
    assert openings(output) == [(2200, "vibration")]
    before, during = (
        {x.name: x.high - x.low for x in output.verdicts[i].expected} for i in (1990, 2190)
    )
    assert during["power"] > 3 * before["power"]
    assert during["flow"] < 1.5 * before["flow"]


@pytest.mark.parametrize("raised", [ROWS >= 2000, (ROWS // 100 == 20) | (ROWS >= 3000)])
def test_a_set_point_that_never_moved_may_move_and_be_followed(raised):
    output = judged(building(len(ROWS), set_point=20.0 + 5 * raised), context=INPUTS)
    assert openings(output) == []
    assert events(output, "input_beyond_range")[0].name == "set point"


@pytest.mark.parametrize(("column", "start"), [(SUPPLY, 2150), (SUPPLY, 2500), (FLOW, 2200)])
def test_a_new_set_point_hides_no_gross_fault(column, start):
    rows = building(2700, set_point=20.0 + 5 * (ROWS[:2700] >= 2000))
    rows[start : start + 100, column] += 100
    [(opened, blamed)] = openings(judged(rows, context=INPUTS))
    assert (blamed, abs(opened - start) <= 10) == (NAMES[column], True)


@pytest.mark.parametrize("reading", [-9999, np.nan])
def test_a_broken_input_is_not_blamed_and_hides_nothing(reading):
    rows = building(2400)
    rows[2000:, OUTDOOR] = reading
    rows[2200:2300, FLOW] += 6
    output = judged(rows, context=INPUTS)
    assert openings(output) == [(2200, "flow")]
    assert "outdoor" not in {x.name for verdict in output.verdicts for x in verdict.contributors}


def test_the_distance_is_that_of_the_others_given_the_inputs():
    monitor = Monitor(Settings(context="outdoor"))
    monitor.update_many(building(400), NAMES)
    model = monitor.state.detector.model
    scatter, cells = np.linalg.inv(model.precision.astype(float)), np.linspace(-1, 2, 5)
    slopes = scatter[1:, 0] / scatter[0, 0]
    rest = cells[1:] - slopes * cells[0]
    given = rest @ np.linalg.solve(scatter[1:, 1:] - np.outer(slopes, scatter[0, 1:]), rest)
    whole = cells @ model.precision @ cells
    assert whole - model.inputs.distances(cells[None])[0] == pytest.approx(given, rel=1e-4)


def test_inputs_can_be_named_without_a_reset():
    rows, monitor = building(2400, warmer=HEAT_WAVE[:2400]), Monitor()
    monitor.update_many(rows[:1950], NAMES)
    monitor = Monitor.from_bytes(monitor.to_bytes(), Settings(context=INPUTS))
    output = monitor.update_many(rows[1950:], NAMES)
    assert {verdict.status for verdict in output.verdicts} == {"scored"}
    assert openings(output) == []


@pytest.mark.parametrize(
    "described",
    [{"context": "outdor"}, {"running": "outdor > 5"}, {"variables": {"outdor": {"low": 0}}}],
)
def test_a_misspelt_variable_is_an_error_before_any_row_is_taken(described):
    monitor = Monitor(Settings(**described))
    with pytest.raises(SettingsError, match=r"names 'outdor'.*did you mean 'outdoor'"):
        monitor.update_many(building(5), NAMES)
    assert monitor.seq == 0


def test_a_variable_that_never_comes_is_told_once_and_early():
    monitor, told = Monitor(Settings(context="wind", window=60)), []
    for row in building(130):
        told += events(monitor.update(dict(zip(NAMES, row, strict=True))), "variable_unknown")
    assert [(event.seq, event.name) for event in told] == [(29, "wind")]
