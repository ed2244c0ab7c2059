"""One table, as devices and gateways send it, through Kafka and a worker."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.rows.block import Record
from tests.rows.test_envelopes import NOON, THINGS, change, metric, unscaled

NAMES = ("a", "b", "c")
VALUES = np.random.default_rng(0).normal(20, 3, (100, 3)).round(2)


def stamp(second):
    return datetime.fromtimestamp(NOON + second, UTC).isoformat()


def telegraf(second, row):
    return [metric(name, {"value": value}, second) for name, value in row.items()]


def line_protocol(second, row):
    return [f"pump,site=x {','.join(f'{n}={x}' for n, x in row.items())} {NOON + second}000000000"]


def senml(second, row):
    return [[{"bn": "", "bt": NOON}, *({"n": n, "t": second, "v": x} for n, x in row.items())]]


def sparkplug(second, row):
    metrics = [{"name": name, "value": value} for name, value in row.items()]
    return [{"timestamp": NOON + second, "metrics": metrics[:: (-1) ** second]}]


def lorawan(second, row):
    uplink = THINGS["uplink_message"] | {"f_cnt": second, "decoded_payload": row}
    return [THINGS | {"received_at": stamp(second), "uplink_message": uplink}]


def debezium(second, row):
    a, b = (unscaled(round(row[name] * 100)) for name in "ab")
    taken = (NOON + second) * 10**6
    return [change({"taken_at": taken, "a": {"scale": 2, "value": a}, "b": b, "c": row["c"]})]


def wrong_clock(second, row):
    readings = [{"time": stamp(second), "sensor": n, "value": x} for n, x in row.items()]
    return readings + [readings[0] | {"time": stamp(second + 86400)}] * (second in (30, 31))


# How to write a row, the settings that it needs, and how its variables' names begin.
FEEDS = {
    telegraf: ({"interval": 1}, ""),
    line_protocol: ({}, ""),
    senml: ({}, ""),
    sparkplug: ({}, ""),
    lorawan: ({}, "uplink_message.decoded_payload."),
    debezium: ({}, "after."),
    wrong_clock: ({"name": "sensor", "value": "value", "interval": 1}, ""),
}


def sent_by(feed, count):
    rows = (dict(zip(NAMES, row, strict=True)) for row in VALUES[:count].tolist())
    values = [value for second, row in enumerate(rows) for value in feed(second, row)]
    return [(x if isinstance(x, str) else json.dumps(x)).encode() for x in values]


@pytest.mark.parametrize("feed", FEEDS)
def test_a_feed_gives_the_verdicts_of_its_table(feed, rig):
    settings, prefix = FEEDS[feed]
    rig.create()
    rig.settings |= settings
    rig.send([Record(value, b"pump") for value in sent_by(feed, len(VALUES))])
    with rig.serve_here():
        output = rig.check()

    names = [prefix + name for name in NAMES]
    times = np.datetime64(NOON, "s") + np.arange(len(VALUES))
    cadence = Settings(window=rig.settings["window"], hop=rig.settings["hop"])
    expected = Monitor(cadence).update_many(VALUES, names, times).verdicts
    # The last intervals stay open until more records come.
    assert [(x.time, x.score) for x in output.verdicts[:95]] == [
        (x.time, x.score) for x in expected[:95]
    ]
    assert list(output.shapes[-1].names) == names
    assert [x.cause for x in output.rejects] == ["future"] * 2 * (feed is wrong_clock)
