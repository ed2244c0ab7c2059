"""The order in which to take records from several partitions: by event time."""

from collections import deque
from collections.abc import Callable, Mapping
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stream_tme.rows.block import Record
from stream_tme_connectors.service.buffer import Queue, Runs

_LOOKAHEAD = 33
_LAGGARD_WAITS = 15
_UNDATED = -(2**62)

Times = NDArray[np.int64]


class Merge:
    """A record goes when every other partition has a later one queued, or has nothing to offer.

    A partition with a backlog is always waited for. An empty one holds a record up for `wait`
    seconds if it is idle, and for longer if records still trickle in with earlier times.
    """

    def __init__(
        self, times_of: Callable[[list[Record]], Times], lateness: float, wait: float
    ) -> None:
        self._times_of, self._lateness, self._wait = times_of, round(lateness * 1e9), wait
        self._times: dict[int, Times] = {}
        self._ends: deque[tuple[float, Mapping[int, int]]] = deque()

    def see_ends(self, ends: Mapping[int, int], now: float) -> None:
        """Note where the logs ended at this time, in seconds."""
        self._ends.append((now, ends))
        while len(self._ends) > 1 and now - self._ends[1][0] >= _LAGGARD_WAITS * self._wait:
            self._ends.popleft()

    def next(self, queues: Mapping[int, Queue], most: int) -> Runs:
        """The records that may go now. The caller must take them from the queues."""
        allowed = self._allowed(queues)
        if allowed is None:
            return []
        ranks = {
            partition: self._ranks(partition, queue, most)
            for partition, queue in queues.items()
            if queue.records
        }
        if not ranks:
            return []
        partitions = np.repeat(list(ranks), [len(each) for each in ranks.values()])
        order = partitions[np.argsort(np.concatenate(list(ranks.values())), kind="stable")][:most]
        for partition in ranks:
            places = np.flatnonzero(order == partition)
            ready = int(np.searchsorted(queues[partition].offsets[:most], allowed[partition]))
            if len(places) > ready:
                order = order[: places[ready]]
            elif len(places) == len(queues[partition].records):
                # What this partition brings next may be earlier than all the rest.
                order = order[: places[-1] + 1]
        for partition in ranks:
            self._times[partition] = self._times[partition][np.count_nonzero(order == partition) :]
        return [(partition, len(list(run))) for partition, run in groupby(order.tolist())]

    def _allowed(self, queues: Mapping[int, Queue]) -> Mapping[int, int] | None:
        """The offsets below which records need wait no longer for the empty partitions."""
        empty = [partition for partition, queue in queues.items() if not queue.records]
        if not empty:
            return {partition: queue.fetched_to for partition, queue in queues.items()}
        earlier = self._ends_before(self._wait)
        if earlier is None:
            return None
        latest = self._ends[-1][1]
        if any(queues[partition].fetched_to < latest[partition] for partition in empty):
            return None
        if all(queues[partition].fetched_to <= earlier[partition] for partition in empty):
            return earlier
        return self._ends_before(_LAGGARD_WAITS * self._wait)

    def _ends_before(self, seconds: float) -> Mapping[int, int] | None:
        older = (ends for when, ends in reversed(self._ends) if self._ends[-1][0] - when >= seconds)
        return next(older, None)

    def _ranks(self, partition: int, queue: Queue, most: int) -> Times:
        """Times that never fall, for the first records of a queue."""
        known = self._times.get(partition, np.empty(0, np.int64))
        if undated := queue.records[len(known) : most + _LOOKAHEAD]:
            known = np.concatenate([known, np.maximum(self._times_of(undated), _UNDATED)])
        times = self._times[partition] = known
        # A record dated far ahead would block its partition, so it goes with those that follow it.
        padded = np.pad(times[: most + _LOOKAHEAD], (0, _LOOKAHEAD), mode="edge")
        following = sliding_window_view(padded[1:], _LOOKAHEAD)[:most]
        typical = np.partition(following, _LOOKAHEAD // 2, axis=1)[:, _LOOKAHEAD // 2]
        own = times[:most]
        astray = (typical != _UNDATED) & (own - self._lateness > typical)
        return np.maximum.accumulate(np.where(astray, _UNDATED, own))
