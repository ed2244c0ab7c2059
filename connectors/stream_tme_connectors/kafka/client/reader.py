"""Reads topics apart from the group."""

from collections.abc import Callable, Iterator, Mapping

from kafka import TopicPartition, errors

from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.client.buffer import FetchBuffer, fetching
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.schema_registry import Deserializer
from stream_tme_connectors.service.backend import Committed, Log
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer

_POLL_MS = 50


class Reader(Log):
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
        settings = fetching(self._budget) | {"fetch_max_wait_ms": 10}
        self._consumer = connection.consumer(group_id=group, **settings)
        self.reached = {}

    def close(self) -> None:
        self._consumer.close(timeout_ms=0)

    def committed(self, topic: str, partition: int) -> Committed | None:
        """The group's offset, once any transaction that is about to move it has ended."""
        while True:
            self._check()
            try:
                place = TopicPartition(topic, partition)
                found = self._consumer.committed(place, metadata=True, timeout_ms=1000)
            except errors.KafkaTimeoutError:
                continue
            return None if found is None else Committed(found.offset, found.metadata)

    def scan(self, topic: str, partition: int, start: int) -> Iterator[tuple[int, Record]]:
        """It ends once the transactions that are open now have ended."""
        end = self._cluster.ends(topic, [partition], settled=False)[partition]
        if start < end:
            start = max(start, self._cluster.beginnings(topic, [partition])[partition])
            buffer = self.buffer(topic, {partition: start})
            queue = buffer.queues[partition]
            while (start := queue.position) < end:
                self.fill(buffer, partition)
                offsets = list(queue.offsets)
                yield from zip(offsets, buffer.take([(partition, len(offsets))]), strict=True)
        self.reached[topic, partition] = start

    def buffer(self, topic: str, starts: dict[int, int]) -> FetchBuffer:
        """It replaces the one before."""
        self._consumer.assign([TopicPartition(topic, partition) for partition in starts])
        deserializer = self._deserializers.get(topic)
        return FetchBuffer(self._consumer, self._cluster, topic, starts, self._budget, deserializer)

    def fill(self, buffer: Buffer, needed: int) -> None:
        self._check()
        buffer.fill(_POLL_MS, needed)
        buffer.pass_markers()
