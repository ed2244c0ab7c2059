"""From a real install of the first release to this one, a worker at a time, under load."""

from collections import defaultdict

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from tests.support.cluster import Brokers
from tests.support.release import installed
from tests.support.service import KEYS, await_sharing, refusal, sensor_records, until

pytestmark = pytest.mark.soak

OLD_WARMUP = 500


@pytest.fixture(scope="module")
def broker():
    with Brokers() as running:
        yield running


@pytest.fixture
def serve_old(rig):
    folder, rig.settings = installed("adb6925"), {}
    return lambda: rig.serve(PYTHONPATH=folder)


def check_rows(rig):
    """The releases score differently, so only which rows were judged is compared."""

    def rows(output):
        streams = defaultdict(list)
        for verdict in output.verdicts:
            streams[verdict.key].append((verdict.seq, verdict.time, verdict.status))
        return streams

    rig.drain()
    output = rig.output()
    assert rows(output) == rows(Pipeline(Settings(warmup=OLD_WARMUP)).process(rig.sent))
    assert not [event for event in output.events if event.type == "stream_reset"]
    assert not [line for worker in rig.workers for line in worker.logged("spans partitions")]


def warmed_up(rig, serve_old):
    workers = [serve_old() for _ in range(3)]
    await_sharing(*workers, partitions=6)
    until(lambda: len(rig.sent) > (OLD_WARMUP + 100) * len(KEYS))
    rig.catch_up()
    assert not any(worker.samples("stalled_seconds") for worker in workers), "not the old release"
    return workers


def test_a_rolling_upgrade_loses_and_repeats_nothing_and_no_stream_warms_up(rig, serve_old):
    rig.create(6)
    with rig.flowing():
        workers = warmed_up(rig, serve_old)
        for number, end in enumerate(["stop", "kill", "stop"]):
            getattr(workers[number], end)()
            workers[number] = rig.serve()
            await_sharing(*workers, partitions=6)
            rig.catch_up()
        rig.grow(7)
        rig.catch_up()
    check_rows(rig)


def test_an_old_worker_that_is_handed_new_state_leaves_it_alone_and_a_rollback_starts_afresh(
    rig, serve_old
):
    rig.create(6)
    with rig.flowing():
        first, *others = warmed_up(rig, serve_old)
        first.stop()
        await_sharing(new := rig.serve(), *others, partitions=6)
        rig.catch_up()
        new.stop()
        assert all("It was left untouched" in refusal(worker) for worker in others)
        new = rig.serve()
        rig.catch_up()
    check_rows(rig)

    new.stop()
    rig.cluster.delete(saved := [rig.topics.state, rig.topics.claims])
    until(lambda: not any(map(rig.cluster.layout, saved)))
    rows = len(rig.sent) // len(KEYS)
    rig.send(sensor_records(10, KEYS, start=rows))
    serve_old()
    rig.drain()
    seqs = [verdict.seq for verdict in rig.output().verdicts if verdict.key == KEYS[0]]
    assert seqs == [*range(rows), *range(10)]
