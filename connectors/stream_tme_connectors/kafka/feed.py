"""Sends records to a topic, in order and in bounded memory."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

from kafka import errors

from stream_tme.rows.block import Record
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.internals import discard
from stream_tme_connectors.kafka.topics import largest_batch
from stream_tme_connectors.service.routing import partition_of

_SENDING = {"linger_ms": 5, "delivery_timeout_ms": 60_000}
_BATCH_BYTES = 2**18
_PENDING_RECORDS = 5000
_PENDING_BYTES = 8 * 2**20


def feed(
    connection: Connection,
    topic: str,
    records: Iterable[Record],
    partitions: int = 1,
    replication_factor: int | None = None,
) -> int:
    """Create the topic if need be, send the records, and say how many. Raises `UserError`."""
    with connection.explained(), contextlib.ExitStack() as stack:
        with connection.admin() as admin:
            cluster = Cluster(admin, replication_factor)
            partitions = cluster.ensure(topic, partitions)
            batch_size = min(_BATCH_BYTES, largest_batch(cluster, topic, {}))
        producer = connection.producer(batch_size=batch_size, **_SENDING)
        stack.callback(discard, producer)
        pending: list[Any] = []
        stack.callback(_confirm, pending)
        sent = size = 0
        for sent, record in enumerate(records, 1):
            partition = partition_of(record.key, partitions)
            try:
                pending.append(producer.send(topic, record.value, record.key, partition=partition))
            except errors.MessageSizeTooLargeError:
                raise UserError(
                    f"record {sent:,} is larger than Kafka accepts; those before it were sent"
                ) from None
            size += len(record.value or b"")
            # The producer would buffer without limit, and tells of a failure only when asked.
            if len(pending) >= _PENDING_RECORDS or size >= _PENDING_BYTES or pending[0].failed():
                _confirm(pending)
                size = 0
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


def _confirm(pending: list[Any]) -> None:
    try:
        for future in pending:
            future.get()
    finally:
        pending.clear()
