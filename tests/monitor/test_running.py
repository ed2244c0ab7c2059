"""Rows that are off are neither judged nor learnt. Those that are excluded are only judged."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, SettingsError
from stream_tme.messages import Output
from stream_tme.plant.condition import parse_condition
from tests.support.buildings import (
    FLOW,
    INPUTS,
    NAMES,
    POWER,
    VIBRATION,
    building,
    judged,
    minutes,
    openings,
)
from tests.support.sensors import events


def off_rows(output):
    return [verdict.seq for verdict in output.verdicts if verdict.status == "off"]


@pytest.mark.parametrize("settle", [20, "20m"])
def test_a_shutdown_and_its_start_up_are_off_and_hide_no_later_fault(settle):
    rows = building(1600)
    rows[900:1100, POWER:] = 0
    rows[1100:1120, VIBRATION] += 5
    rows[1500:, FLOW] -= 6
    output = judged(rows, running="power > 5", settle=settle)
    assert off_rows(output) == list(range(900, 1120))
    assert openings(output) == [(1500, "flow")]
    assert not events(output, "variable_stuck", "variable_left", "stream_silent")


def test_off_rows_do_not_count_toward_the_warm_up_and_a_reading_stands_until_the_next():
    rows = building(600)
    rows[100, POWER], rows[101:200, POWER] = 0, np.nan
    output = judged(rows, running="power > 5")
    assert off_rows(output) == list(range(100, 200))
    assert [verdict.status for verdict in output.verdicts[499:501]] == ["warming", "scored"]


def test_a_warm_up_with_rows_that_do_not_count_does_not_depend_on_batching():
    rows = building(130)
    rows[10:50], rows[:70, FLOW] = np.nan, np.nan
    monitor, pieces = Monitor(Settings(window=100, warmup=60)), Output()
    for row in rows:
        pieces.extend(monitor.update_many(row[None], NAMES))
    assert pieces == Monitor(monitor.settings).update_many(rows, NAMES)


def test_a_state_that_is_sent_only_when_it_changes_does_not_leave():
    rows = building(1300)
    rows[0, POWER], rows[1:, POWER] = 1, np.nan
    output = judged(rows, running="power == on")
    assert not events(output, "variable_left", "variable_unknown")


def test_a_warning_is_not_adopted_while_the_machine_is_off():
    rows = building(2600)
    rows[900:, FLOW] += 6
    rows[1000:2500, POWER] = 0
    output = judged(rows, running="power > 5")
    assert openings(output) == [(900, "flow")]
    assert not events(output, "incident_closed", "new_regime")


@pytest.mark.parametrize("fault", [slice(100, 300), slice(600, 1900)])
def test_an_excluded_fault_is_not_learnt(fault):
    rows, times = building(2800), minutes(2800).astype("M8[s]").astype(str)
    rows[fault, FLOW] += 8
    rows[2700:, FLOW] += 8
    assert (2700, "flow") not in openings(judged(rows))
    period = {"start": times[fault.start], "end": times[fault.stop - 1]}
    assert openings(judged(rows, exclude=[period]))[-1] == (2700, "flow")
    assert judged(rows, exclude=[period | {"key": "another"}]) == judged(rows)


def test_neither_batching_nor_a_stored_state_changes_a_bit_of_a_described_plant():
    rows, times = building(1000, set_point=20.0 + 5 * (np.arange(1000) > 800)), minutes(1000)
    rows[50:60, FLOW], rows[450:500, POWER], rows[505:570] = 99, 0, np.nan
    rows[600:650, VIBRATION] -= 1
    rows[700:740, FLOW] += 7
    settings = Settings(
        window=200,
        expected=True,
        context=INPUTS,
        running="power > 5",
        settle="3m",
        exclude=[("2025-03-03T11:30", "2025-03-03T12:00")],
        variables={"flow": {"high": 50, "least-change": 1}, "vibration": {"direction": "up"}},
    )
    whole, pieces, monitor = (
        Monitor(settings).update_many(rows, NAMES, times),
        Output(),
        Monitor(settings),
    )
    cuts = np.cumsum(np.random.default_rng(2).choice([1, 1, 2, 7, 60], 65))
    for piece, when in zip(np.split(rows, cuts), np.split(times, cuts), strict=True):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        pieces.extend(monitor.update_many(piece, NAMES, when))
    kinds = {"incident_opened", "stream_silent", "stream_resumed", "input_beyond_range"}
    assert kinds <= {event.type for event in whole.events}
    assert pieces == whole


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("load>5", True),
        ("5 >= load", False),
        ("load > 9 or valve == on and Speed (rpm) != 0", False),
        ("load > 5 or valve == off and Speed (rpm) != 0", True),
        ("(load > 5 OR valve = 0) AND Speed (rpm) > -1e-3", True),
        ("'oil and gas' <= 2 and order < 2", True),
        ("absent > 5", True),
    ],
)
def test_conditions_are_read_as_people_write_them(text, holds):
    readings = {"load": 7, "valve": 1, "Speed (rpm)": 0, "oil and gas": 2, "order": 1}
    assert parse_condition(text).holds(readings | {"absent": np.nan}) == holds


@pytest.mark.parametrize(
    "text",
    [
        *(
            "load",
            "load >",
            "load >> 5",
            "load > five",
            "1 < load < 5",
            "(load > 5",
            "load > 5 and",
        ),
        *("load > 5; import os", "__import__('os').system('true')", "load > nan", ""),
        "(" * 400 + "load > 5" + ")" * 400,
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused(text):
    with pytest.raises(SettingsError, match=r"--running.*is no condition"):
        Settings(running=text)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"settle": 5}, "needs running"),
        ({"running": "load > 0", "ignore": "load"}, "which is ignored"),
        ({"exclude": [{"start": "2025-03-02", "end": "2025-03-01"}]}, "before its start"),
        ({"exclude": [{"start": "2025-03-02"}]}, "period 1: it has no end"),
    ],
)
def test_a_description_that_cannot_work_is_refused(given, complaint):
    with pytest.raises(SettingsError, match=complaint):
        Settings(**given)
