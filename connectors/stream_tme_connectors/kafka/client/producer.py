"""A producer that sends many records at once, and whose waits can be watched and ended."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.service.backend import Outgoing

Offsets = Mapping[TopicPartition, OffsetAndMetadata]

# A transaction that follows closely on another is told to wait, and sleeps this long.
_FIRST_BACKOFF_MS = 5
_LAST_BACKOFF_MS = 1000


@dataclass
class TooLarge(Exception):
    """The broker refused a batch of this size."""

    topic: str
    size: int


@dataclass
class TooSlow(Exception):
    """The brokers take the records, but at this rate a commit needs so many seconds."""

    seconds: float


class Producer:
    """One thread sends, and another calls `watch` meanwhile. After any failure, close it."""

    def __init__(
        self, connection: Connection, limits: Mapping[str, int], transactional_id: str | None = None
    ) -> None:
        """`limits` has the largest batch of each topic, in bytes."""
        self._limits = limits
        self._timeout = connection.setting("transaction_timeout_ms") / 1000
        self._first_backoff = connection.settings.get("retry_backoff_ms", _FIRST_BACKOFF_MS)
        config: dict[str, Any] = {"transactional_id": transactional_id}
        if transactional_id is None:
            config = {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        self._client = connection.producer(
            batch_size=min(limits.values(), default=2**14),
            max_block_ms=30_000,
            delivery_timeout_ms=round(1000 * self._timeout) + 120_000,
            **config,
        )
        self._release = internals.releaser(self._client) if transactional_id else lambda: None
        self._deadline, self._awaited = math.inf, ""
        self._bytes = self._arrived = 0
        self._is_throttled = False
        self._advance("the transaction coordinator")

    def close(self) -> None:
        internals.discard(self._client)
        self._release()

    def init_transactions(self) -> None:
        """This fences the id's last producer, and aborts whatever that left open."""
        self._client.init_transactions()

    def send(self, outgoing: Outgoing) -> None:
        """Return once the brokers have every record."""
        with self._timed():
            self._deliver(outgoing)

    def transact(self, outgoing: Outgoing, offsets: Offsets, identity: Any) -> None:
        with self._timed():
            self._client.begin_transaction()
            self._deliver(outgoing)
            self._advance("the group coordinator")
            try:
                self._client.send_offsets_to_transaction(offsets, identity)
            except errors.KafkaError:
                # Left open, it would hold up every reader until it timed out.
                with contextlib.suppress(errors.KafkaError):
                    self._client.abort_transaction()
                raise
            self._advance("the transaction coordinator")
            self._client.commit_transaction()

    def watch(self) -> None:
        """Space out retries while nothing arrives, and raise when time is up."""
        now = time.monotonic()
        quiet = now - self._advanced_at
        backoff = max(self._first_backoff, min(1000 * quiet / 4, _LAST_BACKOFF_MS))
        internals.set_retry_backoff(self._client, backoff)
        self._is_throttled |= internals.is_throttled(self._client)
        if now < self._deadline:
            return
        if self._is_throttled or (self._arrived < self._bytes and quiet < self._timeout / 4):
            raise TooSlow(self._timeout * self._bytes / max(self._arrived, self._bytes / 4, 1))
        # The client itself would wait for ever.
        raise errors.KafkaTimeoutError(f"{self._awaited} did not answer in {self._timeout:g} s")

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        self._advance("the brokers")
        self._deadline, self._is_throttled = time.monotonic() + self._timeout, False
        yield
        self._deadline = math.inf

    def _advance(self, awaited: str) -> None:
        self._awaited, self._advanced_at = awaited, time.monotonic()
        internals.set_retry_backoff(self._client, self._first_backoff)

    def _deliver(self, outgoing: Outgoing) -> None:
        outgoing = {TopicPartition(*at): pairs for at, pairs in outgoing.items() if pairs}
        for place in outgoing:
            self._awaited = f"the topic {place.topic}"
            if place.partition not in self._client.partitions_for(place.topic):
                raise errors.UnknownTopicOrPartitionError(place)
        deliveries = internals.send_batches(self._client, outgoing, self._limits)
        if deliveries is None:
            deliveries = [self._send_one(at, *pair) for at in outgoing for pair in outgoing[at]]
        self._bytes, self._arrived = sum(size for _, size, _ in deliveries), 0
        for place, size, wait in deliveries:
            self._advance(f"partition {place.partition} of {place.topic}")
            try:
                wait()
            except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
                raise TooLarge(place.topic, size) from None
            except errors.KafkaError as error:
                raise errors.KafkaError(f"writing to {self._awaited}: {error}") from error
            self._arrived += size

    def _send_one(
        self, place: TopicPartition, key: bytes | None, value: bytes | None
    ) -> internals.Delivery:
        future = self._client.send(place.topic, value, key, partition=place.partition)
        return place, len(key or b"") + len(value or b""), future.get
