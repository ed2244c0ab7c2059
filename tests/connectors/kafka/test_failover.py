"""Whatever happens to workers and brokers, the committed output is that of an undisturbed run."""

import itertools
import random
import signal
import time

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from tests.support.broker import QUICK_FENCING, Broker
from tests.support.service import KEYS, await_sharing, by_stream, sensor_records, until

QUICK = "--client=session_timeout_ms=3000"


@pytest.fixture(scope="module")
def broker():
    """Its own, since it is restarted."""
    with Broker(properties=QUICK_FENCING) as running:
        yield running


def crash_repeatedly(rig, kills, *flags):
    rig.create(4)
    rng = random.Random(kills)
    workers = [rig.serve(*flags), rig.serve(*flags)]
    with rig.flowing():
        await_sharing(*workers)
        for _ in range(kills):
            victim = rng.randrange(2)
            workers[victim].kill()
            workers[victim] = rig.serve(*flags)
            # Half of the next kills come during a rebalance or a recovery.
            if rng.random() < 0.5:
                rig.await_progress()
            time.sleep(rng.uniform(0, 4))
        until(lambda: len(rig.sent) > 400 * len(KEYS))
    return workers


@pytest.mark.parametrize("kills", [3, pytest.param(20, marks=pytest.mark.soak)])
def test_random_kills(rig, kills):
    crash_repeatedly(rig, kills, QUICK)
    assert {event.type for event in rig.check().events} >= {"incident_opened", "incident_closed"}


@pytest.mark.soak
def test_random_kills_at_least_once_may_repeat_but_lose_nothing(rig):
    crash_repeatedly(rig, 10, QUICK, "--guarantee=at-least-once")
    check_but_for_repeats(rig)


def test_at_least_once_resumes_after_a_kill_without_transactions(rig):
    rig.create(4)
    first = rig.serve(QUICK, "--guarantee=at-least-once")
    with rig.flowing(rows=20):
        until(lambda: first.metric("fits_total"))
        first.kill()
    rig.serve("--guarantee=at-least-once").await_log("serving")
    check_but_for_repeats(rig)
    listed = itertools.chain(*rig.admin.list_transactions().values())
    assert not [each for each in listed if rig.topic in each.transactional_id]


def check_but_for_repeats(rig):
    rig.drain()
    ours = by_stream(rig.output())
    for name, expected in by_stream(Pipeline(Settings(**rig.settings)).process(rig.sent)).items():
        assert list(dict.fromkeys(map(repr, ours[name]))) == list(map(repr, expected))


@pytest.mark.parametrize("pauses", [1, pytest.param(12, marks=pytest.mark.soak)])
def test_a_worker_paused_past_its_session_cannot_commit_when_it_wakes(rig, pauses):
    rig.create(4)
    sleeper, other = rig.serve(QUICK), rig.serve(QUICK)
    with rig.flowing():
        for _ in range(pauses):
            await_sharing(sleeper, other)
            rig.await_progress()
            sleeper.process.send_signal(signal.SIGSTOP)
            await_sharing(other)
            rig.await_progress()
            served = len(sleeper.logged("serving"))
            sleeper.process.send_signal(signal.SIGCONT)
            sleeper.await_log("serving", served + 1)
        rig.await_progress()
    rig.check()


def test_a_worker_joins_during_recovery(rig):
    rig.create(4)
    rig.send(sensor_records(100, KEYS))
    first = rig.serve()
    rig.drain()
    first.stop()
    # An open transaction on the state topic holds recovery up for as long as the test likes.
    with rig.open_transaction(rig.topics.state, range(4)):
        workers = []
        for _ in range(2):
            workers.append(rig.serve())
            workers[-1].await_log("recovering")
        assert not any(worker.logged("serving") for worker in workers)
    rig.send(sensor_records(100, KEYS, start=100))
    await_sharing(*workers)
    rig.check()


def test_streams_and_their_series_move_to_a_new_worker_and_back(rig):
    def streams(worker):
        return {sample.labels["stream"] for sample in worker.samples("last_row_timestamp_seconds")}

    rig.create(4)
    first = rig.serve()
    with rig.flowing():
        until(lambda: streams(first) == set(KEYS))
        second = rig.serve()
        await_sharing(first, second)
        until(lambda: streams(second) and sorted([*streams(first), *streams(second)]) == KEYS)
        until(lambda: len(first.samples("consumer_lag_records")) == 2)
        first.stop()
        until(lambda: streams(second) == set(KEYS))
    rig.check()


def test_the_broker_is_restarted(rig, broker):
    rig.create(4)
    workers = [rig.serve(), rig.serve()]
    with rig.flowing():
        await_sharing(*workers)
        rig.await_progress()
        broker.stop()
        broker.start()
        rig.await_broker()
        rig.await_progress()
    rig.check()
    assert all(worker.process.poll() is None for worker in workers)


def test_blocked_output_leaves_the_input_in_kafka(rig):
    rig.create()
    worker, verdicts = rig.serve(), rig.topics.output("verdicts")
    worker.await_log("serving")
    rig.cluster.delete([verdicts])
    until(lambda: rig.cluster.layout(verdicts) is None)
    before, padding = worker.metric("process_resident_memory_bytes"), b" " * 50_000
    for start in range(0, 5000, 200):
        records = sensor_records(200, start=start)
        rig.send([Record(each.value + padding, each.key) for each in records])
        assert start > 1000 or rig.committed() == {0: 0}
    assert worker.metric("process_resident_memory_bytes") - before < 100e6
    rig.cluster.ensure(verdicts, 1)
    rig.check()
