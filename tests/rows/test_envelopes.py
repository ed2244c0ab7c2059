"""Records as devices and gateways send them, through the pipeline to the rows of a monitor."""

import base64
import json

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record

NOON, STAMP = 1706702400, "2024-01-31T12:00:00Z"
RECEIVED = NOON + 600
AB = {"a": 1.5, "b": -2.25}


@pytest.fixture
def fed(monkeypatch):
    """The rows that records give, as (seconds, readings), and the rejects; alike in any batches."""
    rows, update = [], Monitor.update_many

    def spy(monitor, values, names, times):
        for row, time in zip(values.tolist(), times.view(np.int64).tolist(), strict=True):
            rows.append((time / 1e9, {n: v for n, v in zip(names, row, strict=True) if v == v}))
        return update(monitor, values, names, times)

    monkeypatch.setattr(Monitor, "update_many", spy)

    def feed(*values, **settings):
        encoded = [x if isinstance(x, bytes) else json.dumps(x).encode() for x in values]
        records, results = [Record(x, None, RECEIVED * 1000) for x in encoded], []
        for batches in ([records], [[record] for record in records]):
            rows.clear()
            pipeline = Pipeline(Settings(**settings))
            outputs = [*map(pipeline.process, batches), pipeline.finish()]
            results.append((list(rows), [x.reason for each in outputs for x in each.rejects]))
        assert results[0] == results[1]
        feed.keys = set(pipeline.keys)
        return results[0]

    return feed


def metric(name, fields, second=0, **tags):
    return {"fields": fields, "name": name, "tags": tags, "timestamp": NOON + second}


def prefixed(prefix, readings=AB):
    return {prefix + name: value for name, value in readings.items()}


def test_an_interval_gathers_measurements_and_tags_into_one_row(fed):
    metrics = [
        metric("heat", {"value": 1}, host="x"),
        metric("flow", {"value": 2}, 1, host="x"),
        metric("cpu", {"idle": 3, "user": 4}, 2, host="x", cpu="0"),
        metric("cpu", {"idle": 5, "user": 6}, 2, cpu="1", host="x"),
    ]
    row = {"heat.x": 1, "flow.x": 2, "cpu.0.x.idle": 3, "cpu.0.x.user": 4, "cpu.1.x.idle": 5}
    expected = ([(NOON, row)], [])
    assert fed(*metrics, interval=10, ignore="cpu.1.x.user") == expected
    assert fed({"metrics": metrics}, interval=10, ignore="cpu.1.x.user") == expected
    assert fed(*metrics[:2], interval=10, key="host")[0] == [(NOON, {"heat": 1, "flow": 2})]


def test_without_an_interval_the_first_series_keeps_the_plain_name(fed):
    rows, _ = fed(*(metric("disk", {"used": i}, i, path="ab"[i % 2]) for i in range(3)))
    assert [row for _, row in rows] == [{"fields.used": 0}, {"disk.b.used": 1}, {"fields.used": 2}]


def test_a_late_record_of_many_readings_is_one_reject(fed):
    rows, rejects = fed(*({"time": NOON + i, **AB} for i in (0, 1, 2, 3, 4, 1)), interval=1)
    assert (len(rows), len(rejects), "behind" in rejects[0]) == (5, 1, True)


def test_line_protocol(fed):
    text = (
        b"# a comment\n"
        b'my\\ pump,site=a\\,b,rack=3 flow\\=in=1.5,n=-2i,m=3u,on=T,note="x, y=\\"z\\"" %d\r\n'
        b"my\\ pump,rack=3,site=a\\,b flow\\=in=2e3,on=false\n"
        b"my\\ pump flow=oops"
    ) % (NOON * 10**9)
    rows, rejects = fed(text)
    first = {"flow=in": 1.5, "n": -2, "m": 3, "on": 1}
    assert rows == [(NOON, first), (RECEIVED, {"flow=in": 2000, "on": 0})]
    assert rejects == ["it is not valid line protocol: 'oops'"]


def test_senml_bases_hold_until_they_change(fed):
    pack = [
        {"bn": "dev:", "bt": NOON, "bv": 100, "n": "a", "v": 0.1},
        {"n": "a", "t": -1.5, "v": 2, "u": "Cel"},
        {"n": "door", "vb": True},
        {"bn": "other:", "bv": 0, "n": "a", "v": 7},
        {"n": "energy", "s": 9},
    ]
    last = {"dev:a": 100.1, "dev:door": 1, "other:a": 7, "other:energy": 9}
    assert fed(pack) == ([(NOON - 1.5, {"dev:a": 102}), (NOON, last)], [])
    assert fed(pack[:1], name="n", value="v", interval=1)[0] == [(NOON, {"dev:a": 100.1})]


