"""Records that have been fetched and not yet taken, in a bounded queue for each partition."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition, errors

from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.topics import Cluster

FETCHING = {
    # A partition that is resumed waits for the fetch in flight, so fetches must not linger.
    "fetch_max_wait_ms": 200,
    "max_partition_fetch_bytes": 4 * 2**20,
    "fetch_max_bytes": 16 * 2**20,
    "max_poll_records": 50_000,
}
_FULL_RECORDS = 100_000
_FULL_BYTES = 16 * 2**20

Runs = list[tuple[int, int]]
"""An order in which to take records: so many from this partition, then so many from that."""


@dataclass(slots=True)
class Queue:
    fetched_to: int
    records: list[Record] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    size: int = 0

    @property
    def position(self) -> int:
        """The offset of the next record to be taken."""
        return self.offsets[0] if self.offsets else self.fetched_to


class Inbox:
    """A partition whose queue is full is paused, which is all the back-pressure there is."""

    def __init__(
        self, consumer: Any, cluster: Cluster, topic: str, starts: Mapping[int, int]
    ) -> None:
        self.queues = {partition: Queue(start) for partition, start in starts.items()}
        self._consumer, self._cluster, self._topic = consumer, cluster, topic
        for partition, start in starts.items():
            consumer.seek(TopicPartition(topic, partition), start)

    def fill(self, timeout_ms: int, needed: int | None = None) -> None:
        """Fetch once. The `needed` partition is fetched however full its queue."""
        shares = len(self.queues)
        for partition, queue in self.queues.items():
            full = (
                len(queue.records) * shares >= _FULL_RECORDS or queue.size * shares >= _FULL_BYTES
            )
            throttle = (
                self._consumer.pause if full and partition != needed else self._consumer.resume
            )
            throttle(TopicPartition(self._topic, partition))
        try:
            fetched = self._consumer.poll(timeout_ms=timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            self._skip_deleted(error)
            return
        for place, records in fetched.items():
            queue, source = self.queues[place.partition], f"{place.topic}:{place.partition}:"
            added = [
                Record(each.value, each.key, each.timestamp, f"{source}{each.offset}")
                for each in records
            ]
            queue.records += added
            queue.offsets += [each.offset for each in records]
            queue.size += _size(added)
            queue.fetched_to = records[-1].offset + 1

    def pass_markers(self) -> None:
        """Catch up with the consumer, which steps over transaction markers and aborted records."""
        for partition, queue in self.queues.items():
            position = self._consumer.position(TopicPartition(self._topic, partition), timeout_ms=0)
            queue.fetched_to = max(queue.fetched_to, position or 0)

    def take(self, runs: Runs) -> list[Record]:
        taken: list[Record] = []
        counts = dict.fromkeys(self.queues, 0)
        for partition, count in runs:
            start = counts[partition]
            taken += self.queues[partition].records[start : start + count]
            counts[partition] += count
        for partition, count in counts.items():
            queue = self.queues[partition]
            queue.size -= _size(queue.records[:count])
            del queue.records[:count], queue.offsets[:count]
        return taken

    def positions(self, partitions: Iterable[int]) -> dict[int, int]:
        return {partition: self.queues[partition].position for partition in partitions}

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
        self.queues[place.partition].fetched_to = first


def _size(records: list[Record]) -> int:
    return sum([len(record.value or b"") for record in records])
