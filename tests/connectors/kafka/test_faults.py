"""What brokers, their logs and their networks do over months."""

import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest

from stream_tme.rows.block import Record
from tests.support.broker import EAGER_CLEANING, HOST, QUICK_FENCING, Broker
from tests.support.cluster import mute_listener
from tests.support.service import COMMAND, Rig, hastened, patched, refusal, sensor_records, until


@pytest.fixture(scope="module")
def broker():
    """Its own, since it is restarted."""
    with Broker(properties=QUICK_FENCING) as running:
        yield running


@pytest.mark.parametrize("kind", [pytest.param("claims", marks=pytest.mark.soak), "input"])
def test_a_marker_that_the_log_cleaner_has_emptied_is_passed_over(rig, kind):
    topic = rig.topics.claims if kind == "claims" else rig.topic
    rig.cluster.ensure(topic, 1, EAGER_CLEANING)
    rig.create()
    rig.leave_empty_marker(topic)
    rig.configure(topic, {"min.compaction.lag.ms": "3600000"})
    rig.send(sensor_records(70))
    rig.serve()
    rig.drain()
    assert [verdict.seq for verdict in rig.output().verdicts] == list(range(70))


def test_silent_bootstrap_addresses_cost_no_restart(rig):
    rig.create(4)
    rig.send(sensor_records(70))
    with mute_listener() as first, mute_listener() as second:
        worker = rig.serve(bootstrap=f"{first},{second},{rig.address}")
        rig.check()
    assert not worker.logged("starting again")


def test_a_long_recovery_stays_alive_and_says_what_it_waits_for(rig):
    rig.create()
    rig.send(sensor_records(70))
    rig.cluster.ensure(rig.topics.state, 1, {"cleanup.policy": "compact"})
    with rig.open_transaction(rig.topics.state):
        worker = rig.serve(command=hastened(150))
        worker.await_log("recovering")
        time.sleep(2.4)
        until(lambda: worker.get("/healthz")[0] == 200)
        assert worker.get("/readyz")[0] == 503
        assert worker.metric("stalled_seconds") > 300
        cause = worker.await_log("nothing is being committed")["cause"]
        assert cause == f"a transaction is open at offset 0 in partition 0 of {rig.topics.state}"
    rig.check()
    until(lambda: worker.metric("stalled_seconds") == 0)


def test_a_permanent_error_that_the_client_wraps_ends_the_worker_with_advice(rig):
    rig.create()
    worker = rig.serve("--client=transaction_timeout_ms=99000000")
    assert "raise its transaction.max.timeout.ms" in refusal(worker)


def test_an_output_topic_that_refuses_its_records_is_named(rig):
    rig.create()
    rig.cluster.ensure(rig.topics.output("rejects"), 1, {"cleanup.policy": "compact"})
    rig.send([Record(b"{broken")])
    rig.settings["key"] = "site"
    text = refusal(rig.serve())
    assert "must not be compacted" in text
    assert f"partition 0 of {rig.topic}.rejects" in text


def test_a_broker_that_is_set_up_wrongly_ends_the_worker_with_advice():
    broker = Broker(protocols=["LOST"], properties={"transaction.state.log.replication.factor": 3})
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        nowhere = broker.advertised["LOST"] = f"{HOST}:{closed.getsockname()[1]}"
        with broker, Rig(broker.address) as rig:
            rig.create()
            impatient = patched("kafka.client.connection", _PROBE_SECONDS=1)
            lost = rig.serve(bootstrap=broker.addresses["LOST"], command=impatient)
            without_transactions = rig.serve("--client=max_block_ms=3000")
            assert "advertised.listeners" in refusal(lost)
            assert nowhere in lost.text
            assert "transaction.state.log.replication.factor" in refusal(without_transactions)


def test_a_truncated_log_is_read_on_from_where_it_parted(rig, broker):
    """One log ends a record short. The other has grown again, past where it had been read to."""
    with Rig(broker.address) as regrown:
        sizes = {}
        for each in (rig, regrown):
            each.create()
            each.send(sensor_records(99))
            (segment,) = broker.data.glob(f"{each.topic}-0/*.log")
            sizes[segment] = segment.stat().st_size
            each.send(sensor_records(1, start=99))
            each.serve("--client=session_timeout_ms=4000")
        for each in (rig, regrown):
            each.drain()
            each.workers.pop().stop()
        broker.stop()
        for segment, size in sizes.items():
            os.truncate(segment, size)
        broker.start()
        for each in (rig, regrown):
            each.await_broker()
        with regrown.connection.producer() as regrown.producer:
            regrown.send(sensor_records(20, start=100))
        for worker in [rig.serve(), regrown.serve()]:
            line = worker.await_log("the input was truncated")
            assert (line["level"], line["offset"], line["offsets_lost"]) == ("error", 99, 1)
            worker.await_log("serving")
        with rig.connection.producer() as rig.producer:
            rig.send(sensor_records(20, start=100))
        rig.check()
        regrown.check()


def test_a_commit_gets_the_time_that_a_quota_needs(rig):
    rig.create()
    rig.cluster.ensure(rig.topics.output("rejects"), 1, {"max.message.bytes": "20000"})
    rig.send([Record(b"{" + b"x" * 200, b"a")] * 400)
    with rig.quota(25_000):
        worker = rig.serve("--client=transaction_timeout_ms=2000")
        rig.check()
    assert "quota" in worker.logged("allowing commits more time")[0]["advice"]


def test_a_release_whose_tombstone_was_cleaned_unseen_does_not_merge_the_group(rig):
    def claims():
        with rig.reader() as reader:
            return dict(reader.read(rig.topics.claims, 0))

    rig.create(2)
    rig.cluster.ensure(rig.topics.claims, 1, EAGER_CLEANING)
    rig.producer.send(rig.topics.claims, b"", b"7/pump").get()
    worker = rig.serve("--client=session_timeout_ms=120000")
    worker.await_log("serving")
    worker.process.send_signal(signal.SIGSTOP)
    rig.producer.send(rig.topics.claims, None, b"7/pump").get()
    rig.keep_cleaning(rig.topics.claims, lambda: b"7/pump" not in claims())
    worker.process.send_signal(signal.SIGCONT)
    rig.send(sensor_records(70))
    rig.drain()
    assert not worker.logged("spans partitions")
    rig.check()


@pytest.mark.skipif(sys.platform != "linux", reason="needs process namespaces")
def test_a_second_signal_ends_process_one(rig):
    alone = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"]
    rig.create()
    rig.cluster.ensure(rig.topics.state, 1, {"cleanup.policy": "compact"})
    with rig.open_transaction(rig.topics.state):
        worker = rig.serve(command=[*alone, *COMMAND])
        worker.await_log("recovering")
        parent = worker.process.pid
        child = int(Path(f"/proc/{parent}/task/{parent}/children").read_text())
        for _ in range(2):
            time.sleep(1)
            os.kill(child, signal.SIGTERM)
        assert worker.process.wait(60) == 128 + signal.SIGTERM