def test_senml_times_may_be_relative_to_arrival(fed):
    pack = [{"n": "a", "v": 1, "t": -60}, {"n": "a", "v": 2}]
    assert fed(pack)[0] == [(RECEIVED - 60, {"a": 1}), (RECEIVED, {"a": 2})]
    assert "extension 'x_'" in fed([{"bn": "a", "v": 1, "x_": 2}])[1][0]


PAIRS = [{"name": name, "dataType": 9, "value": value} for name, value in AB.items()]


@pytest.mark.parametrize(
    "value",
    [
        {"timestamp": NOON * 1000, "seq": 3, "metrics": PAIRS},
        {"timestamp": NOON, "metrics": [{"name": "bdSeq", "value": 4}, *PAIRS[::-1]]},
        {"metrics": [x | {"timestamp": NOON * 1000 + i} for i, x in enumerate(PAIRS)]},
        [{"variable": name, "value": value, "time": STAMP} for name, value in AB.items()],
        {
            "timestamp": NOON,
            "values": [{"id": n, "v": v, "q": n != "c"} for n, v in (AB | {"c": 0}).items()],
        },
        {"site": {"count": 1, "readings": [{"time": STAMP, **AB}]}},
        {"count": 1, "results": [{"time": STAMP, **AB}]},
        {"time": STAMP, **AB, "__op": "c", "__lsn": 5, "__deleted": "false"},
    ],
)
def test_lists_of_names_and_of_rows(fed, value):
    assert fed(value) == ([(NOON, AB)], [])


def test_a_name_that_repeats_makes_a_history(fed):
    items = [{"name": "a", "value": i, "timestamp": NOON + i} for i in range(2)]
    rows, _ = fed({"timestamp": RECEIVED, "metrics": items})
    assert rows == [(NOON, {"a": 0}), (NOON + 1, {"a": 1})]


def test_a_deeper_list_is_named_by_its_names(fed):
    assert fed({"ts": NOON, "unit": {"tags": PAIRS}})[0] == [(NOON, prefixed("unit.tags."))]


RADIO = [{"timestamp": 1832798208, "time": "2020-01-01T00:00:00Z", "rssi": -79}] * 2
THINGS = {
    "end_device_ids": {"device_id": "shed", "dev_eui": "0004000012345678"},
    "received_at": STAMP,
    "uplink_message": {"f_cnt": 1, "decoded_payload": AB, "rx_metadata": RADIO},
}


@pytest.mark.parametrize(
    ("uplink", "prefix"),
    [
        (THINGS, "uplink_message.decoded_payload."),
        ({"result": THINGS}, "result.uplink_message.decoded_payload."),
        (
            {
                "time": STAMP,
                "deviceInfo": {"deviceName": "shed", "devEui": "01"},
                "fCnt": 4,
                "object": AB,
                "rxInfo": RADIO,
                "txInfo": {"frequency": 868},
            },
            "object.",
        ),
        (
            {"name": "shed", "reported_at": NOON, "decoded": {"payload": AB}, "hotspots": RADIO},
            "decoded.payload.",
        ),
    ],
)
def test_an_uplink_gives_its_payload_and_not_its_radio(fed, uplink, prefix):
    assert fed(uplink) == ([(NOON, prefixed(prefix))], [])
    assert fed.keys == {"shed"}
    assert fed(uplink, fields=prefix.split(".")[-2])[0] == [(NOON, AB)]


def test_an_uplink_that_was_not_decoded_says_so(fed):
    assert "payload formatter" in fed(THINGS | {"uplink_message": {"f_cnt": 1}})[1][0]


def change(after, op="u", *, time="io.debezium.time.MicroTimestamp"):
    columns = [
        {"field": "taken_at", "name": time},
        {"field": "a", "name": "io.debezium.data.VariableScaleDecimal"},
        {
            "field": "b",
            "name": "org.apache.kafka.connect.data.Decimal",
            "parameters": {"scale": "2"},
        },
    ]
    source = {"lsn": 24000087, "txId": 5, "ts_ms": (NOON + 5) * 1000}
    event = {"before": {"b": "AQ=="}, "after": after, "op": op, "source": source, "ts_ms": 1.8e12}
    return {"schema": {"fields": [{"field": "after", "fields": columns}]}, "payload": event}


