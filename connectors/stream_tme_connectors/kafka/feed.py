"""Sends records to a topic, in order and in bounded memory."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

from kafka import errors

from stream_tme.rows.block import Record
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.connection import Connection
from stream_tme_connectors.kafka.letters import partition_of
from stream_tme_connectors.kafka.sender import discard
from stream_tme_connectors.kafka.topics import Cluster

_SENDING = {"linger_ms": 5, "batch_size": 2**18, "delivery_timeout_ms": 30_000}
_PENDING_RECORDS = 5000
_PENDING_BYTES = 8 * 2**20


def feed(connection: Connection, topic: str, records: Iterable[Record], partitions: int = 1) -> int:
    """Create the topic if need be, send the records, and say how many. Raises `UserError`."""
    with connection.explained():
        with contextlib.closing(connection.admin()) as admin:
            cluster = Cluster(admin)
            partitions = cluster.ensure(topic, partitions)
            batch_size = min(_SENDING["batch_size"], cluster.largest_batch(topic))
        producer = connection.producer(**_SENDING | {"batch_size": batch_size})
        pending: list[tuple[str, Any]] = []
        sent = size = 0
        try:
            for record in records:
                partition = partition_of(record.key, partitions)
                with _naming(record.source):
                    future = producer.send(topic, record.value, record.key, partition=partition)
                pending.append((record.source, future))
                sent, size = sent + 1, size + len(record.value or b"")
                # The producer would buffer without limit, and tells of failure only when asked.
                if (
                    len(pending) >= _PENDING_RECORDS
                    or size >= _PENDING_BYTES
                    or pending[0][1].failed()
                ):
                    _confirm(pending)
                    size = 0
        except errors.KafkaError:
            pending.clear()
            raise
        finally:
            try:
                _confirm(pending)
            finally:
                discard(producer)
    return sent


def paced(records: Iterable[Record], rate: float) -> Iterator[Record]:
    """At most `rate` a second. Time lost to a slow source is not made up for in a burst."""
    due = time.monotonic()
    for record in records:
        now = time.monotonic()
        if due > now:
            time.sleep(due - now)
        due = max(due, now - 0.1) + 1 / rate
        yield record


def _confirm(pending: list[tuple[str, Any]]) -> None:
    waiting, pending[:] = pending[:], []
    for source, future in waiting:
        if not future.succeeded():
            with _naming(source):
                future.get()


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except errors.MessageSizeTooLargeError:
        raise UserError(
            f"{source} is larger than Kafka accepts; those before it were sent"
        ) from None
