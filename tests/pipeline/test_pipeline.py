import json
import random

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tme import Monitor, Settings
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.quota import Usage
from stream_tme.rows.block import NO_TIME, Record, Rows

START = 1_700_000_000
LONG = {"name": "s", "value": "p", "interval": 1}


def pipeline_with(**changes):
    return Pipeline(Settings(**{"window": 20, "hop": 5} | changes))


def record(value, key="k"):
    return Record(json.dumps(value).encode(), key.encode())


def steady(count, key="k", start=START, step=1, names="abc"):
    values = np.random.default_rng(0).normal(50, 1, (count, len(names))).tolist()
    return [
        record({"time": start + i * step, **dict(zip(names, row, strict=True))}, key)
        for i, row in enumerate(values)
    ]


def unruly(seed, *, long):
    """Streams that come and go, with variables that do so too, and with bad records."""
    rng, records = random.Random(seed), []
    for i in range(900):
        key = rng.choice("xy" if 100 < i < 750 else "wxyz")
        names = rng.sample("abcd" if i < 400 else "bcdefg", rng.choice([3, 4, 4]))
        cells = {name: rng.gauss(50, 1) for name in names}
        if rng.random() < 0.1:
            cells[names[0]] = rng.choice([None, "ERR", -1, "inf", True])
        time = START + i * 0.1 + rng.choice([0] * 40 + [-5, 10**6])
        body = {"s": names[0], "p": cells[names[0]]} if long else cells
        value = json.dumps({"time": time, "site": key, **body}).encode()
        records.append(Record(value[: rng.choice([None] * 50 + [9])], source=str(i)))
    return records


def run(pipeline, records, size, *, move=False):
    output = Output()
    for start in range(0, len(records), size):
        output.extend(pipeline.process(records[start : start + size]))
        if move:
            successor = Pipeline(pipeline.settings)
            for key in pipeline.keys:
                successor.import_stream(key, pipeline.export_stream(key))
            successor.import_clock(pipeline.export_clock())
            pipeline = successor
    output.extend(pipeline.finish())
    return output


def by_stream(output):
    lists = [
        sorted(x, key=lambda x: x.key) for x in (output.verdicts, output.shapes, output.events)
    ]
    return msgspec.json.encode([*lists, sorted(output.rejects, key=lambda x: x.source)])


@pytest.mark.parametrize("limits", [{}, {"max_streams": 3, "max_variables": 6}])
@pytest.mark.parametrize("mode", [{}, {"transform": "log-return"}, LONG])
def test_output_depends_on_neither_batching_nor_restarts(mode, limits):
    records = unruly(len(limits), long=mode is LONG)
    changes = {"key": "site", "expire_after": 20, **mode, **limits}
    whole = run(pipeline := pipeline_with(**changes), records, len(records))
    assert whole.shapes
    assert "stream_expired" in {event.type for event in whole.events}
    assert (pipeline.used + pipeline.rejected, pipeline.rejected) == (900, len(whole.rejects))
    assert by_stream(run(pipeline_with(**changes), records, 1)) == by_stream(whole)
    assert by_stream(run(pipeline_with(**changes), records, 37, move=True)) == by_stream(whole)


def test_a_stream_gets_what_its_own_monitor_would_give():
    pipeline = pipeline_with()
    values = np.random.default_rng(0).normal(size=(60, 3))
    times = np.arange(60).astype("datetime64[s]").astype("datetime64[ns]")
    expected = Monitor(pipeline.settings, key="k").update_many(values, "abc", times)
    assert pipeline.process_rows(Rows("k", tuple("abc"), values, times)) == expected


def test_verdicts_come_in_the_order_of_the_records():
    keys = random.Random(0).choices("xyz", k=90)
    records = [Record(x.value, key.encode()) for x, key in zip(steady(90), keys, strict=True)]
    assert [verdict.key for verdict in pipeline_with().process(records).verdicts] == keys


def test_a_bad_price_is_refused_and_the_other_prices_are_used():
    def with_price(price):
        records = steady(40)
        records[30] = record(json.loads(records[30].value) | {"b": price})
        return pipeline_with(transform="log-return").process(records)

    output, with_a_gap = with_price(0), with_price(None)
    (reject,) = output.rejects
    assert (reject.cause, reject.seq) == ("bad_value", 29)
    assert "'b' is 0, but a log return needs a price above zero" in reject.reason
    assert (output.verdicts, output.shapes) == (with_a_gap.verdicts, with_a_gap.shapes)


@pytest.mark.parametrize("cell", ["ERR", True, float("inf")])
def test_a_garbled_record_is_dropped_but_a_failed_sensor_blinds_nothing(cell):
    pipeline = pipeline_with()
    pipeline.process(steady(30))
    output = pipeline.process([record({"a": cell, "b": 50 + i / 9, "c": 50}) for i in range(14)])
    assert [reject.seq for reject in output.rejects] == [None] * 10 + [30, 31, 32, 33]
    assert "'a' is" in output.rejects[0].reason
    assert [verdict.status for verdict in output.verdicts] == ["scored"] * 4


@pytest.mark.parametrize(
    ("first", "second"),
    [([1, 2, 3], [1]), ([1, 2], [1, 2, 3]), ({"v": [1, 2]}, {"v": [1]}), ({"a": 1}, [1])],
)
def test_a_row_of_the_wrong_length_is_rejected(first, second):
    output = pipeline_with().process([record(first), record(second), record(first)])
    assert (len(output.verdicts), [x.raw for x in output.rejects]) == (2, [json.dumps(second)])


