# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Each stream's pauses between records, on the clock of their log. In Cython's pure Python mode."""

from typing import Any

import cython
from cython.cimports.libc.math import isnan

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

COLUMNS = 7
HEARD = cython.declare(Index, 0)
"""The log's time at the stream's last record."""
PLACE = cython.declare(Index, 1)
"""How many records the log had had by then."""
PAUSES = cython.declare(Index, 2)
USUAL_PAUSE = cython.declare(Index, 3)
LONGEST_PAUSE = cython.declare(Index, 4)
LONGEST_GAP = cython.declare(Index, 5)
"""In records of other streams."""
IS_SILENT = cython.declare(Index, 6)

INFINITY = cython.declare(cython.double, float("inf"))
FEWEST_PAUSES = cython.declare(cython.double, 30.0)
LEAST_PATIENCE = cython.declare(cython.double, 30.0)
"""Seconds."""
LONG_WEEKEND = cython.declare(cython.double, 4 * 86400.0)


@cython.final
@cython.cclass
class Pauses:
    """It works in the arrays of a `SilenceWatch`."""

    table: Matrix
    latest: Vector
    counted: Vector
    now: float
    next_place: float
    next_time: float
    """No stream is overdue before the log passes one of these two."""

    def __init__(self, watch: Any) -> None:
        self.table, self.latest, self.counted = watch.table, watch.latest, watch.counted
        self.now, self.next_place, self.next_time = self._median(), 0.0, INFINITY

    def run(self, streams: Indices, times: Vector) -> list[tuple[int, int, float]]:
        """Each record that a stream fell silent at, with that stream and the log's time."""
        found: list[tuple[int, int, float]] = []
        for i in range(streams.shape[0]):
            if streams[i] < 0 or isnan(times[i]):
                continue
            self._advance(times[i])
            self._hear(streams[i])
            if self.counted[0] > self.next_place or self.now > self.next_time:
                found += [(i, stream, self.now) for stream in self._fall_silent()]
        return found

    def overdue(self, seconds: float) -> list[int]:
        """The streams that are, if so much time has passed with no record at all."""
        found = []
        for stream in range(self.table.shape[0]):
            if self.now + seconds > self.table[stream, HEARD] + self._patience(stream):
                found.append(stream)
        return found

    def mark_silent(self, streams: list[int]) -> None:
        stream: Index
        for stream in streams:
            self.table[stream, IS_SILENT] = 1

    def time(self) -> float:
        return self.now

    @cython.cfunc
    def _advance(self, time: float) -> cython.void:
        for k in range(self.latest.shape[0] - 1, 0, -1):
            self.latest[k] = self.latest[k - 1] if self.counted[0] else time
        self.latest[0] = time
        self.counted[0] += 1
        self.now = self._median()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _median(self) -> float:
        """Of the five latest times, so that a wrong date or two move nothing."""
        low: float = max(min(self.latest[0], self.latest[1]), min(self.latest[2], self.latest[3]))
        high: float = min(max(self.latest[0], self.latest[1]), max(self.latest[2], self.latest[3]))
        return max(min(low, high), min(max(low, high), self.latest[4]))

    @cython.cfunc
    def _hear(self, stream: Index) -> cython.void:
        pause: float = self.now - self.table[stream, HEARD]
        gap: float = self.counted[0] - self.table[stream, PLACE]
        was_silent: cython.bint = self.table[stream, IS_SILENT] > 0
        self.table[stream, IS_SILENT] = 0
        if (patience := self._patience(stream)) < INFINITY:
            # One long outage must not excuse the next.
            if pause > (most := max(patience, LONG_WEEKEND)):
                pause, gap = most, gap * most / pause
            # Records that come in batches are late by the wall clock, though not by their own.
            pause = max(pause, patience) if was_silent else pause
        if self.table[stream, PLACE]:
            self.table[stream, LONGEST_GAP] = max(self.table[stream, LONGEST_GAP], gap)
        if self.table[stream, PLACE] and pause > 0:
            self.table[stream, PAUSES] += 1
            usual: float = self.table[stream, USUAL_PAUSE]
            self.table[stream, USUAL_PAUSE] += (pause - usual) / self.table[stream, PAUSES]
            self.table[stream, LONGEST_PAUSE] = max(self.table[stream, LONGEST_PAUSE], pause)
        self.table[stream, HEARD], self.table[stream, PLACE] = self.now, self.counted[0]
        self.next_place = min(self.next_place, self._last_place(stream))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _patience(self, stream: Index) -> float:
        if self.table[stream, PAUSES] < FEWEST_PAUSES or self.table[stream, IS_SILENT]:
            return INFINITY
        seconds: float = 2 * self.table[stream, LONGEST_PAUSE]
        return max(seconds + 10 * self.table[stream, USUAL_PAUSE], LEAST_PATIENCE)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _last_place(self, stream: Index) -> float:
        """After a pause of the whole log, each stream gets its turn before it is missed."""
        return self.table[stream, PLACE] + 2 * self.table[stream, LONGEST_GAP] + 8

    @cython.cfunc
    def _fall_silent(self) -> list[int]:
        found = []
        self.next_place = self.next_time = INFINITY
        for stream in range(self.table.shape[0]):
            deadline: float = self.table[stream, HEARD] + self._patience(stream)
            if self.counted[0] <= (place := self._last_place(stream)):
                self.next_place = min(self.next_place, place)
            elif self.now <= deadline:
                self.next_time = min(self.next_time, deadline)
            else:
                self.table[stream, IS_SILENT] = 1
                found.append(stream)
        return found
