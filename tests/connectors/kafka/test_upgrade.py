"""From a real install of each earlier release to this one, a worker at a time, under load."""

from collections import defaultdict

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from tests.support.cluster import Brokers
from tests.support.release import installed
from tests.support.service import KEYS, await_sharing, refusal, sensor_records, until

pytestmark = pytest.mark.soak

WARMUPS = {"adb6925": 500, "6566f91": 400, "d2fb3ff": 400}


@pytest.fixture(scope="module")
def broker():
    with Brokers() as running:
        yield running


@pytest.fixture(params=WARMUPS)
def release(request):
    return request.param


@pytest.fixture
def serve_old(rig, release):
    folder, rig.settings = installed(release), {}
    return lambda *flags: rig.serve(*flags, PYTHONPATH=folder)


def check_rows(rig, warmup):
    """The releases score differently, so only which rows were judged is compared."""

    def rows(output):
        streams = defaultdict(list)
        for verdict in output.verdicts:
            streams[verdict.key].append((verdict.seq, verdict.time, verdict.status))
        return streams

    rig.drain()
    output = rig.output()
    assert rows(output) == rows(Pipeline(Settings(warmup=warmup)).process(rig.sent))
    assert not [event for event in output.events if event.type == "stream_reset"]
    assert not [line for worker in rig.workers for line in worker.logged("spans partitions")]


def warmed_up(rig, serve_old):
    workers = [serve_old() for _ in range(3)]
    await_sharing(*workers, partitions=6)
    until(lambda: len(rig.sent) > (max(WARMUPS.values()) + 100) * len(KEYS))
    rig.catch_up()
    assert not any(worker.samples("topic_at_risk") for worker in workers), "not the old release"
    return workers


def test_a_rolling_upgrade_loses_and_repeats_nothing_and_no_stream_warms_up(
    rig, serve_old, release
):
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
    check_rows(rig, WARMUPS[release])


def test_streams_that_an_old_worker_let_in_go_on_under_the_new_count_of_memory(rig, serve_old):
    """It is killed before its first snapshot, so only its journal has them."""
    rig.create(2)
    rig.send(sensor_records(20, KEYS))
    old = serve_old("--max-memory=1MiB")
    rig.drain()
    old.kill()
    rig.send(sensor_records(20, KEYS, start=20))
    rig.serve("--max-memory=1MiB").await_log("need more than --max-memory")
    check_rows(rig, 400)


def test_an_old_worker_that_is_handed_new_state_leaves_it_alone_and_a_rollback_starts_afresh(
    rig, serve_old, release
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
    check_rows(rig, WARMUPS[release])

    new.stop()
    rig.cluster.delete(saved := [rig.topics.state, rig.topics.claims])
    until(lambda: not any(map(rig.cluster.layout, saved)))
    rows = len(rig.sent) // len(KEYS)
    rig.send(sensor_records(10, KEYS, start=rows))
    serve_old()
    rig.drain()
    seqs = [verdict.seq for verdict in rig.output().verdicts if verdict.key == KEYS[0]]
    assert seqs == [*range(rows), *range(10)]
