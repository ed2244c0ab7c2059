import json

import numpy as np
import pytest

from stream_tme import Settings
from stream_tme.rows.block import NO_TIME, Record
from tests.support.records import read_records

NOON, SECONDS, STAMP = "2024-01-31T12:00:00Z", 1706702400, 1_800_000_000_000
AB = {"a": 1.5, "b": 2.0}
TELEGRAF = {"fields": AB, "name": "cpu", "tags": {"host": "k", "rack": "3"}, "timestamp": SECONDS}


def read(*values, stamp=STAMP, **settings):
    encoded = [x if x is None or isinstance(x, bytes) else json.dumps(x).encode() for x in values]
    return read_records([Record(x, b"k", stamp) for x in encoded], Settings(**settings))


def rows(block):
    """The key, the readings by name, and the time in seconds, of each row."""
    assert not block.refusals
    return [
        (x.key, {n: v for n, v in zip(x.names, values, strict=True) if v == v}, time / 1e9)
        for _, x in block.runs
        for values, time in zip(x.values.tolist(), x.times.view(np.int64), strict=True)
    ]


@pytest.mark.parametrize(
    ("value", "settings"),
    [
        ({"time": NOON, **AB}, {}),
        ({**AB, "ts": SECONDS * 1000}, {}),
        ({**AB, "measured": NOON}, {}),
        ({"installed": "2020-01-01T00:00:00Z", "ts": SECONDS, **AB}, {}),
        ({"installed": "2020-01-01T00:00:00Z", "taken_at": NOON, **AB}, {}),
        ({"ts": SECONDS, "local": "2024-01-31 13:00:00", **AB}, {}),
        ({"year": 2024, "month": 1, "day": 31, "hour": 12, **AB}, {}),
        ({**AB, "Date": "31/01/2024", "Time": "12:00"}, {}),
        ({**AB, "meta": {"timestamp": SECONDS, "unit": "C"}}, {}),
        ({**AB, "when": SECONDS, "time": SECONDS + 9}, {"time": "When"}),
        ({"E": SECONDS * 1000, "T": SECONDS * 1000, "a": "1.50", "b": "2"}, {}),
        ({"time": NOON, "a": "1,5", "b": 2, "site": "north", "seq": 7, "deviceId": "12"}, {}),
        ({"time": NOON, **AB, "c": None, "d": "n/a", "e": -200}, {"missing": "-200"}),
        ({"time": NOON, **AB, "c": float("nan"), "note": "NaN or not"}, {}),
        ({"time": NOON, **AB, "c": 3, "d": {"e": 4}}, {"ignore": "C,d"}),
        (b"\xef\xbb\xbf" + json.dumps({"time": NOON, **AB}).encode(), {}),
        (TELEGRAF, {"fields": "fields", "key": "host"}),
        ({"metrics": [TELEGRAF]}, {"fields": "fields"}),
        ({"type": "update", "ts": SECONDS, "data": [AB]}, {}),
        ({"schema": {"version": 1}, "payload": {"time": NOON, **AB}}, {}),
    ],
)
def test_one_row_in_many_forms(value, settings):
    assert rows(read(value, **settings)) == [("k", AB, SECONDS)]


@pytest.mark.parametrize(
    ("value", "readings"),
    [
        ({"pump": {"in": 1, "out": {"bar": 2}}}, {"pump.in": 1, "pump.out.bar": 2}),
        ({"rain": {"hour": 0, "day": 3}}, {"rain.hour": 0, "rain.day": 3}),
        ({"axes": [1, 2]}, {"axes.1": 1, "axes.2": 2}),
        ([1, None, "3"], {"x1": 1, "x3": 3}),
        (TELEGRAF, {"fields.a": 1.5, "fields.b": 2}),
    ],
)
def test_names(value, readings):
    assert rows(read(value))[0][1] == readings


def test_an_array_of_records_is_so_many_records():
    block = read([{"a": 1}, 5, {"a": 2}])
    assert block.runs[0].content.values.tolist() == [[1], [2]]
    assert [block.reject(refusal).source for refusal in block.refusals] == [", item 2"]


def test_the_stream_is_the_key_field_else_the_records_key_else_default():
    values = [{"s": "x", "a": 1}, {"s": 7.0, "a": 2}, {"a": 3}]
    for key, last in ((b"k", "k"), (None, "default")):
        records = [Record(json.dumps(value).encode(), key) for value in values]
        block = read_records(records, Settings(key="s"))
        assert [row[0] for row in rows(block)] == ["x", "7", last]


def test_the_records_timestamp_serves_when_the_value_says_nothing_of_time():
    assert read(AB, {"time": None, **AB}).times().tolist() == [STAMP * 10**6, NO_TIME]
    assert (
        rows(read({"firmware": "1.2.24", **AB}, {"sunrise": "06:12", **AB}))[1][2] == STAMP / 1000
    )
    assert rows(read({"firmware": "1.2.24", **AB}))[0][2] == STAMP / 1000
    assert read(AB, stamp=-1).times().tolist() == [NO_TIME]


def test_long_records_form_one_stream():
    tick = {"s": "ABC", "p": "9.5", "size": 3}
    ((_, readings),) = read(tick, name="s", value="p", interval=1).runs
    assert (readings.key, *readings.names, *readings.values) == ("default", "ABC", 9.5)


@pytest.mark.parametrize(
    ("value", "cause", "reason"),
    [
        (None, "empty", "tombstone"),
        (b" ", "empty", "empty"),
        ({"note": "hello"}, "empty", "no numbers"),
        ([], "empty", "no numbers"),
        (b'{"a": 1', "malformed", "not valid JSON"),
        (b'{"\xff": 1}', "malformed", "not valid JSON"),
        (b"\0\0\0\0\1\2", "malformed", "Avro"),
        (3, "malformed", "neither"),
        ({"time": "soon", **AB}, "bad_time", "'soon' is not a time"),
        ({"time": "01/02/2024", **AB}, "bad_time", "--date-order"),
        (b" " * 2**20 + b"{}", "limit", "--max-record-size"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "limit", "--max-depth"),
        (b"[" * 500_000, "limit", "--max-depth"),
        ([0] * 100_000, "limit", "--max-variables"),
        ({"a" * 2000: 1}, "limit", "too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(value, cause, reason):
    block = read(AB, value, AB)
    (refusal,) = block.refusals
    assert (refusal.position, refusal.cause) == (1, cause)
    assert reason in refusal.reason
    assert [position for run in block.runs for position in run.positions] == [0, 2]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"a": None},
        {"a": "7"},
        {"a": 10**30},
        {"a": {"x": 1}},
        {"site": None},
        {"c": 1},
        {"host": "other"},
        {"time": None},
        {'qu"ote': 1},
    ],
    ids=str,
)
def test_a_record_reads_the_same_after_many_like_it_as_alone(change):
    usual = {"time": NOON, "host": "h", "site": "north", "id": 4, "ts": 3, **AB}
    values = [usual] * 9 + [usual | change] * 9 + [usual]
    alone = [rows(read(value, key="host"))[0] for value in values]
    assert sorted(rows(read(*values, key="host")), key=str) == sorted(alone, key=str)


@pytest.mark.parametrize("change", [{"site": 5}, {"id": 2.5}, {"ts": SECONDS + 0.5}], ids=str)
def test_no_value_changes_the_role_of_its_field(change):
    usual = {"time": NOON, "site": "north", "id": 4, "ts": 3, **AB}
    found = rows(read(*[usual] * 150, usual | change, usual))
    assert {tuple(readings) for _, readings, _ in found} == {("ts", "a", "b")}
