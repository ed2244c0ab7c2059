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
    compared: Matrix
    """A ring of the last segments, with NaN for each variable that was left out of them."""
    apart: Matrix
    """Their squared distances from each segment of the past. Each serves several stretches."""
    squares: Vector
    nearest: Vector
    length: Index
    floor: float

    def __init__(self, model: Any, recent: Any, row: Any) -> None:
        self.row, self.joint, self.is_input = row.readings, row.joint, row.is_input
        self.segment, self.segments, self.alarm = recent.segment, recent.segments, recent.alarm
        self.latest, self.oddness = recent.joint, recent.oddness
        self.low, self.high = model.marginals.low, model.marginals.high
        self.length, self.floor = tuning.SEGMENT, tuning.LEAST_STRETCH_DISTANCE
        self.compared = np.empty(recent.segments.shape[::-1])

    def heed(self, yardstick: Any) -> None:
        self.past = yardstick.segments
        self.compared[:, :] = INFINITY
        self.apart = np.empty((self.segments.shape[1], self.past.shape[1]))
        stretches = max(self.past.shape[1] - self.segments.shape[1] + 1, 0)
        self.squares = np.empty(stretches)
        self.nearest = np.empty(min(tuning.NEIGHBOURS, stretches))

    def run(self, seq: Index) -> None:
        self._add_to_segment()
        self.joint[SEQUENCE] = self.latest[SEQUENCE, 0]
        if (seq + 1) % self.length == 0:
            self._end_segment()
            self.squares[:] = 0.0
            sound: Index = 0
            for k in range(self.segments.shape[1]):
                sound += self._add_sound(k, ((seq + 1) // self.length + k) % self.apart.shape[0])
            self.joint[SEQUENCE] = self.oddness[1] = self._distance(sound)
            if broken := self._add_broken():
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
    def _add_sound(self, k: Index, place: Index) -> Index:
        """Add segment k to the distance from each stretch of the past. Gives its terms' count."""
        count: Index = 0
        is_known: cython.bint = True
        for j in range(self.row.shape[0]):
            mean: float = self.segments[j, k] if self._counts(j, k) and not self.alarm[j] else NAN
            known: float = self.compared[place, j]
            is_known &= mean == known or (isnan(mean) and isnan(known))
            self.compared[place, j], count = mean, count + (not isnan(mean))
        if not is_known:
            self.apart[place, :] = 0.0
            for j in range(self.row.shape[0]):
                if not isnan(self.compared[place, j]):
                    self._add_squares(self.apart[place], j, k, 0)
        for stretch in range(self.squares.shape[0]):
            self.squares[stretch] += self.apart[place, stretch + k]
        return count

    @cython.cfunc
    def _add_broken(self) -> Index:
        """The same, for the variables that are in alarm."""
        count: Index = 0
        for j in range(self.row.shape[0]):
            for k in range(self.segments.shape[1] if self.alarm[j] else 0):
                if self._counts(j, k):
                    self._add_squares(self.squares, j, k, k)
                    count += 1
        return count

    @cython.cfunc
    @cython.exceptval(check=False)
    def _counts(self, j: Index, k: Index) -> cython.bint:
        """Segments count in pairs, for one alone is no stretch."""
        is_read: cython.bint = not isnan(self.segments[j, k] + self.segments[j, k ^ 1])
        return is_read and self.high[j] > self.low[j] and not self.is_input[j]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_squares(self, sums: Vector, j: Index, k: Index, first: Index) -> cython.void:
        """Of segment k's distances from those of the past, from the `first` on."""
        mean, per_span = self.segments[j, k], 1 / (self.high[j] - self.low[j])
        for place in range(sums.shape[0]):
            distance: float = (self.past[j, first + place] - mean) * per_span
            sums[place] += distance * distance

    @cython.cfunc
    def _distance(self, terms: Index) -> float:
        if not (terms and self.nearest.shape[0]):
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
