"""Records that have been fetched and not yet taken, in a bounded queue for each partition."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from stream_tme.rows.block import Record
from stream_tme_connectors.service.budget import Budget

NO_EPOCH = -1

_BESIDE_A_RECORD = 300
"""Bytes."""

Runs = list[tuple[int, int]]
"""An order in which to take records: so many from this partition, then so many from that."""


@dataclass(slots=True)
class Queue:
    fetched_to: int
    records: list[Record] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    size: int = 0
    epochs: list[tuple[int, int]] = field(default_factory=list)
    """The first offset fetched of each leader epoch, and that epoch."""
    last_read: tuple[int, int] | None = None
    """The offset and leader epoch of the last record taken."""

    @property
    def position(self) -> int:
        """The offset of the next record to be taken."""
        return self.offsets[0] if self.offsets else self.fetched_to

    def extend(
        self, offsets: list[int], records: list[Record], end: int, epoch: int = NO_EPOCH
    ) -> None:
        if offsets and (not self.epochs or self.epochs[-1][1] != epoch):
            self.epochs.append((offsets[0], epoch))
        self.offsets += offsets
        self.records += records
        self.size += size_of(records)
        self.fetched_to = end


class Buffer(ABC):
    """A partition whose queue is full is not fetched, which is all the back-pressure there is."""

    def __init__(self, queues: Mapping[int, Queue], budget: Budget) -> None:
        self.queues = queues
        self._room = budget.queues / len(queues)

    @abstractmethod
    def fill(self, timeout_ms: int, needed: int | None = None) -> None:
        """Fetch once. The `needed` partition is fetched however full its queue."""

    @abstractmethod
    def pass_markers(self) -> None:
        """Step over the offsets that hold no record."""

    def take(self, runs: Runs) -> list[Record]:
        taken: list[Record] = []
        counts = dict.fromkeys(self.queues, 0)
        for partition, count in runs:
            start = counts[partition]
            taken += self.queues[partition].records[start : start + count]
            counts[partition] += count
        for partition, count in counts.items():
            queue = self.queues[partition]
            if count:
                last = queue.offsets[count - 1]
                queue.last_read = last, next(e for at, e in reversed(queue.epochs) if at <= last)
            queue.size -= size_of(queue.records[:count])
            del queue.records[:count], queue.offsets[:count]
        return taken

    def positions(self, partitions: Iterable[int]) -> dict[int, int]:
        return {partition: self.queues[partition].position for partition in partitions}

    def _has_room(self, partition: int, needed: int | None) -> bool:
        queue = self.queues[partition]
        return (
            queue.size + _BESIDE_A_RECORD * len(queue.records) < self._room or partition == needed
        )


def size_of(records: list[Record]) -> int:
    return sum([len(record.value or b"") for record in records])
