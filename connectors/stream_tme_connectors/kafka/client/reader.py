"""Reads topics apart from the group."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from kafka import TopicPartition, errors

from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.client.budget import Budget
from stream_tme_connectors.kafka.client.buffer import FetchBuffer
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.schema_registry import Deserializer
from stream_tme_connectors.snapshots.envelope import Pair

_POLL_MS = 50


class Reader:
    """Its calls wait as long as it takes, and meanwhile call `check`, which may raise."""

    def __init__(
        self,
        connection: Connection,
        cluster: Cluster,
        group: str | None = None,
        check: Callable[[], None] = lambda: None,
        deserializers: Mapping[str, Deserializer | None] | None = None,
        budget: Budget | None = None,
    ) -> None:
        self._deserializers, self._budget = deserializers or {}, budget or Budget()
        self._cluster, self._check = cluster, check
        fetching = self._budget.fetching | {"fetch_max_wait_ms": 10}
        self._consumer = connection.consumer(group_id=group, **fetching)
        self.reached: dict[TopicPartition, int] = {}
        """Where the last whole read of each partition ended."""

    def close(self) -> None:
        self._consumer.close(timeout_ms=0)

    def committed(self, topic: str, partition: int) -> Any:
        """The group's offset, once any transaction that is about to move it has ended."""
        while True:
            self._check()
            try:
                place = TopicPartition(topic, partition)
                return self._consumer.committed(place, metadata=True, timeout_ms=1000)
            except errors.KafkaTimeoutError:
                continue

    def read(self, topic: str, partition: int, *, again: bool = True) -> Iterator[Pair]:
        """All that is committed, once open transactions end. Unless `again`, only what is new."""
        start = 0 if again else self.reached.get(TopicPartition(topic, partition), 0)
        return ((record.key, record.value) for _, record in self.scan(topic, partition, start))

    def scan(self, topic: str, partition: int, start: int) -> Iterator[tuple[int, Record]]:
        """The same from an offset on, with each record's offset."""
        end = self._cluster.ends(topic, [partition], settled=False)[partition]
        if start < end:
            start = max(start, self._cluster.beginnings(topic, [partition])[partition])
            buffer = self.buffer(topic, {partition: start})
            queue = buffer.queues[partition]
            while (start := queue.position) < end:
                self.fill(buffer, partition)
                offsets = list(queue.offsets)
                yield from zip(offsets, buffer.take([(partition, len(offsets))]), strict=True)
        self.reached[TopicPartition(topic, partition)] = start

    def buffer(self, topic: str, starts: dict[int, int]) -> FetchBuffer:
        """It replaces the one before."""
        self._consumer.assign([TopicPartition(topic, partition) for partition in starts])
        deserializer = self._deserializers.get(topic)
        return FetchBuffer(self._consumer, self._cluster, topic, starts, self._budget, deserializer)

    def fill(self, buffer: FetchBuffer, needed: int) -> None:
        self._check()
        buffer.fill(_POLL_MS, needed)
        buffer.pass_markers()
