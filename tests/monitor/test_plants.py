"""What real plants do that is no fault, and faults that must be found in spite of it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from stream_tme import Monitor, Settings
from tests.support.sensors import events, flags, readings

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def watched(rows, **settings):
    return Monitor(Settings(**settings)).update_many(rows)


def assert_found_alone(output, start, name):
    """A fault of 30 rows, with quiet before it."""
    assert flags(output)[start : start + 30].mean() > 0.9
    assert flags(output)[:start].sum() <= 4
    [incident] = events(output, "incident_opened")
    assert (abs(incident.start - start) < 6, incident.contributors[0].name) == (True, name)


def test_scoring_starts_by_row_400():
    assert {each.status for each in watched(readings(450)).verdicts[400:]} == {"scored"}


def test_modes_that_were_seen_are_normal_when_they_return():
    means = np.random.default_rng(0).normal(0, 4, (3, 12))
    rows = readings(12_030, 12, link=0.9) + means[np.arange(12_030) // 900 % 3]
    rows[12_000:, 5] += 3
    output = watched(rows)
    # The last mode's third visit ends at row 8,100.
    assert flags(output)[8200:12_000].mean() < 0.005
    assert flags(output)[12_000:12_010].any()
    assert not [each for each in events(output, "incident_opened") if 8000 < each.seq < 12_000]


def test_variables_that_wander_are_quiet_until_a_relation_breaks():
    rows = lfilter([0.045], [1, -0.999], readings(12_030, 12, link=0.9), axis=0)
    rows[12_000:, 5] += 1
    found = flags(watched(rows))
    assert found[8000:12_000].mean() < 0.005
    assert found[12_000:12_010].any()


@pytest.mark.parametrize("dawn", [-0.5, 0, 0.5, 0.8])
def test_zeros_every_night_are_no_incident(dawn):
    sun = np.maximum(np.sin(np.arange(3000) * 2 * np.pi / 288) - dawn, 0)[:, None]
    output = watched(sun * (100 + 3 * readings(3000, 4)))
    assert not events(output, "incident_opened")
    assert flags(output).mean() < 0.01


def test_a_stuck_probe_in_the_warm_up_hides_no_later_fault():
    rows = 38 + readings(1200, 4, link=0.95)
    rows[200:210, 1] = 85
    rows[1000:1030, 1] += 3
    assert_found_alone(watched(rows), 1000, "x2")


def test_a_battery_is_an_incident_at_its_first_step_alone_and_hides_none():
    rows = np.column_stack([readings(9000, 4), 100 - np.arange(9000) // 1500])
    rows[2000:2030, 1] += 8
    found = [
        (e.start, e.severity, e.contributors[0].name)
        for e in events(watched(rows), "incident_opened")
    ]
    assert found == [(1500, "warning", "x5"), (2000, "warning", "x2")]


def test_a_sensor_that_reports_rarely_is_modelled():
    rows = readings(3000, 4)
    rows[np.arange(3000) % 40 > 0, 0] = np.nan
    rows[2600, 0] += 12
    assert watched(rows).verdicts[2600].contributors[0].name == "x1"


def test_a_variable_with_too_few_readings_is_named_with_the_reason():
    rows = readings(600, 4)
    rows[np.arange(600) % 100 > 0, 0] = np.nan
    reasons = [(e.name, e.detail) for e in events(watched(rows), "variable_unmodelled")]
    assert any(name == "x1" and "not scored until" in why for name, why in reasons)


def test_an_angle_may_cross_north():
    rows = readings(1200, 3)
    rows[1000:1030, 0] += 9
    rows[:, 0] = (8 * rows[:, 0] - 5) % 360
    assert_found_alone(watched(rows, angle=("x1",)), 1000, "x1")


@pytest.mark.parametrize("settings", [{}, {"counter": ("x1",)}], ids=["found", "named"])
def test_a_total_is_judged_by_its_increments_and_may_reset(settings):
    rows = readings(1200, 3) + 10
    rows[1000:1030, 0] += 9
    rows[:, 0] = np.cumsum(rows[:, 0])
    rows[700:, 0] -= rows[699, 0]
    output = watched(rows, **settings)
    assert_found_alone(output, 1000, "x1")
    assert settings or [each.name for each in events(output, "variable_counter")] == ["x1"]


def test_a_held_variable_can_be_contradicted():
    valve = np.arange(1200) // 70 % 2 * 1.0
    rows = np.column_stack([valve, 20 * valve + readings(1200, 1)[:, 0], readings(1200, 2, seed=1)])
    rows[1:, 0][np.diff(valve) == 0] = np.nan
    rows[1000:1030, 1] += 20
    output = watched(rows, hold=("x1",))
    assert flags(output)[1000:1030].all()
    assert len(events(output, "incident_opened")) == 1
