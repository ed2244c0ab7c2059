"""Streams that span partitions, or move between them."""

import json
import random

import msgspec
import numpy as np
import pytest
from kafka import errors

from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.sink import KafkaSink
from stream_tme_connectors.service.group.claims import Claim
from tests.support.service import EPOCH, await_sharing, sensor_records, until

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


MANY = [f"pump-{number}" for number in range(16)]


def test_keys_move_with_their_state_when_partitions_are_added_and_the_work_stays_shared(rig):
    rig.create(4)
    workers = [rig.serve("--client=metadata_max_age_ms=1000") for _ in range(2)]
    with rig.flowing(2, MANY):
        await_sharing(*workers)
        until(lambda: len(rig.sent) > 70 * len(MANY))
        rig.grow(6)
        rig.catch_up()
    rig.check()
    await_sharing(*workers, partitions=6)
    assert not any(line["merged"] for each in workers for line in each.logged("serving"))
    until(lambda: sum(each.metric("streams") for each in workers) == len(MANY))
    assert all(each.metric("streams") for each in workers)


def test_streams_that_moved_twice_before_any_of_them_was_read_are_taken_in_order(rig):
    rig.create(4)
    with rig.serve_here() as telemetry:
        until(lambda: telemetry.is_ready)
    rig.send(sensor_records(30, MANY))
    for start, partitions in [(30, 5), (60, 7)]:
        rig.grow(partitions)
        rig.send(sensor_records(30, MANY, start=start))
    worker = rig.serve()
    rig.check()
    assert not worker.logged("spans partitions")


def test_a_source_that_failed_between_its_claim_and_its_first_commit_is_waited_for(rig):
    rig.create(2)
    with rig.serve_here() as telemetry:
        until(lambda: telemetry.is_ready)
    rig.send(sensor_records(40, ["a"]), lambda _: 0)
    rig.grow(3)
    rig.send(sensor_records(40, ["a"], start=40), lambda _: 2)
    for key, claim in {b"0/a": Claim(2), b"2/a": Claim(3, source=0, after=40)}.items():
        rig.producer.send(rig.topics.claims, msgspec.json.encode(claim), key).get()
    worker = rig.serve()
    rig.check()
    assert not worker.logged("spans partitions")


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


def test_a_move_survives_a_failure_at_each_of_its_commits(rig, monkeypatch):
    def fail_after_each_new_write(committer, messages, state, *rest):
        write(committer, messages, state, *rest)
        kinds = {(at, key.split(b"/")[0], not value) for at in state for key, value in state[at]}
        claims = {pair for at in state if at.topic == rig.topics.claims for pair in state[at]}
        if (news := (claims or kinds) - seen) and not messages:
            seen.update(news)
            failures.append(news)
            raise errors.KafkaTimeoutError

    grow_behind_a_backlog(rig)
    write, seen, failures = KafkaSink.write, set(), []
    monkeypatch.setattr(KafkaSink, "write", fail_after_each_new_write)
    monkeypatch.setattr("stream_tme_connectors.kafka.service._RETRY_SECONDS", 0)
    with rig.serve_here():
        rig.check()
    assert len(failures) > 9
    with rig.reader() as reader:
        claims = {key for key, value in dict(reader.read(rig.topics.claims, 0)).items() if value}
        state = [dict(reader.read(rig.topics.state, number)) for number in range(3)]
    assert claims == {b"origin", b"1/a", b"0/b", b"2/c"}
    assert not [key for each in state for key in each if key.startswith(b"arrival") and each[key]]


@pytest.mark.parametrize("options", [{"start": "latest"}, {"guarantee": "at-least-once"}])
def test_an_added_partition_is_read_from_its_start(rig, options):
    grow_behind_a_backlog(rig, **options)
    with rig.serve_here(**options):
        rig.check()


def test_a_stream_that_goes_on_in_its_old_partition_too_makes_the_group_merge(rig):
    grow_behind_a_backlog(rig)
    rig.send(sensor_records(30, ["c"], start=90), lambda _: 1)
    worker = rig.serve()
    rig.check()
    assert worker.logged("spans partitions")[0]["reason"].endswith("partitions 1 and 2")


def test_records_keyed_by_their_row_are_one_stream_with_key_none(rig):
    rig.create(2)
    rig.settings |= {"key": "none"}
    rig.send([Record(x.value, b'{"id":%d}' % n) for n, x in enumerate(sensor_records(80))])
    rig.serve("--merge-wait=100ms")
    output = rig.check()
    assert [(x.key, x.seq) for x in output.verdicts] == [("default", n) for n in range(80)]
