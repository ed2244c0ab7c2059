"""Three workers on three brokers, and the faults that can befall them."""

import signal
import time
from pathlib import Path

from tests.support.broker import EAGER_CLEANING
from tests.support.service import answer, await_sharing, until

KEYS = [f"pump-{number}" for number in range(12)]
FAULTS = [
    "kill_worker",
    "freeze_worker",
    "kill_broker",
    "kill_group_coordinator",
    "kill_transaction_coordinator",
    "freeze_broker",
    "lose_in_sync_replica",
    "impose_quota",
    "expire_markers",
    "add_partitions",
]


class Chaos:
    """Each fault returns the seconds from its start, or its cure, until output had caught up.

    Input must be flowing. The first worker is never killed, so that any leak adds up in it.
    """

    def __init__(self, rig, brokers, bootstrap, rng, flags=()):
        self._rig, self._brokers, self._rng = rig, brokers, rng
        self._serve = lambda: rig.serve(*flags, bootstrap=bootstrap)
        rig.create(4)
        rig.cluster.ensure(rig.topics.state, 4, EAGER_CLEANING)
        rig.cluster.ensure(rig.topics.claims, 1, EAGER_CLEANING)
        self.workers = [self._serve() for _ in range(3)]

    def settle(self):
        """Until all brokers are in sync, and all workers have a share and are up to date."""
        rig = self._rig
        self._brokers.start()
        for topic in (rig.topic, *rig.topics.written, "__consumer_offsets", "__transaction_state"):
            until(lambda topic=topic: self._is_in_sync(topic))
        await_sharing(*self.workers, partitions=rig.partitions)
        rig.catch_up()

    def resources(self):
        """The first worker's threads, open files and resident megabytes."""
        process = Path("/proc", str(self.workers[0].process.pid))
        counts = [len(list((process / name).iterdir())) for name in ("task", "fd")]
        return *counts, round(self.workers[0].metric("process_resident_memory_bytes") / 1e6)

    def kill_worker(self):
        victim = self._rng.choice([1, 2])
        self.workers[victim].kill()
        seconds = self._rig.catch_up()
        self.workers[victim] = self._serve()
        return seconds

    def freeze_worker(self):
        sleeper = self._rng.choice(self.workers)
        sleeper.process.send_signal(signal.SIGSTOP)
        seconds, served = self._rig.catch_up(), len(sleeper.logged("serving"))
        sleeper.process.send_signal(signal.SIGCONT)
        sleeper.await_log("serving", served + 1)
        return seconds

    def kill_broker(self, node=None):
        self._brokers.nodes[node or self._rng.choice(self._leaders())].stop()
        return self._rig.catch_up()

    def kill_group_coordinator(self):
        return self.kill_broker(self._coordinator("__consumer_offsets", self._rig.topics.group))

    def kill_transaction_coordinator(self):
        name = f"{self._rig.topics.group}.{self._rig.topic}.0"
        return self.kill_broker(self._coordinator("__transaction_state", name))

    def freeze_broker(self):
        with self._brokers.nodes[self._rng.choice(self._leaders())].paused():
            return self._rig.catch_up()

    def lose_in_sync_replica(self):
        rig = self._rig
        topic = self._rng.choice([rig.topics.output("verdicts"), rig.topics.state])
        rig.configure(topic, {"min.insync.replicas": "3"})
        self._rng.choice(list(self._brokers.nodes.values())).stop()
        until(lambda: all(each.metric("stalled_seconds") > 16 for each in self.workers))
        self._brokers.start()
        seconds = rig.catch_up()
        rig.configure(topic, {"min.insync.replicas": "2"})
        return seconds

    def impose_quota(self):
        with self._rig.quota(20_000):
            time.sleep(8)
        return self._rig.catch_up()

    def expire_markers(self):
        """A new worker reads the claims and the state, where an aborted transaction has expired."""
        self._rig.leave_empty_marker(self._rig.topics.claims)
        self.workers[2].stop()
        self.workers[2] = self._serve()
        return self._rig.catch_up()

    def add_partitions(self):
        self._rig.grow(self._rig.partitions + self._rng.choice([1, 2]))
        return self._rig.catch_up()

    def _is_in_sync(self, topic):
        layout = answer(lambda: self._rig.cluster.layout(topic))
        return layout and all(len(each.in_sync) == 3 for each in layout.replicas.values())

    def _leaders(self):
        topics = [self._rig.topic, self._rig.topics.state]
        layouts = map(self._rig.cluster.layout, topics)
        return sorted({each.leader for layout in layouts for each in layout.replicas.values()})

    def _coordinator(self, topic, key):
        """Kafka places a group or a transactional id by Java's hash of its name."""
        code = 0
        for letter in key:
            code = (31 * code + ord(letter)) % 2**32
        layout = self._rig.cluster.layout(topic)
        return layout.replicas[min(code, 2**32 - code) % layout.partitions].leader
