"""Limits on streams, on memory and on the state that is written."""

import time
from itertools import chain, repeat

import pytest
from threadpoolctl import threadpool_limits

from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme_connectors import memory as system
from stream_tme_connectors.service import schedule
from tests.support.service import by_stream, sensor_records, until

MIB = 2**20


@pytest.fixture
def rig(memory):
    return memory


def test_the_stream_limit_covers_all_of_a_workers_partitions_and_survives_a_crash(rig):
    rig.create(3)
    rig.settings["max_streams"] = 5
    keys = [f"k{number}" for number in range(12)]
    rig.send(sensor_records(20, keys))
    first = rig.serve()
    rig.drain()
    first.kill()
    rig.send(sensor_records(20, keys, start=20))
    rig.serve()
    rig.drain()

    output = rig.output()

    assert [[each.seq for each in verdicts] for verdicts in by_stream(output).values()] == 5 * [
        list(range(40))
    ]
    assert [reject.cause for reject in output.rejects] == 7 * 40 * ["limit"]


def test_an_expired_stream_leaves_the_state_and_the_claims(rig):
    rig.create(2)
    rig.settings["expire_after"] = 300
    rig.send(sensor_records(70, ["gone", "stays"]), lambda _: 0)
    worker = rig.serve()
    rig.drain()
    rig.send(sensor_records(900, ["stays"], start=70), lambda _: 0)
    assert ("gone", "stream_expired") in [(each.key, each.type) for each in rig.check().events]
    worker.stop()
    with rig.reader() as reader:
        for topic in (rig.topics.state, rig.topics.claims):
            live = [key for key, value in dict(reader.read(topic, 0)).items() if value is not None]
            named = [key for key in live if not key.startswith((b"manifest", b"origin"))]
            assert [key.endswith(b"/stays") for key in named] == [True]


def test_the_partitions_that_fit_are_served_and_the_others_wait(rig, monkeypatch):
    rig.create(2)
    rig.send(sensor_records(10, ["a", "d"]))
    with rig.serve_here():
        rig.drain()
    rig.send(sensor_records(10, ["a", "d"], start=10))
    # It is full once it has loaded one stream.
    monkeypatch.setattr(system, "resident", chain([0], repeat(2**60)).__next__)
    with rig.serve_here() as telemetry:
        until(lambda: rig.committed() == {0: 20, 1: 10} and telemetry.stalled_seconds > 0.5)
    monkeypatch.undo()
    with rig.serve_here():
        rig.check()


def test_a_worker_that_inherits_too_much_says_so_and_loses_nothing(rig, monkeypatch):
    rig.create(2)
    rig.settings = {"window": 20_000}
    keys = [f"pump-{number}" for number in range(8)]
    rig.send(sensor_records(10, keys, p=50))
    with rig.serve_here():
        rig.drain()
    with monkeypatch.context() as patch:
        patch.setattr(system, "resident", system.system_limit)
        assert "add workers" in rig.serve().refusal()

    rig.send(sensor_records(10, keys, p=50, start=10))
    rig.settings["max_memory"] = 50 * MIB
    with rig.serve_here() as telemetry:
        rig.drain()
    (line,) = rig.logged("need more than --max-memory")
    assert (line["streams"], line["limit_mib"]) == (8, 50)
    assert "raise --max-memory" in line["advice"]
    assert telemetry.counted_bytes > 50 * MIB
    del rig.settings["max_memory"]
    rig.check()


def test_state_is_written_as_far_as_the_input_pays_for_it(rig, monkeypatch):
    """The worker would save after every commit, were it not for that."""

    def counting(records, *cursors):
        written.extend(x for place in records if "state" in place.topic for x in records[place])
        return append(records, *cursors)

    written, append = [], rig.store.append
    monkeypatch.setattr(rig.store, "append", counting)
    monkeypatch.setattr(schedule, "_SOONEST_SECONDS", 0)
    monkeypatch.setattr("stream_tme_connectors.embedded.log._LINGER_SECONDS", 0)
    rig.settings, keys = {}, [f"pump-{number}" for number in range(10)]
    rig.serve()
    for start in range(0, 1200, 30):
        rig.send(sensor_records(30, keys, p=20, start=start))
        rig.drain()
    state = sum(len(each.key) + len(each.value or b"") for each in written)
    assert 2 < state / sum(len(each.value) for each in rig.sent) <= 5


def test_a_backlog_of_wide_streams_holds_up_no_other_and_survives_a_kill(rig, monkeypatch, request):
    def rows_of(key):
        return sum(each.key == key for each in rig.output().verdicts)

    def work_off(pipeline, key, rows):
        """The wide streams stay behind for as long as the test likes."""
        is_held = key != "narrow" and pipeline.behind[key].intake.backlog.rows <= 40
        return unhindered(pipeline, key, rows) if not is_held else time.sleep(0.01) or Output()

    # As the command does. BLAS rounds differently with more threads.
    request.addfinalizer(threadpool_limits(1).restore_original_limits)
    rig.settings, unhindered = {"window": 60, "hop": 10}, Pipeline.work_off
    rig.send(sensor_records(100, ["wide-1", "wide-2"], p=150, faults=False))
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "work_off", work_off)
        worker = rig.serve()
        until(lambda: rows_of("wide-2") >= 60)
        rig.send(sensor_records(3, ["narrow"]))
        until(lambda: rows_of("narrow") == 3)
        worker.kill()
    assert rows_of("wide-1") < 100
    assert rig.committed()[0] < 200, "the offset has passed rows that wait"
    rig.serve()
    rig.check()
