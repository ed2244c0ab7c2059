"""Three brokers with Kafka's stock replication settings."""

import contextlib
import json
import random
import shlex
import time

import numpy as np
import pytest
from kafka import KafkaConsumer, TopicPartition

from tests.support.broker import QUICK_FENCING
from tests.support.chaos import FAULTS, KEYS, Chaos
from tests.support.cluster import Brokers, mute_listener
from tests.support.service import Rig, hastened, invoke, patched, sensor_records, until


@pytest.fixture(scope="module")
def broker(request):
    is_soak = request.config.getoption("markexpr") == "soak"
    properties = {"auto.create.topics.enable": "true"} | ({} if is_soak else QUICK_FENCING)
    with Brokers(properties=properties) as running:
        yield running


def replication(rig, topic):
    (replicas,) = {len(each.all) for each in rig.cluster.layout(topic).replicas.values()}
    return replicas, rig.cluster.configs(topic)["min.insync.replicas"]


def place(rig, topic, *replicas, **configs):
    wanted = {"assignments": dict(enumerate(replicas)), "configs": configs}
    rig.admin.create_topics({topic: wanted}, wait_for_metadata=True)


def test_new_topics_are_replicated_and_old_ones_that_are_not_get_a_warning(rig):
    rig.create()
    place(rig, rig.topics.claims, [1], **{"cleanup.policy": "compact"})
    worker = rig.serve()
    worker.await_log("serving")
    made = set(rig.topics.written) - {rig.topics.claims}
    assert {replication(rig, topic) for topic in made} == {(3, "2")}
    (line,) = worker.logged("state could be lost")
    assert line["topic"] == rig.topics.claims
    assert "kafka-reassign-partitions.sh" in line["advice"]


def subscribe_as_other_clients_do(rig, topic):
    """It has a stock broker make the topic, with one replica."""
    with KafkaConsumer(bootstrap_servers=rig.address.split(",")) as consumer:
        until(
            lambda: consumer.subscribe([topic]) or consumer.poll(200) or rig.cluster.layout(topic)
        )


def test_a_consumer_that_comes_before_the_input_finds_replicated_topics(rig):
    worker = rig.serve()
    worker.await_log("does not exist; waiting")
    subscribe_as_other_clients_do(rig, verdicts := rig.topics.output("verdicts"))
    assert replication(rig, verdicts) == (3, "2")
    assert rig.cluster.layout(rig.topic) is None


def test_an_output_topic_that_a_consumer_made_is_told_of_until_the_advice_is_followed(rig):
    def advice(times):
        line = worker.await_log("output could be lost", times)
        assert line["topic"] == verdicts
        until(lambda: worker.metric("topic_at_risk", topic=verdicts))
        assert worker.metric("topic_at_risk") == 1
        return shlex.split(line["advice"])

    rig.create()
    subscribe_as_other_clients_do(rig, verdicts := rig.topics.output("verdicts"))
    worker = rig.serve(command=patched("kafka.watchdog", _AUDIT_SECONDS=1))
    echo, plan, *rest = advice(1)
    assert (echo, rest[3]) == ("echo", "kafka-reassign-partitions.sh")
    rig.admin.alter_partition_reassignments(
        {
            TopicPartition(each["topic"], each["partition"]): each["replicas"]
            for each in json.loads(plan)["partitions"]
        }
    )
    rig.configure(verdicts, dict([advice(2)[-1].split("=")]))
    until(lambda: not worker.metric("topic_at_risk"))
    assert replication(rig, verdicts) == (3, "2")

    rig.configure(verdicts, {"unclean.leader.election.enable": "true"})
    assert advice(3)[-1] == "unclean.leader.election.enable=false"


def test_the_replication_factor_can_be_chosen(rig, tmp_path):
    (file := tmp_path / "rows.csv").write_text("a,b\n1,2\n3,5\n")
    produce = ["produce", file, "--bootstrap", rig.address, "--topic", rig.topic]
    assert "only 3 broker(s) are registered" in invoke(*produce, "--replication-factor=4").stderr
    assert invoke(*produce, "--replication-factor=2").returncode == 0
    assert replication(rig, rig.topic) == (2, "1")


