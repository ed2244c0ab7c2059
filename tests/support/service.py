"""Real `stream-tme serve` processes on a topic of their own, for tests and benchmarks."""

import contextlib
import dataclasses
import functools
import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
import uuid
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import numpy as np
from click.testing import CliRunner
from kafka import TopicPartition
from kafka.admin import ConfigResource
from kafka.protocol.admin import AlterClientQuotasRequest
from kafka.protocol.consumer import FetchRequest
from kafka.record import MemoryRecords
from prometheus_client.parser import text_string_to_metric_families

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings, flag
from stream_tme_connectors.cli import main
from stream_tme_connectors.kafka import service
from stream_tme_connectors.kafka.client.cluster import TRANSIENT, Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.internals import discard, send_batches
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.kafka.round_trip import read_output
from stream_tme_connectors.kafka.topics import Topics, default_group
from stream_tme_connectors.service.routing import partition_of
from stream_tme_connectors.telemetry import Telemetry
from tests.support.forks import Forked
from tests.support.release import installed


class Forkable(list):
    """A command that tests may start as a fork. Benchmarks start the real one."""


COMMAND = Forkable([sys.executable, "-P", "-m", "stream_tme_connectors"])
SILENCE = "stream_silent", "stream_resumed"
EPOCH = 1_700_000_000
PATIENCE_SECONDS = int(os.getenv("TEST_PATIENCE", "120"))
KEYS = [f"pump-{number}" for number in range(8)]

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, seconds=PATIENCE_SECONDS):
    """The first true value of `condition`."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, "waited in vain"
        time.sleep(min(0.005 + waited / 8, 0.06))
    return value


def _environment(variables):
    """TEST_RELEASE names a commit whose command is run instead, to see a test fail on it."""
    release = os.getenv("TEST_RELEASE")
    return os.environ | ({"PYTHONPATH": installed(release)} if release else {}) | variables


def may_fork(command, variables):
    is_this_release = "PYTHONPATH" not in variables and not os.getenv("TEST_RELEASE")
    return isinstance(command, Forkable) and is_this_release and "PYTEST_CURRENT_TEST" in os.environ


def hastened(times):
    """The command, with a clock that runs fast for its probes and metrics."""
    program = (
        "import time; from stream_tme_connectors import cli, telemetry; "
        f"telemetry.Telemetry.__init__.__kwdefaults__['clock'] = lambda: {times} * time.time(); "
        "cli.main()"
    )
    return Forkable([sys.executable, "-P", "-c", program])


def patched(module, **constants):
    """The command, with other constants in one of its modules."""
    program = (
        f"import stream_tme_connectors.{module} as module; vars(module).update({constants}); "
        "from stream_tme_connectors import cli; cli.main()"
    )
    return Forkable([sys.executable, "-P", "-c", program])


ATTENTIVE = patched("kafka.backend", _SURVEY_SECONDS=0.25)
"""It finds answers, and the ends of idle partitions, sooner."""


def limited(size, used=None):
    """The command, with a limit that the kernel enforces. `used` fakes its own measure."""
    pretend = f"import stream_tme_connectors.memory as m; m.resident = lambda: {used}; " * bool(
        used
    )
    program = (
        f"import resource; resource.setrlimit(resource.RLIMIT_DATA, ({size}, {size})); "
        f"from stream_tme_connectors import __main__; {pretend}__main__.run()"
    )
    return [sys.executable, "-P", "-c", program]


def answer(question):
    """None while the brokers cannot tell."""
    with contextlib.suppress(*TRANSIENT):
        return question()


def run(*arguments, **variables):
    command = [*COMMAND, *map(str, arguments)]
    environment = _environment(variables)
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=PATIENCE_SECONDS
    )


def invoke(*arguments):
    """As `run`, but in this process."""
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)


def sensor_records(rows, keys=("pump",), *, p=4, start=0, faults=True):
    """`rows` of each stream, interleaved. They move together, but for a fault now and then."""
    rng = np.random.default_rng(start)
    values = rng.normal(size=(rows, len(keys), 1)) + 0.3 * rng.normal(size=(rows, len(keys), p))
    values[(start + np.arange(rows)) % 250 >= 240, :, 0] += 6 * faults
    names, encode = [f"v{number}" for number in range(p)], msgspec.json.encode
    return [
        Record(encode({"time": EPOCH + row, **dict(zip(names, cells, strict=True))}), key.encode())
        for row, streams in enumerate(values.round(5), start)
        for key, cells in zip(keys, streams.tolist(), strict=True)
    ]


def by_stream(output):
    """What must not depend on workers, partitions or failures."""
    streams = defaultdict(list)
    for kind in ("verdicts", "shapes", "events", "risks", "traces"):
        for message in getattr(output, kind):
            streams[kind, message.key].append(message)
    return dict(streams)


def same_as_replay(output, settings, records):
    """Gives the output, if it is that of one undisturbed pipeline."""
    expected = Pipeline(Settings(**settings)).process(records)
    # A test that sends nothing for a minute has a silence that only the wall clock shows.
    timeless = [x for x in output.events if x.type not in SILENCE or x in expected.events]
    ours, theirs = by_stream(dataclasses.replace(output, events=timeless)), by_stream(expected)
    assert {name: len(ours[name]) for name in ours} == {n: len(theirs[n]) for n in theirs}
    assert [name for name in ours if ours[name] != theirs[name]] == []
    assert sorted(x.raw for x in output.rejects) == sorted(x.raw for x in expected.rejects)
    return output


def refusal(worker):
    """The output of a worker that has given up, with a message."""
    assert worker.process.wait(PATIENCE_SECONDS) == 1, worker.text
    assert "Traceback" not in worker.text
    return worker.text


def await_sharing(*workers, partitions=4):
    """Until they serve all the partitions between them."""

    def shares():
        assert all(worker.process.poll() is None for worker in workers)
        latest = [worker.logged("serving")[-1:] for worker in workers]
        return all(latest) and sorted(n for (line,) in latest for n in line["partitions"])

    until(lambda: shares() == list(range(partitions)))


class Served:
    """One worker process."""

    def __init__(self, command, log, variables, stdin=None, *, forked=False):
        self._log = log
        if forked:
            log.touch()
            self.process = Forked(command, log, log, _environment(variables))
            return
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command,
                stdin=stdin,
                stdout=output,
                stderr=output,
                env=_environment({"OPENBLAS_NUM_THREADS": "1"} | variables),
            )

    @property
    def text(self):
        return self._log.read_text()

    @property
    def peak_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    @functools.cached_property
    def url(self):
        self.await_log("starting")
        return self.logged("starting")[0]["url"]

    def logged(self, words):
        lines = [json.loads(line) for line in self.text.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if words in line["message"]]

    def await_log(self, words, times=1):
        def found():
            alive, lines = self.process.poll() is None, self.logged(words)
            assert alive or len(lines) >= times, self.text
            return lines[times - 1 :]

        return until(found)[-1]

    def get(self, path):
        try:
            with _NO_PROXY.open(self.url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return [sample for sample in samples if sample.name.removeprefix("stream_tme_") == name]

    def metric(self, name, **labels):
        samples = self.samples(name)
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.text

    def kill(self):
        self.process.kill()
        self.process.wait()


class Rig:
    """A context manager. It kills the workers that are left."""

    def __init__(self, address, prefix="t"):
        self.address, self.topic = address, f"{prefix}{uuid.uuid4().hex[:10]}"
        self.topics = Topics(self.topic, default_group(self.topic))
        self.connection = Connection(address, {"client_id": "test", "metadata_max_age_ms": 1000})
        self.settings = {"window": 60, "hop": 30}
        self.partitions = 0
        self.workers = []
        self.sent = []

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.admin = stack.enter_context(self.connection.admin())
            self.cluster = Cluster(self.admin)
            self.producer = self.connection.producer()
            stack.callback(discard, self.producer)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *failure):
        for worker in self.workers:
            worker.kill()
        self._cleanup.close()

    def create(self, partitions=1):
        self.partitions = self.cluster.ensure(self.topic, partitions)

    def send(self, records, partition=None, producer=None):
        """`partition` chooses one for a record; by default its key does."""
        outgoing, partitions = defaultdict(list), self.partitions
        for record in records:
            number = partition(record) if partition else partition_of(record.key, partitions)
            outgoing[TopicPartition(self.topic, number)].append((record.key, record.value))
        producer = producer or self.producer
        until(lambda: len(producer.partitions_for(self.topic)) >= self.partitions)
        deliveries = send_batches(producer, outgoing, {self.topic: 2**18})
        waits = [wait for _, _, wait in deliveries or ()]
        for place in outgoing if deliveries is None else ():
            waits += [
                producer.send(self.topic, v, k, partition=place.partition).get
                for k, v in outgoing[place]
            ]
        for wait in waits:
            wait()
        self.sent += records

    def put(self, topic, key, value):
        self.producer.send(topic, value, key, partition=0).get()

    def grow(self, partitions):
        """Add partitions. From the next `send` on, keys go to their new places."""
        self.cluster.grow(self.topic, partitions)
        until(lambda: len(self.producer.partitions_for(self.topic)) == partitions)
        self.partitions = partitions

    def configure(self, topic, configs):
        resource = ConfigResource("topic", topic, configs)
        until(lambda: answer(lambda: self.admin.alter_configs([resource], incremental=True)))
        until(lambda: configs.items() <= self.cluster.configs(topic).items())

    @contextlib.contextmanager
    def quota(self, bytes_a_second, client="stream-tme"):
        """A limit on what producers with this client id may send to each broker."""

        def alter(remove):
            entry = [("client-id", client)], [("producer_byte_rate", bytes_a_second, remove)]
            request = AlterClientQuotasRequest(entries=[entry], validate_only=False)
            assert not self._ask(request).entries[0].error_code

        alter(remove=False)
        try:
            yield
        finally:
            alter(remove=True)

    @contextlib.contextmanager
    def flowing(self, rows=5, keys=KEYS):
        """Input keeps coming, so that a failure is likely to land in a transaction."""
        stop = threading.Event()

        def keep_sending():
            for start in itertools.count(len(self.sent) // len(keys), rows):
                self.send(sensor_records(rows, keys, start=start))
                if stop.wait(0.1):
                    return

        with ThreadPoolExecutor(1) as threads:
            sending = threads.submit(keep_sending)
            try:
                yield
            finally:
                stop.set()
                sending.result()

    def catch_up(self):
        """While input flows: the seconds until what is sent from now on is being committed."""
        started = time.monotonic()
        for _ in range(2):
            sent = len(self.sent)
            until(lambda sent=sent: len(self.sent) > sent)
        ends = until(lambda: answer(lambda: self.cluster.ends(self.topic, range(self.partitions))))

        def has_passed():
            committed = self.committed()
            return all(committed.get(number, 0) >= end for number, end in ends.items())

        until(has_passed)
        return time.monotonic() - started

    @contextlib.contextmanager
    def open_transaction(self, topic, partitions=(0,)):
        """It holds up the topic's readers, until a successor aborts it. Gives its offset."""
        name = uuid.uuid4().hex
        with self.connection.producer(transactional_id=name, transaction_timeout_ms=300_000) as one:
            one.init_transactions()
            one.begin_transaction()
            sent = [one.send(topic, b"", b"obstacle", partition=n).get() for n in partitions]
            yield sent[0].offset
        with self.connection.producer(transactional_id=name) as successor:
            successor.init_transactions()

    def keep_cleaning(self, topic, is_clean):
        """The cleaner leaves the newest segment alone, and only a new record ends a segment."""

        def append_and_look():
            self.producer.send(topic, b"", b"filler", partition=0).get()
            time.sleep(0.3)
            return is_clean()

        until(append_and_look)

    def leave_empty_marker(self, topic):
        """As a dead worker's transaction is left, in a topic with `EAGER_CLEANING`."""
        with self.open_transaction(topic) as offset:
            pass

        def is_emptied():
            wanted = FetchRequest.FetchTopic.FetchPartition(
                partition=0, fetch_offset=offset, partition_max_bytes=2**20
            )
            topics = [FetchRequest.FetchTopic(topic=topic, partitions=[wanted])]
            fetched = self._ask(
                FetchRequest(replica_id=-1, max_bytes=2**20, topics=topics, max_version=11),
                self.cluster.layout(topic).replicas[0].leader,
            )
            batches = MemoryRecords(fetched.responses[0].partitions[0].records or b"")
            return any(each.is_control_batch and not each.records_count for each in batches)

        self.keep_cleaning(topic, is_emptied)

    def _ask(self, request, broker=None):
        """For what the admin client has no call for."""

        async def ask():
            return await self.admin._manager.send(request, broker)

        return until(lambda: answer(lambda: self.admin._manager.run(ask)))

    def await_progress(self):
        """Until every partition has moved past where its log ends now, if more comes there."""
        ends = self.cluster.ends(self.topic, range(self.partitions))

        def has_moved():
            committed = self.committed()
            return all(committed.get(number, 0) > end for number, end in ends.items() if end)

        until(has_moved)

    def flags(self):
        return [f"{flag(name)}={value}" for name, value in self.settings.items()]

    def serve(self, *flags, bootstrap=None, command=COMMAND, **variables):
        place = [f"--bootstrap={bootstrap or self.address}", f"--topic={self.topic}"]
        arguments = ["serve", *place, "--listen=127.0.0.1:0", *self.flags(), *map(str, flags)]
        log = self._folder / f"{len(self.workers)}"
        forked = may_fork(command, variables)
        self.workers.append(Served([*command, *arguments], log, variables, forked=forked))
        return self.workers[-1]

    @contextlib.contextmanager
    def serve_here(self, client=None, **choices):
        """A worker in this process, where a test can slow the pipeline down."""
        settings, stop = Settings(**self.settings), threading.Event()
        options = KafkaOptions(
            self.topics, connection=Connection(self.address, client or {}), **choices
        )
        with ThreadPoolExecutor(1) as threads:
            telemetry = Telemetry(settings)
            worker = threads.submit(service.run, settings, options, telemetry, stop)
            try:
                yield telemetry
            finally:
                stop.set()
                worker.result()

    def committed(self):
        """Offsets by partition. Empty while the broker cannot tell."""
        group = self.topics.group
        try:
            offsets = self.admin.list_group_offsets(group)[group]
        except TRANSIENT:
            # The admin client would go on asking the coordinator that it knows.
            self.admin._manager.cluster._coordinators.clear()
            return {}
        return {at.partition: x.offset for at, x in offsets.items() if at.topic == self.topic}

    def drain(self, seconds=PATIENCE_SECONDS):
        """Wait until the whole topic is committed."""
        ends = self.cluster.ends(self.topic, range(self.partitions), settled=False)

        def is_drained():
            assert not self.workers or any(x.process.poll() is None for x in self.workers)
            return self.committed() == ends

        until(is_drained, seconds)

    def await_broker(self):
        until(lambda: answer(lambda: self.cluster.ends(self.topic, range(self.partitions))))

    def reader(self):
        return contextlib.closing(Reader(self.connection, self.cluster))

    def output(self):
        with self.reader() as reader:
            return read_output(reader, self.cluster, self.topics)

    def check(self, records=None):
        """Drain, and compare the committed output with that of one undisturbed pipeline."""
        self.drain()
        return same_as_replay(self.output(), self.settings, records or self.sent)
