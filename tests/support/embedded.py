"""The service without Kafka: on a thread of this process, or as real processes on a folder."""

import contextlib
import itertools
import logging
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from stream_tme.rows.block import Record
from stream_tme.settings import Settings, flag
from stream_tme_connectors.embedded import service
from stream_tme_connectors.embedded.backend import RETENTION
from stream_tme_connectors.embedded.client import is_store
from stream_tme_connectors.embedded.intake import INPUT
from stream_tme_connectors.embedded.log import StoreLog
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.round_trip import read_output
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.service.routing import partition_of
from stream_tme_connectors.telemetry import Telemetry
from tests.support.service import COMMAND, PATIENCE_SECONDS, Served, may_fork, same_as_replay, until

SETTINGS = {"window": 60, "hop": 30}


class Killed(BaseException):
    """It ends a worker's thread between two commits, with nothing saved."""


def output_in(store):
    return read_output(StoreLog(store), store, TOPICS)


def input_in(store):
    return [record for _, record in StoreLog(store).scan(*INPUT, 0)]


class Threaded:
    """One worker."""

    def __init__(self, settings, options, store, sources, retention):
        self.telemetry, self._stop = Telemetry(settings), threading.Event()
        threads = ThreadPoolExecutor(1)
        self.running = threads.submit(
            service.run, settings, options, store, sources, self.telemetry, self._stop, retention
        )
        threads.shutdown(wait=False)
        self._store = store

    def await_serving(self):
        until(lambda: self.running.done() or self.telemetry.is_ready)
        assert not self.running.done(), self.running.exception()
        return self

    def refusal(self):
        error = self.running.exception(PATIENCE_SECONDS)
        assert isinstance(error, UserError), error
        return str(error)

    def stop(self):
        self._stop.set()
        self._wake()
        self.running.result(PATIENCE_SECONDS)

    def kill(self):
        def die():
            raise Killed

        self.telemetry.heartbeat = die
        until(lambda: self._wake() or self.running.done())

    def _wake(self):
        with self._store.appended:
            self._store.appended.notify_all()


class StoreRig:
    """A context manager, with the calls of Kafka's `Rig`. With no folder its store is in memory."""

    topic, topics = TOPICS.input, TOPICS

    def __init__(self, caplog=None, folder=None):
        if caplog is not None:
            caplog.set_level(logging.INFO, "stream_tme")
        self._caplog, self.folder = caplog, folder
        self.store = self.cluster = Store.hold(folder) if folder else Store.in_memory()
        self.settings, self.partitions, self.workers, self.sent = dict(SETTINGS), 1, [], []
        self._milliseconds = itertools.count(time.time_ns() // 10**6)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        with self.store:
            for worker in self.workers:
                worker.kill()

    def create(self, partitions=1):
        self.partitions = partitions
        self.store.append({Place(self.topic, number): [] for number in range(partitions)})

    grow = create

    def send(self, records, partition=None):
        outgoing = defaultdict(list)
        for record in records:
            number = partition(record) if partition else partition_of(record.key, self.partitions)
            stamped = Record(record.value, record.key, next(self._milliseconds))
            outgoing[Place(self.topic, number)].append(stamped)
        self.store.append(outgoing)
        self.sent += records

    def put(self, topic, key, value):
        self.store.append({Place(topic, 0): [Record(value, key)]})

    def serve(self, *sources, retention=RETENTION, **choices):
        options = Options(TOPICS, **{"merge_wait": 0.05} | choices)
        settings = Settings(**self.settings)
        self.workers.append(Threaded(settings, options, self.store, sources, retention))
        return self.workers[-1]

    @contextlib.contextmanager
    def serve_here(self, **choices):
        worker = self.serve(**choices)
        yield worker.telemetry
        worker.stop()

    def logged(self, words):
        """Of all the workers."""
        lines = (each for each in self._caplog.records if words in each.getMessage())
        return [{"level": each.levelname.lower(), **each.fields} for each in lines]

    def committed(self):
        found = {n: StoreLog(self.store).committed(self.topic, n) for n in range(self.partitions)}
        return {number: each.offset for number, each in found.items() if each}

    def drain(self, records=0):
        """Until the input has at least so many records, and all are committed."""
        partitions = range(self.partitions)

        def is_drained():
            running, ends = self.workers[-1].running, self.store.ends(self.topic, partitions)
            if sum(ends.values()) >= records and self.committed() == ends:
                return True
            assert not running.done(), running.exception()
            return False

        until(is_drained)

    def reader(self):
        return contextlib.nullcontext(StoreLog(self.store))

    def input(self):
        return input_in(self.store)

    def output(self):
        return output_in(self.store)

    def check(self, records=None):
        self.drain(len(records or ()))
        return same_as_replay(self.output(), self.settings, records or self.sent)


class FolderRig:
    """A context manager. It kills the processes that are left."""

    def __init__(self, parent):
        self.data, self._parent = parent / "data", parent
        self.settings, self.workers = dict(SETTINGS), []

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for worker in self.workers:
            worker.kill()

    def flags(self):
        return [f"{flag(name)}={value}" for name, value in self.settings.items()]

    def serve(self, *flags, command=COMMAND, stdin=None, **variables):
        place = [f"--data-dir={self.data}", "--listen=127.0.0.1:0"]
        arguments = [*command, "serve", *place, *self.flags(), *map(str, flags)]
        log = self._parent / f"worker-{len(self.workers)}.log"
        forked = may_fork(command, variables) and stdin is None
        self.workers.append(Served(arguments, log, variables, stdin, forked=forked))
        return self.workers[-1]

    def committed(self):
        """How many records."""
        if not is_store(self.data):
            return 0
        with Store.visit(self.data) as store:
            found = StoreLog(store).committed(*INPUT)
        return found.offset if found else 0

    def drain(self, records):
        def is_drained():
            assert self.workers[-1].process.poll() is None, self.workers[-1].text
            return self.committed() >= records

        until(is_drained)

    def output(self):
        with Store.visit(self.data) as store:
            return output_in(store)

    def check(self, records):
        self.drain(len(records))
        return same_as_replay(self.output(), self.settings, records)
