"""The service's buffer, filled by a consumer."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition, errors

from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.internals import (
    fetch_whole_batches,
    release_fetched,
    unpack,
)
from stream_tme_connectors.schema_registry import Deserializer, RegistryUnavailable
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer, Queue

_BACKLOG_BYTES = 2**20
_REGISTRY_RETRY_SECONDS = 2.0
_REGISTRY_REMINDER_SECONDS = 60.0


@dataclass(slots=True)
class _Queue(Queue):
    packed: deque[Any] = field(default_factory=deque)
    """Batches beyond `fetched_to`, which wait for room."""
    retry_at: float = 0.0
    """When to ask again for the schema that the first of `packed` needs; 0 if it needs none."""

    @property
    def can_unpack(self) -> bool:
        return bool(self.packed) and time.monotonic() >= self.retry_at

    def unpack_one(self, deserializer: Deserializer | None = None) -> None:
        """If it raises `RegistryUnavailable`, nothing has changed."""
        batch = self.packed[0]
        offsets, records = unpack(batch, self.fetched_to)
        if deserializer is not None:
            records = deserializer.deserialize(records)
        self.packed.popleft()
        self.extend(offsets, records, batch.offset + 1, batch.leader_epoch)


class FetchBuffer(Buffer):
    """A partition whose queue is full is paused."""

    queues: Mapping[int, _Queue]

    def __init__(
        self,
        consumer: Any,
        cluster: Cluster,
        topic: str,
        starts: Mapping[int, int],
        budget: Budget,
        deserializer: Deserializer | None = None,
    ) -> None:
        super().__init__({number: _Queue(start) for number, start in starts.items()}, budget)
        self._consumer, self._cluster, self._topic = consumer, cluster, topic
        self._deserializer, self._remind_at = deserializer, 0.0
        fetch_whole_batches(consumer)
        release_fetched(consumer)
        for partition, start in starts.items():
            consumer.seek(TopicPartition(topic, partition), start)

    def fill(self, timeout_ms: int, needed: int | None = None) -> None:
        for partition, queue in self.queues.items():
            has_room = not queue.packed and self._has_room(partition, needed)
            throttle = self._consumer.resume if has_room else self._consumer.pause
            throttle(TopicPartition(self._topic, partition))
        can_unpack = (
            self._has_room(n, needed) for n, queue in self.queues.items() if queue.can_unpack
        )
        if self._poll(0 if any(can_unpack) else timeout_ms) >= _BACKLOG_BYTES:
            # A poll that had to wait sends no next fetch. This one does, to arrive as we work.
            self._poll(0)
        try:
            for partition, queue in self.queues.items():
                while queue.can_unpack and self._has_room(partition, needed):
                    queue.unpack_one(self._deserializer)
                    if queue.retry_at:
                        queue.retry_at = self._remind_at = 0.0
                        logs.info("the schema registry answers again", partition=partition)
        except RegistryUnavailable as error:
            queue.retry_at = (now := time.monotonic()) + _REGISTRY_RETRY_SECONDS
            if now >= self._remind_at:
                self._remind_at = now + _REGISTRY_REMINDER_SECONDS
                logs.warning("input waits for the schema registry", cause=str(error))

    def pass_markers(self) -> None:
        """Catch up with the consumer, which steps over transaction markers and aborted records."""
        for partition, queue in self.queues.items():
            if not queue.packed:
                place = TopicPartition(self._topic, partition)
                position = self._consumer.position(place, timeout_ms=0)
                queue.fetched_to = max(queue.fetched_to, position or 0)

    def _poll(self, timeout_ms: int) -> int:
        """Says how many bytes came."""
        try:
            fetched = self._consumer.poll(timeout_ms=timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            self._skip_deleted(error)
            return 0
        for place, batches in fetched.items():
            self.queues[place.partition].packed += batches
        return sum(batch.serialized_value_size for each in fetched.values() for batch in each)

    def _skip_deleted(self, error: Exception) -> None:
        ((place, wanted),) = error.args[0].items()
        first = self._cluster.beginnings(place.topic, [place.partition])[place.partition]
        if wanted >= first:
            # The log has shrunk. Recovery knows what to do about that.
            raise error
        logs.error(
            "input was deleted before it could be read; carrying on from the oldest record left",
            topic=place.topic,
            partition=place.partition,
            first_lost=wanted,
            offsets_lost=first - wanted,
        )
        self._consumer.seek(place, first)
        if not (queue := self.queues[place.partition]).packed:
            queue.fetched_to = first


def fetching(budget: Budget) -> dict[str, int]:
    """A consumer's settings."""
    return {
        # A partition that is resumed waits for the fetch in flight, so fetches must not linger.
        "fetch_max_wait_ms": 400,
        "max_partition_fetch_bytes": budget.fetch // 4,
        "fetch_max_bytes": budget.fetch,
        "max_poll_records": 50_000,
    }
