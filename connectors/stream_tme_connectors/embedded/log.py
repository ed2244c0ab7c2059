"""Reads a store's logs."""

import time
from collections.abc import Callable, Iterator

import msgspec

from stream_tme.rows.block import Record
from stream_tme_connectors.embedded.store import Store
from stream_tme_connectors.service.backend import Committed, Log, Place
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer, Queue
from stream_tme_connectors.snapshots.ledger import Offsets

_LINGER_SECONDS = 0.05
"""Records that trickle in share a commit, which spares the disk."""


def offset_cursor(place: Place) -> str:
    return f"offset/{place.topic}/{place.partition}/"


class StoreLog(Log):
    def __init__(
        self, store: Store, budget: Budget | None = None, check: Callable[[], None] = lambda: None
    ) -> None:
        self._store, self._budget, self._check = store, budget or Budget(), check
        self.reached = {}

    def committed(self, topic: str, partition: int) -> Committed | None:
        found = self._store.cursors(offset_cursor(Place(topic, partition)))
        return msgspec.json.decode(found[""], type=Committed) if found else None

    def scan(self, topic: str, partition: int, start: int) -> Iterator[tuple[int, Record]]:
        end = self._store.ends(topic, [partition])[partition]
        while start < end:
            self._check()
            offsets, records, start = self._store.fetch(Place(topic, partition), start)
            yield from zip(offsets, records, strict=True)
        self.reached[topic, partition] = start

    def buffer(self, topic: str, starts: Offsets) -> Buffer:
        return _StoreBuffer(self._store, topic, starts, self._budget)

    def fill(self, buffer: Buffer, needed: int) -> None:
        self._check()
        buffer.fill(0, needed)


class _StoreBuffer(Buffer):
    def __init__(self, store: Store, topic: str, starts: Offsets, budget: Budget) -> None:
        super().__init__({number: Queue(start) for number, start in starts.items()}, budget)
        self._store, self._topic = store, topic

    def fill(self, timeout_ms: int, needed: int | None = None) -> None:
        with self._store.appended:
            if self._fetch(needed) or not timeout_ms:
                return
            if not self._store.appended.wait(timeout_ms / 1000):
                return
        time.sleep(min(_LINGER_SECONDS, timeout_ms / 1000))
        self._fetch(needed)

    def pass_markers(self) -> None:
        """Every offset of the input holds a record."""

    def _fetch(self, needed: int | None) -> bool:
        """False if nothing came."""
        has_news = False
        for number, queue in self.queues.items():
            while self._has_room(number, needed):
                fetched = self._store.fetch(Place(self._topic, number), queue.fetched_to)
                queue.extend(*fetched)
                has_news |= bool(fetched.records)
                if not fetched.records or number == needed:
                    break
        return has_news