def room_for(width):
    """The least --max-memory that one such stream fits in."""
    quota = pipeline_with(max_memory=1).quota
    quota.resize("k", 0, width)
    # A sixth of any limit is for what is in flight, and a 24th for traces.
    return -(-24 * quota.usage.counted(quota.settings) // 19)


@pytest.mark.parametrize(
    ("limit", "extra"),
    [
        ({"max_streams": 1}, record({"a": 1}, "other")),
        ({"max_variables": 3}, record({"d": 1})),
        ({"max_memory": room_for(3)}, record({"a": 1}, "other")),
        ({"max_memory": room_for(3)}, record({"d": 1})),
    ],
)
def test_a_limit_refuses_the_excess_and_nothing_else(limit, extra):
    records = steady(30)
    output = pipeline_with(**limit).process([*records[:9], extra, *records[9:]])
    (reject,) = output.rejects
    assert reject.cause == "limit"
    assert f"--{next(iter(limit)).replace('_', '-')}" in reject.reason
    assert output.verdicts == pipeline_with().process(records).verdicts


def test_limits_count_other_pipelines_and_dropping_a_stream_makes_room():
    pipeline = pipeline_with(max_streams=2)
    pipeline.quota.elsewhere = Usage(1)
    assert len(pipeline.process(steady(1, "x") + steady(1, "y")).rejects) == 1
    pipeline.drop_stream("x")
    assert pipeline.usage == Usage()
    assert not pipeline.process(steady(1, "y")).rejects
    assert pipeline.take_changed() == {"y"}


def test_an_idle_stream_expires_and_then_starts_afresh():
    pipeline = pipeline_with(expire_after="5m", max_streams=2)
    pipeline.process(steady(30, "idle"))
    assert not [x for x in pipeline.process(steady(250, "busy")).events if x.key == "idle"]
    pipeline.take_changed()
    output = pipeline.process(steady(400, "busy", START + 250))
    assert [event.type for event in output.events if event.key == "idle"] == ["stream_expired"]
    assert (pipeline.take_changed(), set(pipeline.keys)) == ({"idle", "busy"}, {"busy"})
    assert pipeline.process(steady(1, "idle")).verdicts[0].seq == 0


@pytest.mark.parametrize(
    "records",
    [
        [x for i in range(20) for k in range(70) for x in steady(1, str(k), START + i * 8e6)],
        steady(99, "x") + steady(300, "wrong clock", START + 10**9) + steady(99, "x", START + 99),
    ],
    ids=["quarterly data", "a burst from the future"],
)
def test_what_expires_nothing(records):
    events = pipeline_with(window=500).process(records).events
    assert "stream_expired" not in {event.type for event in events}


def test_a_held_reading_is_counted_once_it_is_settled():
    pipeline = pipeline_with(**LONG)
    ticks = [record({"time": START + i, "s": "A", "p": 1 + i}) for i in range(9)]
    pipeline.process([*ticks, record({"time": START + 10**8, "s": "A", "p": 1})])
    assert (pipeline.used, pipeline.rejected, pipeline.waiting) == (9, 0, 1)
    assert [reject.cause for reject in pipeline.finish().rejects] == ["future"]
    assert (pipeline.used, pipeline.rejected, pipeline.waiting) == (9, 1, 0)


def test_open_incidents_are_those_of_the_streams_asked_for():
    pipeline = pipeline_with()
    pipeline.process(steady(3, "a") + steady(3, "b"))
    assert pipeline.open_incidents(["b", "expired"]) == {"b": []}


def test_records_are_located_without_being_taken():
    pipeline, records = (
        pipeline_with(),
        [*steady(1), record([{"t": START, "a": 1}] * 2), Record(b"")],
    )
    assert list(map(pipeline.locate, records)) == [("k", START * 10**9)] * 2 + [(None, None)]
    assert pipeline.times_of(records).tolist() == [START * 10**9] * 2 + [NO_TIME]
    assert not pipeline.keys


def test_a_reject_keeps_the_start_of_any_bytes():
    (reject,) = pipeline_with().process([Record(b"\xff" * 9000, source="t[0]@7")]).rejects
    assert (reject.source, reject.raw_encoding, reject.size) == ("t[0]@7", "base64", 9000)
    assert reject.raw.startswith("////")
    assert len(reject.raw) < 6000


def test_a_damaged_state_is_refused():
    pipeline = pipeline_with()
    pipeline.process(steady(30))
    with pytest.raises(ValueError, match="truncated"):
        pipeline.import_stream("k", pipeline.export_stream("k")[:-9])


WORDS = st.sampled_from(["a", "b", "time", "ts", "id", "s", "p", "", "fields", "1,5", "12:00"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=5),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.binary(max_size=30) | JSON.map(lambda x: json.dumps(x).encode()), max_size=8),
    st.sampled_from([{}, {"key": "s"}, {"fields": "fields"}, {"transform": "log-return"}, LONG]),
)
def test_any_record_is_used_or_rejected(values, changes):
    pipeline = pipeline_with(**changes)
    output = run(pipeline, [Record(value, None, 5) for value in values], 3)
    assert pipeline.used >= 0
    assert pipeline.used + pipeline.rejected >= len(values)
    assert len(msgspec.json.decode(msgspec.json.encode(output.rejects))) == pipeline.rejected