def unscaled(number):
    return base64.b64encode(number.to_bytes(2, "big", signed=True)).decode()


ROW = {"id": 7, "a": {"scale": 1, "value": unscaled(15)}, "b": unscaled(-225)}


@pytest.mark.parametrize(
    ("event", "time"),
    [
        (change(ROW | {"taken_at": NOON * 10**6}), NOON),
        (change(ROW | {"taken_at": 19753}, time="io.debezium.time.Date"), NOON - 12 * 3600),
        (change(ROW), NOON + 5),
        (change(AB)["payload"], NOON + 5),
        (change(json.dumps(AB))["payload"], NOON + 5),
    ],
)
def test_a_change_event_gives_its_new_row(fed, event, time):
    assert fed(event) == ([(time, prefixed("after."))], [])


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (change(None, "d"), "deletion"),
        ({**AB, "__deleted": "true"}, "deletion"),
        ({"schema": None, "payload": None}, "tombstone"),
        (change({"b": "?"}), "not the Decimal"),
    ],
)
def test_what_is_no_new_row_is_rejected(fed, event, reason):
    rows, (reject,) = fed(event)
    assert (rows, reason in reject) == ([], True)


def test_units_and_states_in_records(fed):
    cells = [("n/a", "auto"), ("950 W", "on"), ("1.2 kW", False), ("3 V", True), ("1 MW", "auto")]
    rows, rejects = fed(*({"a": 1, "load": x, "pump": y, "every": "5m"} for x, y in cells))
    assert [(row.get("load"), row.get("pump"), "every" in row) for _, row in rows] == [
        *[(None, None, False), (950, 1, False), (1200, 0, False), (1e6, None, False)]
    ]
    assert "'3 V', which is not a number" in rejects[0]


def test_flags_beside_prices_are_no_variables(fed):
    assert fed({"p": 2.5, "maker": False}, preset="returns")[0] == [(RECEIVED, {"p": 2.5})]


def test_senml_tells_readings_of_one_name_apart_by_unit_and_kind(fed):
    pack = [
        {"bn": "d", "bt": NOON, "bu": "%RH", "v": 20},
        {"u": "lon", "v": 24.5},
        {"n": ":power", "u": "W", "v": 3, "s": 1000},
    ]
    rows, _ = fed(pack, [{"bn": "d", "bt": NOON + 1, "u": "lon", "v": 24.6}])
    first = {"d": 20, "d.lon": 24.5, "d:power": 3, "d:power.sum.W": 1000}
    assert [row for _, row in rows] == [first, {"d.lon": 24.6}]


@pytest.mark.parametrize(
    ("value", "readings"),
    [
        ([{"n": name, "v": x, "t": NOON, "q": "ok"} for name, x in AB.items()], AB),
        ({"bn": "/1/", "bt": NOON, "e": [{"n": "on", "bv": True}]}, {"/1/on": 1}),
        ([{"bn": "a", "bt": NOON, "v": 1.5}, {"v": 1.5}, {"v": 2.5}], {"a": 1.5, "a (2)": 2.5}),
        ({"time": STAMP, "a.b": 1.5, "a": {"b": 2.5}}, {"a.b": 1.5, "a.b (2)": 2.5}),
        (
            {"time": STAMP, "of": [{"name": "p", "value": 1.5, "unit": x} for x in ("W", "var")]},
            {"p": 1.5, "p.var": 1.5},
        ),
    ],
    ids=["unknown label", "lwm2m", "repeated in a pack", "dotted twice", "named with units"],
)
def test_every_reading_has_a_cell_of_its_own(fed, value, readings):
    assert fed(value) == ([(NOON, readings)], [])


@pytest.mark.parametrize("event", [{"devAddr": "00189440"}, {"margin": 6, "batteryLevel": 75.5}])
def test_joins_and_statuses_are_no_readings(fed, event):
    device = {"time": STAMP, "deviceInfo": {"deviceName": "shed", "devEui": "0101010101010101"}}
    rows, [reason] = fed(device | event, device | {"object": AB})
    assert (rows, fed.keys) == ([(NOON, prefixed("object."))], {"shed"})
    assert "a join, a status" in reason
