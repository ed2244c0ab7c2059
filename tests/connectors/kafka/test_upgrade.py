"""From a real install of the first release to this one, a worker at a time, under load."""

from collections import defaultdict

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors.snapshots.envelope import FORMAT_VERSION
from tests.support.cluster import Brokers
from tests.support.release import installed
from tests.support.service import KEYS, await_sharing, refusal, until

pytestmark = pytest.mark.soak


@pytest.fixture(scope="module")
def broker():
    with Brokers() as running:
        yield running


@pytest.fixture
def serve_old(rig):
    folder = installed("adb6925")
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
    assert rows(output) == rows(Pipeline(Settings(**rig.settings)).process(rig.sent))
    assert not [event for event in output.events if event.type == "stream_reset"]
    assert not [line for worker in rig.workers for line in worker.logged("spans partitions")]


def warmed_up(rig, serve_old):
    workers = [serve_old() for _ in range(3)]
    await_sharing(*workers, partitions=6)
    until(lambda: len(rig.sent) > 400 * len(KEYS))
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


def test_an_old_worker_that_is_handed_new_state_carries_on_or_leaves_it_alone(rig, serve_old):
    rig.create(6)
    with rig.flowing():
        first, *others = warmed_up(rig, serve_old)
        first.stop()
        await_sharing(new := rig.serve(), *others, partitions=6)
        rig.catch_up()
        new.stop()
        if FORMAT_VERSION > 1:
            assert all("It was left untouched" in refusal(worker) for worker in others)
            rig.serve()
        rig.catch_up()
    check_rows(rig)
