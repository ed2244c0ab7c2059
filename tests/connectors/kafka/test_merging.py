"""Streams that span partitions, or move between them, and between workers."""

import pytest

from tests.support.partitions import MANY, TICKS, grow_behind_a_backlog, send_by_symbol, ticks
from tests.support.service import await_sharing, sensor_records, until

QUICK_MERGE = "--merge-wait=500ms"


@pytest.mark.soak
def test_a_backlog_is_merged_by_event_time_past_an_idle_partition(rig):
    rig.create(4)
    rig.settings = TICKS
    send_by_symbol(rig, ticks(300))
    # Small fetches bring the rare symbol's whole history along with seconds of the busy one's.
    rig.serve("--client=max_partition_fetch_bytes=4000", QUICK_MERGE)
    output = rig.check()
    assert len(output.shapes) > 50
    assert not output.rejects


def test_a_standby_takes_over_half_built_rows_after_a_kill(rig):
    rig.create(3)
    rig.settings = TICKS
    send_by_symbol(rig, ticks(100))
    first = rig.serve("--client=session_timeout_ms=2000", QUICK_MERGE)
    rig.drain()
    second = rig.serve(QUICK_MERGE)
    second.await_log("standing by")
    first.kill()
    send_by_symbol(rig, ticks(100, start=100))
    assert not rig.check().rejects
    assert second.logged("serving")[-1]["partitions"] == [0, 1, 2]


def test_a_key_that_turns_up_at_a_second_worker_makes_the_group_merge(rig):
    rig.create(2)
    workers = [rig.serve(QUICK_MERGE), rig.serve(QUICK_MERGE)]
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
    later = [rig.serve(QUICK_MERGE), rig.serve(QUICK_MERGE)]
    rig.check()
    assert all(line["merged"] for worker in later for line in worker.logged("serving"))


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


def test_streams_move_under_at_least_once_too(rig):
    grow_behind_a_backlog(rig, guarantee="at-least-once")
    with rig.serve_here(guarantee="at-least-once"):
        rig.check()
