"""Commits to a store, and keeps its input and output to their size."""

import time
from collections.abc import Mapping

import msgspec

from stream_tme.rows.block import Record
from stream_tme_connectors.embedded.log import offset_cursor
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.service.backend import Committed, Outgoing, Place

LARGEST_BATCH = 2**20

_SLACK = 1 / 32
"""So much more is deleted than must be, so that most commits delete nothing."""


class StoreSink:
    def __init__(self, store: Store, mark: str, retention: int) -> None:
        self._store, self._mark, self._retention = store, mark, retention
        self._needed_from: dict[int, int] = {}

    def largest_batch(self, topic: str) -> int:
        """State is written in parts, so that it need not all be held. Messages stay whole."""
        return LARGEST_BATCH if topic == TOPICS.state else 2**29

    def partitions(self, topic: str) -> int:
        return 1

    def open(self, gained: set[int]) -> None:
        """The folder's lock keeps others out. The last owner may have had a larger retention."""
        if self._prune():
            self._store.shrink()

    def write(
        self, messages: Outgoing, state: Outgoing, receipts: Outgoing, positions: Mapping[int, int]
    ) -> None:
        now = time.time_ns() // 10**6
        records = {
            place: [Record(value, key, now) for key, value in pairs]
            for place, pairs in (messages | state | receipts).items()
            if pairs
        }
        offsets = {
            offset_cursor(Place(TOPICS.input, n)): msgspec.json.encode(Committed(at, self._mark))
            for n, at in positions.items()
        }
        self._store.append(records, offsets)
        self._prune()

    def release(self, positions: Mapping[int, int]) -> None:
        is_first, self._needed_from = not self._needed_from, self._needed_from | dict(positions)
        if self._prune() and is_first:
            self._store.shrink()

    def close(self) -> None:
        pass

    def _prune(self) -> bool:
        """The largest logs lose their oldest records, so that small ones, as of events, last."""
        logs = {at: x for at, x in self._store.extents().items() if at.topic != TOPICS.feedback}
        if sum(each.bytes for each in logs.values()) <= self._retention:
            return False
        room = self._retention * (1 - _SLACK)
        smallest_first = sorted(logs.items(), key=lambda item: item[1].bytes)
        for done, (place, extent) in enumerate(smallest_first):
            if (excess := extent.bytes - (share := int(room / (len(logs) - done)))) > 0:
                is_input = place.topic == TOPICS.input
                before = self._needed_from.get(place.partition, 0) if is_input else extent.end - 1
                self._store.delete(place, excess, before)
            room -= min(extent.bytes, share)
        return True
