"""Streams that span partitions."""

import json
import random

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


def test_a_backlog_is_merged_by_event_time_past_an_idle_partition(rig):
    rig.create(4)
    rig.settings = TICKS
    send_by_symbol(rig, ticks(300))
    # Small fetches bring the rare symbol's whole history along with seconds of the busy one's.
    rig.serve("--client=max_partition_fetch_bytes=4000")
    output = rig.check()
    assert len(output.shapes) > 50
    assert not output.rejects


def test_ticks_shuffled_within_the_lateness_give_the_same_output(rig):
    rig.create(3)
    rig.settings = TICKS | {"lateness": "3s"}
    ordered, rng = ticks(200), random.Random(0)
    delay = {each.value: json.loads(each.value)["time"] + rng.uniform(0, 3) for each in ordered}
    send_by_symbol(rig, sorted(ordered, key=lambda each: delay[each.value]))
    rig.serve()
    assert not rig.check(ordered).rejects


def test_a_standby_takes_over_half_built_rows_after_a_kill(rig):
    rig.create(3)
    rig.settings = TICKS
    send_by_symbol(rig, ticks(100))
    first = rig.serve("--client=session_timeout_ms=3000")
    rig.drain()
    second = rig.serve()
    second.await_log("standing by")
    first.kill()
    send_by_symbol(rig, ticks(100, start=100))
    assert not rig.check().rejects
    assert second.logged("serving")[-1]["partitions"] == [0, 1, 2]


def test_rows_without_keys_are_merged(rig):
    rig.create(3)
    rng = random.Random(0)
    rig.send([Record(each.value) for each in sensor_records(300)], lambda _: rng.randrange(3))
    worker = rig.serve()
    rig.check()
    assert worker.logged("spans partitions")[0]["reason"] == "the records have no keys"


def test_a_key_that_turns_up_at_a_second_worker_makes_the_group_merge(rig):
    rig.create(2)
    workers = [rig.serve(), rig.serve()]
    until(lambda: all(len(each.await_log("serving")["partitions"]) == 1 for each in workers))
    rig.send(sensor_records(100, ["a", "b"]), lambda record: int(record.key == b"b"))
    rig.drain()

    rig.send(sensor_records(100, ["a", "b"], start=100), lambda _: 1)

    rig.check()
    (line, *_) = [line for worker in workers for line in worker.logged("spans partitions")]
    assert line["reason"] == "the stream 'a' has records in partitions 0 and 1"
    for worker in workers:
        worker.stop()
    rig.send(sensor_records(50, ["a", "b"], start=200), lambda _: 0)
    later = [rig.serve(), rig.serve()]
    rig.check()
    assert all(line["merged"] for worker in later for line in worker.logged("serving"))


def test_partitions_can_be_added(rig):
    rig.create(1)
    rig.send(sensor_records(100, ["stays", "moves"]))
    worker = rig.serve("--client=metadata_max_age_ms=500")
    rig.drain()
    rig.admin.create_partitions({rig.topic: 2})
    rig.partitions = 2
    until(lambda: worker.await_log("serving")["partitions"] == [0, 1])
    with rig.connection.producer() as rig.producer:
        rig.send(
            sensor_records(50, ["stays", "moves"], start=100), lambda x: int(x.key == b"moves")
        )
    rig.check()