class TestWhileOneBrokerIsDown:
    @pytest.fixture(scope="class")
    @staticmethod
    def rigs(broker):
        """Three services, each of which needs broker 3 in its own way. All catch up in the end."""
        with contextlib.ExitStack() as stack:
            names = ["input", "output", "replicas"]
            rigs = {name: stack.enter_context(Rig(broker.address)) for name in names}
            place(rigs["input"], rigs["input"].topic, [3], [1])
            place(rigs["output"], rigs["output"].topics.output("verdicts"), [3])
            rig = rigs["replicas"]
            rig.cluster.ensure(rig.topics.output("verdicts"), 1, {"min.insync.replicas": "3"})
            for rig in rigs.values():
                rig.create()
            rigs["input"].serve("--client=session_timeout_ms=30000", command=hastened(2))
            rigs["output"].serve("--client=transaction_timeout_ms=2000", command=hastened(3))
            rigs["replicas"].serve("--log-level=debug", command=hastened(3))
            for rig in rigs.values():
                rig.workers[0].await_log("serving")
            broker.nodes[3].stop()
            until(lambda: rig.cluster.layout(rigs["input"].topic).replicas[0].leader is None)
            for rig in rigs.values():
                rig.send(sensor_records(70), lambda _, rig=rig: rig.partitions - 1)
            yield rigs
            broker.start()
            for rig in rigs.values():
                rig.await_broker()
                rig.check()

    @staticmethod
    def await_finding(worker, cause):
        def findings():
            return [x for x in worker.logged("nothing is being committed") if x["cause"] == cause]

        return until(findings)[0]["advice"]

    def test_retries_are_spaced_out_below_the_in_sync_minimum(self, rigs):
        rig, retry = rigs["replicas"], "NotEnoughReplicas"
        (worker,) = rig.workers
        worker.await_log(retry)
        time.sleep(5)
        assert len(worker.logged(retry)) < 100
        cause = f"partition 0 of {rig.topic}.verdicts has 2 of the 3 in-sync replicas it needs"
        assert self.await_finding(worker, cause).startswith("bring back broker 3, or lower")

    def test_an_input_partition_without_a_leader_holds_up_no_other(self, rigs):
        rig = rigs["input"]
        (worker,) = rig.workers
        until(lambda: rig.committed().get(1) == 70)
        self.await_finding(worker, f"partition 0 of {rig.topic} has no leader")
        assert len(worker.logged("recovering")) == 1

    def test_blocked_output_shows_through_the_workers_restarts(self, rigs):
        rig = rigs["output"]
        (worker,) = rig.workers
        until(lambda: worker.metric("stalled_seconds") > 30)
        # An attempt that began before that was ready, and stays so until its commit times out.
        worker.await_log("starting again", len(worker.logged("starting again")) + 1)
        restarts, seen = len(worker.logged("starting again")), []

        def has_restarted():
            seen.append([worker.metric(x) for x in ("ready", "consumer_lag_records")])
            time.sleep(0.2)
            return len(worker.logged("starting again")) > restarts + 1

        until(has_restarted)
        assert seen == [[0, 70]] * len(seen)
        self.await_finding(worker, f"partition 0 of {rig.topic}.verdicts has no leader")
        assert f"{rig.topic}.verdicts" in str(worker.logged("starting again"))


def endure(rig, brokers, faults, rng, *flags):
    """The first worker's resources after each fault. The output must be that of a replay."""
    resources = []
    with mute_listener() as mute:
        chaos = Chaos(rig, brokers, f"{mute},{brokers.address}", rng, flags)
        with rig.flowing(2, KEYS):
            chaos.settle()
            for fault in faults:
                time.sleep(rng.random())
                seconds = getattr(chaos, fault)()
                chaos.settle()
                resources.append(chaos.resources())
                print(f"{fault:30} {seconds:5.1f} s; threads, files, MB: {resources[-1]}")
        rig.check()
    assert not [line for each in rig.workers for line in each.logged("spans partitions")]
    return np.array(resources)


@pytest.mark.soak
def test_a_few_faults_leave_the_output_of_a_replay(rig, broker):
    faults = ["kill_transaction_coordinator", "add_partitions", "kill_worker"]
    quick = ["--client=session_timeout_ms=4000", "--client=metadata_max_age_ms=2000"]
    endure(rig, broker, faults, random.Random(0), *quick)


@pytest.mark.soak
def test_thirty_faults_leave_the_output_of_a_replay_and_leak_nothing(rig, broker):
    rng = random.Random(0)
    resources = endure(rig, broker, rng.sample(3 * FAULTS, 30), rng)
    threads, files, megabytes = resources.T
    assert np.ptp(threads) <= 4
    assert np.ptp(files) <= 16
    # The streams' histories fill up during the first third.
    assert np.median(megabytes[20:]) <= 1.15 * np.median(megabytes[10:20])
