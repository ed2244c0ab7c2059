# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Has the latest stretch of rows been seen before? In Cython's pure Python mode.

A stretch is a few segments, each the means of a few rows, in units of each variable's range. Its
distance to the nearest stretches of the past is a left matrix profile, of a coarse series.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import isnan, log

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
INFINITY = cython.declare(cython.double, float("inf"))
SEQUENCE = cython.declare(Index, statistics.SEQUENCE)


@cython.final
@cython.cclass
class Sequence:
    """Fills in its place among a `Row`'s joint statistics. It changes once in each segment."""

    row: Vector
    is_input: cython.uchar[::1]
    joint: Vector
    segment: Matrix
    segments: Matrix
    latest: Matrix
    oddness: Vector
    alarm: Vector
    past: Matrix
    low: Vector
    high: Vector
    squares: Vector
    nearest: Vector
    length: Index
    floor: float

    def __init__(self, yardstick: Any, recent: Any, row: Any) -> None:
        self.row, self.joint, self.past = row.readings, row.joint, yardstick.segments
        self.segment, self.segments, self.alarm = recent.segment, recent.segments, recent.alarm
        self.latest, self.oddness, self.is_input = recent.joint, recent.oddness, row.is_input
        self.low, self.high = yardstick.model.marginals.low, yardstick.model.marginals.high
        stretches = max(self.past.shape[1] - self.segments.shape[1] + 1, 0)
        self.squares = np.empty(stretches)
        self.nearest = np.empty(min(tuning.NEIGHBOURS, stretches))
        self.length, self.floor = tuning.SEGMENT, tuning.LEAST_STRETCH_DISTANCE

    def run(self, seq: Index) -> None:
        self._add_to_segment()
        self.joint[SEQUENCE] = self.latest[SEQUENCE, 0]
        if (seq + 1) % self.length == 0:
            self._end_segment()
            self.squares[:] = 0.0
            sound: Index = self._add_variables(False)
            self.joint[SEQUENCE] = self.oddness[1] = self._distance(sound)
            if broken := self._add_variables(True):
                self.oddness[1] = self._distance(sound + broken)

    @cython.cfunc
    def _add_to_segment(self) -> cython.void:
        for j in range(self.row.shape[0]):
            if not isnan(reading := self.row[j]):
                if self.alarm[j] == 0:
                    # One spike must not make a whole stretch strange.
                    span = self.high[j] - self.low[j]
                    reading = min(max(reading, self.low[j] - span), self.high[j] + span)
                self.segment[j, 0] += reading
                self.segment[j, 1] += 1

    @cython.cfunc
    def _end_segment(self) -> cython.void:
        last = self.segments.shape[1] - 1
        for j in range(self.row.shape[0]):
            for k in range(last):
                self.segments[j, k] = self.segments[j, k + 1]
            count = self.segment[j, 1]
            self.segments[j, last] = self.segment[j, 0] / count if count else NAN
            self.segment[j, 0] = self.segment[j, 1] = 0.0

    @cython.cfunc
    def _add_variables(self, in_alarm: cython.bint) -> Index:
        """To the squared distance from each stretch of the past. Gives the number of terms."""
        count: Index = 0
        for j in range(self.row.shape[0] if self.squares.shape[0] else 0):
            is_compared: cython.bint = self.high[j] > self.low[j] and not self.is_input[j]
            if is_compared and (self.alarm[j] > 0) == in_alarm:
                for k in range(0, self.segments.shape[1], 2):
                    if not isnan(self.segments[j, k] + self.segments[j, k + 1]):
                        self._add_squares(j, k)
                        count += 2
        return count

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_squares(self, j: Index, k: Index) -> cython.void:
        """Of two segments at once, which halves the passes over the sums."""
        first, second = self.segments[j, k], self.segments[j, k + 1]
        per_span = 1 / (self.high[j] - self.low[j])
        if not cython.compiled:
            past = self.past[j, k : k + len(self.squares) + 1]
            self.squares += np.square((past[:-1] - first) * per_span) + np.square(
                (past[1:] - second) * per_span
            )
            return
        for stretch in range(self.squares.shape[0]):
            a: float = (self.past[j, stretch + k] - first) * per_span
            b: float = (self.past[j, stretch + k + 1] - second) * per_span
            self.squares[stretch] += a * a + b * b

    @cython.cfunc
    def _distance(self, terms: Index) -> float:
        if not terms:
            return NAN
        count = self.nearest.shape[0]
        self.nearest[:] = INFINITY
        for stretch in range(self.squares.shape[0]):
            square: float = self.squares[stretch]
            for rank in range(count if square < self.nearest[count - 1] else 0):
                held = self.nearest[rank]
                self.nearest[rank], square = min(held, square), max(held, square)
        total: float = 0.0
        for rank in range(count):
            total += self.nearest[rank]
        return log(min(total / (terms * count), 1e100) + self.floor)
