"""A stream decides the roles of its fields once, keeps them, and tells of them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tme import Monitor
from stream_tme.rows.block import Record
from stream_tme.rows.roles import reading, roles
from stream_tme.rows.roles.roles import SPARE_FIELDS
from stream_tme.storage import encode_stream
from tests.pipeline.test_pipeline import START, pipeline_with, record, steady
from tests.pipeline.test_strays import with_strays


def with_field(name, cell, count=60):
    return [record(json.loads(x.value) | {name: cell(i)}) for i, x in enumerate(steady(count))]


def test_no_record_waits_for_the_roles():
    pipeline = pipeline_with()
    outputs = [pipeline.process([each]) for each in with_field("step", int)]
    assert [len(output.verdicts) for output in outputs] == [1] * 60
    assert {tuple(x.names) for output in outputs for x in output.shapes} == {("a", "b", "c")}
    assert not [event for output in outputs for event in output.events]


@pytest.mark.parametrize(
    "changes", [{"keep": "step"}, {"counter": "step"}, {"running": "step > 2"}]
)
def test_a_setting_keeps_a_counter(changes):
    pipeline = pipeline_with(**changes)
    pipeline.process(with_field("step", int))
    assert "4: a, b, c, step" in pipeline.take_accounts()[-1][1][2]


def test_a_part_of_the_time_may_be_an_input_too():
    pipeline = pipeline_with(context="hour")
    [verdict] = pipeline.process([record({"date": "2024-01-31", "hour": 5, "a": 1.5})]).verdicts
    assert verdict.time == "2024-01-31T05:00:00Z"
    assert "2: hour, a" in pipeline.take_accounts()[0][1][2]


def test_a_counter_is_taken_out_of_the_records_that_wait_for_the_clock():
    records = steady(18) + steady(40, start=START + 500)
    numbered = [record(json.loads(x.value) | {"step": i}) for i, x in enumerate(records)]
    assert pipeline_with(interval=1).process(numbered) == pipeline_with(interval=1).process(records)


def test_each_way_of_reading_is_told_once():
    pipeline = pipeline_with()
    pipeline.process(with_field("step", int))
    (key, first), (_, settled) = pipeline.take_accounts()
    assert (key, first[0], first[2]) == ("k", "Time:      time", "Variables: 4: a, b, c, step")
    assert settled[2:] == ["Variables: 3: a, b, c", "Left out:  step (a row counter)"]
    pipeline.process([record(json.loads(x.value), "other") for x in with_field("step", int)])
    assert pipeline.take_accounts() == []


@pytest.mark.parametrize("reading", [lambda i: i * i % 17 + 0.5, lambda i: i * i % 17])
def test_a_sensor_that_sends_a_word_for_long_is_still_a_sensor(reading):
    records = with_field("s", lambda i: "warming up" if i < 150 else reading(i), 220)
    output = pipeline_with().process(records)
    assert ("s" in output.shapes[-1].names, output.rejects) == (True, [])


def test_a_first_reading_like_an_epoch_is_not_the_time_for_long():
    rng = np.random.default_rng(0)
    sizes = rng.integers(10**9, 2 * 10**9, 80).tolist()
    output = pipeline_with().process([record({"a": rng.normal(), "T": x}) for x in sizes])
    assert (output.shapes[-1].names, output.verdicts[-1].time) == (["a", "T"], None)


def test_the_variables_of_a_stream_stored_without_roles_stay_variables():
    pipeline, rng = pipeline_with(), np.random.default_rng(0)
    rows = [
        {"year": 2024, "month": 1, "day": 1 + i // 9, "step": i, "a": rng.normal()}
        for i in range(99)
    ]
    monitor = Monitor(pipeline.settings, key="k")
    for row in rows[:40]:
        monitor.update(row)
    pipeline.import_stream("k", encode_stream(monitor.state))
    expected = [verdict for row in rows[40:] for verdict in monitor.update(row).verdicts]
    assert pipeline.process(list(map(record, rows[40:]))).verdicts == expected


def test_roles_are_bounded_however_many_names_come():
    pipeline = pipeline_with()
    pipeline.process(with_strays(steady(300), 10))
    roles = pipeline.known()["k"].roles
    assert len(roles.of) <= 2 * max(pipeline.widest, 14) + SPARE_FIELDS
    assert roles.trials.keys() <= roles.of.keys()


def test_units_reach_the_monitor():
    pipeline = pipeline_with()
    pipeline.process([record({"time": START, "load": "1.5 kW", "door": "open", "a": 1.5})])
    pipeline.process([record([{"bn": "", "bt": START + 1, "n": "heat", "u": "Cel", "v": 20.5}])])
    assert pipeline._streams["k"].monitor.state.units == {"load": "kW", "heat": "Cel"}


NAMES = ["flow", "x1", "x2", "time", "t", "secs", "year", "doy", "hour", "ss", "date", "id", "step"]
CELLS = [0.5, 1e-7, -3.25, 45361.0625, 2024, 12, 2.0, 1.7e9 + 0.5, "2024-01-31", "12:30", None]


@settings(max_examples=500)
@given(
    st.lists(st.dictionaries(st.sampled_from(NAMES), st.sampled_from(CELLS)), max_size=2),
    st.sampled_from([None, 1_700_000_000_000]),
)
def test_plain_readings_get_the_roles_that_their_samples_would_give(documents, stamp):
    def outcome():
        pipeline = pipeline_with()
        records = [Record(json.dumps(each).encode(), None, stamp) for each in documents]
        return repr((pipeline.times_of(records), pipeline.process(records), pipeline.known()))

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        for module in (reading, roles):
            patch.setattr(module, "plain_readings", lambda *_: set())
        assert outcome() == quick
