"""Runs the monitors of a replay in other processes, each stream in one.

Reading, limits, expiry and the order of the output stay with the pipeline, so that the results
are the same for any number of processes.
"""

import itertools
import multiprocessing
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, Self

from msgspec import Struct

from stream_tme.monitor import Monitor
from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.collector import Gathered
from stream_tme.pipeline.hosting import LocalMonitor, Result
from stream_tme.rows.block import Block
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.encoded import Encoded, encode, join

_BLOCKS_AHEAD = 4

_Request = tuple[int, str, Callable[..., Any] | None, tuple[Any, ...]]
"""A monitor's number and key, and a task with its arguments. No task ends the stream."""


class _Reply(Struct):
    has_come: bool = False
    result: Any = None


class MonitorProcesses:
    def __init__(self, settings: Settings, count: int) -> None:
        # A fork saves each process its imports, but is only safe before there are threads.
        can_fork = sys.platform == "linux" and threading.active_count() == 1
        context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
        self._workers: list[_Worker] = []
        self._numbers = itertools.count()
        for _ in range(count):
            ours, theirs = context.Pipe()
            inherited = [ours, *(each.connection for each in self._workers)] if can_fork else []
            process = context.Process(target=_work, args=(settings, theirs, inherited), daemon=True)
            process.start()
            theirs.close()
            self._workers.append(_Worker(process, ours))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.stop()

    def monitor_for(self, key: str) -> "_RemoteMonitor":
        return _RemoteMonitor(next(self._numbers), key, self._workers)

    def outputs(self, pipeline: Pipeline, blocks: Iterable[Block]) -> Iterator[Encoded]:
        """Each block's. Reading runs a little ahead, so that no process waits for work."""
        pending: deque[Callable[[], Gathered[Encoded]]] = deque()
        try:
            for block in blocks:
                pending.append(pipeline.submit_block(block, encode))
                for worker in self._workers:
                    worker.send()
                if len(pending) > _BLOCKS_AHEAD:
                    yield join(pending.popleft()())
        except UserError:
            # What came before the damage in a file is still written.
            yield from (join(finish()) for finish in pending)
            raise
        while pending:
            yield join(pending.popleft()())


class _Worker:
    """Our end of one process. Requests go in batches, and are answered in their order."""

    def __init__(self, process: multiprocessing.Process, connection: Connection) -> None:
        self.connection = connection
        self.streams = 0
        self._process = process
        self._unsent: list[_Request] = []
        self._awaited: deque[_Reply] = deque()
        self._sender = ThreadPoolExecutor(1)

    def ask(self, request: _Request) -> _Reply:
        self._unsent.append(request)
        self._awaited.append(reply := _Reply())
        return reply

    def send(self) -> None:
        if self._unsent:
            self._sender.submit(self.connection.send_bytes, _pickled(self._unsent))
            self._unsent = []

    def wait_for(self, wanted: _Reply) -> _Reply:
        while not wanted.has_come:
            self.send()
            for answer in self._receive():
                reply = self._awaited.popleft()
                reply.has_come, reply.result = True, answer
        return wanted

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._sender.shutdown(cancel_futures=True)
        self.connection.close()

    def _receive(self) -> Any:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            self._process.join()
            raise UserError(
                f"a worker process ended with status {self._process.exitcode}, so the results are"
                " incomplete; if memory ran out, try --jobs 1"
            ) from None


class _RemoteMonitor:
    def __init__(self, number: int, key: str, workers: Sequence[_Worker]) -> None:
        self._name, self._workers = (number, key), workers
        self._worker: _Worker | None = None

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        if self._worker is None:
            self._worker = min(self._workers, key=lambda each: each.streams)
            self._worker.streams += 1
        worker = self._worker
        reply = worker.ask((*self._name, task, arguments))

        def take_result() -> Result:
            result, reply.result = worker.wait_for(reply).result, None
            return result

        return take_result

    def close(self) -> None:
        if self._worker:
            self._worker.ask((*self._name, None, ()))
            self._worker.streams -= 1


def _work(settings: Settings, connection: Connection, inherited: Sequence[Connection]) -> None:
    """Ends with the replay, even one that was killed: no other process holds its end open."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for each in inherited:
        each.close()
    monitors: dict[int, Monitor] = {}

    def answer(number: int, key: str, task: Any, arguments: tuple[Any, ...]) -> Any:
        if task is None:
            del monitors[number]
            return None
        if (monitor := monitors.get(number)) is None:
            monitor = monitors[number] = LocalMonitor(settings.for_stream(key), key=key)
        return task(monitor, *arguments)

    # Neither side waits while it sends, or each could wait for the other.
    sender = ThreadPoolExecutor(1)
    while True:
        try:
            requests = connection.recv()
        except (EOFError, OSError):
            return
        sender.submit(connection.send_bytes, _pickled([answer(*each) for each in requests]))


def _pickled(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
