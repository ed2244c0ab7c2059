"""Input that spans partitions, or moves between them."""

import json

import numpy as np

from stream_tme.rows.block import Record
from tests.support.service import EPOCH, sensor_records, until

TICKS = {"name": "symbol", "value": "price", "interval": "1s", "preset": "returns", "window": 40}
PARTITION = {b"BUSY": 0, b"CALM": 1, b"RARE": 2}


def ticks(seconds, start=0):
    rng = np.random.default_rng(start)
    times = np.sort(rng.uniform(start, start + seconds, 20 * seconds))
    symbols = rng.choice(["BUSY", "CALM", "RARE"], len(times), p=[0.8, 0.15, 0.05])
    return [
        Record(
            json.dumps({"time": EPOCH + time, "symbol": name, "price": 100 + noise}).encode(),
            name.encode(),
        )
        for time, name, noise in zip(times, symbols, rng.normal(size=len(times)), strict=True)
    ]


def send_by_symbol(rig, records):
    rig.send(records, lambda record: PARTITION[record.key])


MANY = [f"pump-{number}" for number in range(16)]


def grow_behind_a_backlog(rig, **options):
    """Partitions 0 and 1 trade streams, each from behind records that the other waits for."""

    def send(start, places):
        rig.send(sensor_records(30, list(places), start=start), lambda x: places[x.key.decode()])

    rig.create(2)
    with rig.serve_here(**options) as telemetry:
        until(lambda: telemetry.is_ready)
        send(0, {"a": 0, "b": 1, "c": 1})
        rig.drain()
    send(30, {"a": 0, "b": 1, "c": 1})
    rig.grow(3)
    send(60, {"a": 1, "b": 0, "c": 2})
