"""Real `stream-tme serve` processes on a topic of their own, for tests and benchmarks."""

import contextlib
import functools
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
from kafka import TopicPartition, errors
from prometheus_client.parser import text_string_to_metric_families

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings, flag
from stream_tme_connectors.kafka import service
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.client.sender import send
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.output import partition_of
from stream_tme_connectors.kafka.round_trip import read_output
from stream_tme_connectors.kafka.topics import Cluster, Topics, default_group
from stream_tme_connectors.telemetry import Telemetry

COMMAND = [sys.executable, "-m", "stream_tme_connectors"]
EPOCH = 1_700_000_000
PATIENCE_SECONDS = 120

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, seconds=PATIENCE_SECONDS):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def run(*arguments, **variables):
    command = [*COMMAND, *map(str, arguments)]
    environment = os.environ | variables
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=PATIENCE_SECONDS
    )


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
    for kind in ("verdicts", "shapes", "events"):
        for message in getattr(output, kind):
            streams[kind, message.key].append(message)
    return dict(streams)


def await_sharing(*workers):
    """Until they serve four partitions between them."""

    def shares():
        assert all(worker.process.poll() is None for worker in workers)
        latest = [worker.logged("serving")[-1:] for worker in workers]
        return all(latest) and sorted(n for (line,) in latest for n in line["partitions"])

    until(lambda: shares() == [0, 1, 2, 3])


class Served:
    """One worker process."""

    def __init__(self, arguments, log, variables):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [*COMMAND, *arguments],
                stdout=output,
                stderr=output,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables,
            )

    @property
    def text(self):
        return self._log.read_text()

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

    def __init__(self, address):
        self.address, self.topic = address, f"t{uuid.uuid4().hex[:10]}"
        self.topics = Topics(self.topic, default_group(self.topic))
        self.connection = Connection(address)
        self.settings = {"window": 60}
        self.partitions = 0
        self.workers = []
        self.sent = []

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.admin = stack.enter_context(self.connection.admin())
            self.cluster = Cluster(self.admin)
            self.producer = stack.enter_context(self.connection.producer())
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
        outgoing = defaultdict(list)
        for record in records:
            number = partition(record) if partition else partition_of(record.key, self.partitions)
            outgoing[TopicPartition(self.topic, number)].append((record.key, record.value))
        send(producer or self.producer, outgoing, 2**18)
        self.sent += records

    def flags(self):
        return [f"{flag(name)}={value}" for name, value in self.settings.items()]

    def serve(self, *flags, bootstrap=None, **variables):
        place = [f"--bootstrap={bootstrap or self.address}", f"--topic={self.topic}"]
        arguments = ["serve", *place, "--listen=127.0.0.1:0", *self.flags(), *map(str, flags)]
        self.workers.append(Served(arguments, self._folder / f"{len(self.workers)}", variables))
        return self.workers[-1]

    @contextlib.contextmanager
    def serve_here(self, **client):
        """A worker in this process, where a test can slow the pipeline down."""
        settings, stop = Settings(**self.settings), threading.Event()
        options = Options(Connection(self.address, client), self.topics)
        with ThreadPoolExecutor(1) as threads:
            worker = threads.submit(service.run, settings, options, Telemetry(settings), stop)
            try:
                yield
            finally:
                stop.set()
                worker.result()

    def committed(self):
        """Offsets by partition. Empty while the broker cannot tell."""
        group = self.topics.group
        try:
            offsets = self.admin.list_group_offsets(group)[group]
        except errors.RetriableError:
            return {}
        return {place.partition: each.offset for place, each in offsets.items()}

    def drain(self, seconds=PATIENCE_SECONDS):
        """Wait until the whole topic is committed."""
        ends = self.cluster.ends(self.topic, range(self.partitions), settled=False)

        def is_drained():
            assert not self.workers or any(x.process.poll() is None for x in self.workers)
            return self.committed() == ends

        until(is_drained, seconds)

    def await_broker(self):
        def answers():
            with contextlib.suppress(errors.RetriableError):
                return self.cluster.ends(self.topic, range(self.partitions))

        until(answers)

    def reader(self):
        return contextlib.closing(Reader(self.connection, self.cluster))

    def output(self):
        with self.reader() as reader:
            return read_output(reader, self.cluster, self.topics)

    def check(self, records=None):
        """Drain, and compare the committed output with that of one undisturbed pipeline."""
        self.drain()
        output = self.output()
        expected = Pipeline(Settings(**self.settings)).process(records or self.sent)
        ours, theirs = by_stream(output), by_stream(expected)
        assert {name: len(ours[name]) for name in ours} == {n: len(theirs[n]) for n in theirs}
        assert [name for name in ours if ours[name] != theirs[name]] == []
        assert sorted(x.raw for x in output.rejects) == sorted(x.raw for x in expected.rejects)
        return output
