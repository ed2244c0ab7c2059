"""The committed output of a service on Kafka."""

import contextlib
import functools
import time
from collections.abc import Iterator
from typing import Any

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.service.buffer import Buffer
from stream_tme_connectors.service.committed import CommittedOutput, Session
from stream_tme_connectors.service.topics import Topics
from stream_tme_connectors.snapshots.envelope import Pair

_PATIENCE_SECONDS = 15


def output_of(connection: Connection, topics: Topics) -> CommittedOutput:
    return CommittedOutput(topics.input, topics, functools.partial(_connect, connection))


class _ImpatientReader(Reader):
    _heard_at = 0.0

    def buffer(self, topic: str, starts: dict[int, int]) -> Any:
        self._heard_at = time.monotonic()
        return super().buffer(topic, starts)

    def fill(self, buffer: Buffer, needed: int) -> None:
        before, asked_at = buffer.queues[needed].fetched_to, time.monotonic()
        super().fill(buffer, needed)
        if buffer.queues[needed].fetched_to > before:
            self._heard_at = time.monotonic()
        elif asked_at - self._heard_at > _PATIENCE_SECONDS:
            raise UserError("a broker is away, or a transaction is still open")


@contextlib.contextmanager
def _connect(connection: Connection) -> Iterator[Session]:
    @functools.cache
    def producer() -> Any:
        opened = connection.producer(max_block_ms=1000 * _PATIENCE_SECONDS)
        stack.callback(internals.discard, opened)
        return opened

    def append(place: Place, pair: Pair) -> None:
        key, value = pair
        producer().send(place.topic, value, key, partition=place.partition).get(_PATIENCE_SECONDS)

    with connection.explained(), contextlib.ExitStack() as stack:
        cluster = Cluster(stack.enter_context(contextlib.closing(connection.admin())))
        reader = stack.enter_context(contextlib.closing(_ImpatientReader(connection, cluster)))
        yield Session(cluster, reader, append)
