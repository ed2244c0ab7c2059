# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""How far inputs are beyond what was learnt, and what that allows. In Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Flags = cython.typedef(cython.uchar[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

JUMP = cython.declare(Index, statistics.JUMP)


@cython.final
@cython.cclass
class InputRanges:
    """Fills a row of `Scores.slack`, by which the limits of the other variables widen."""

    row: Vector
    ratios: Matrix
    distrusted: Flags
    is_input: Flags
    excess: Vector
    rows_beyond: Vector
    rows_unexplained: Vector

    readings: Matrix
    resting: Vector
    low: Vector
    high: Vector
    scale: Vector
    columns: Indices
    places: Indices
    slopes: Matrix

    slack: Matrix
    departures: list[tuple[int, int]]
    kept: float
    freak: float
    widening: float
    noteworthy: float
    together: float
    run_length: Index

    def __init__(self, yardstick: Any, recent: Any, row: Any, scores: Any) -> None:
        allowances, self.readings = yardstick.allowances, recent.readings
        self.row, self.ratios = row.readings, row.ratios
        self.distrusted, self.is_input = row.distrusted, row.is_input
        self.excess, self.rows_beyond = allowances.excess, allowances.rows_beyond
        self.rows_unexplained = allowances.rows_unexplained
        model, each = yardstick.model, yardstick.model.marginals
        self.low, self.high, self.scale = each.low, each.high, each.scale
        self.columns = model.columns
        self.places, self.slopes = model.inputs.places, model.inputs.slopes
        resting = np.full(len(each.low), np.nan)
        resting[model.columns[model.inputs.places]] = model.inputs.resting
        self.resting = resting
        self.slack, self.departures = scores.slack, scores.departures
        self.kept, self.freak = 1 - tuning.SLOW_WEIGHT, tuning.FREAK
        self.widening, self.noteworthy = tuning.WIDENING, tuning.NOTEWORTHY_EXCESS
        self.run_length, self.together = tuning.RUN, tuning.TOGETHER

    def run(self, i: Index) -> None:
        for j in range(self.row.shape[0]):
            if not self.is_input[j]:
                self.rows_unexplained[j] = 0
            elif not isnan(self.row[j] - self.low[j]):
                self._follow(i, j)
            else:
                self.excess[j] *= self.kept
                self.rows_unexplained[j] = self.distrusted[j] = 0
        for k in range(self.places.shape[0]):
            j = self.columns[self.places[k]]
            if deviations := self.widening * self.excess[j] / self.scale[j]:
                for place in range(self.columns.shape[0]):
                    other = self.columns[place]
                    self.slack[i, other] += deviations * self.slopes[place, k] * self.scale[other]

    @cython.cfunc
    def _follow(self, i: Index, j: Index) -> cython.void:
        span: float = self.high[j] - self.low[j]
        beyond: float = max(self.row[j] - self.high[j], self.low[j] - self.row[j], 0.0)
        self._announce(i, j, beyond, self.noteworthy * span)
        # A constant has no slopes, and a freak reading may be junk.
        self.distrusted[j] = beyond > self.freak * span
        is_unexplained: cython.bint = self.distrusted[j] or fabs(self.row[j] - self.resting[j]) > 0
        move: float = fabs(self.row[j] - self.readings[j, 1])
        rows: float = self.rows_unexplained[j]
        if is_unexplained:
            self.rows_unexplained[j] = 1 if rows < 0 or move > span / 2 else rows + 1
        else:
            self.rows_unexplained[j] = -self.together if rows > 0 else min(rows + 1, 0.0)
        if move > 0 and fabs(self.ratios[j, JUMP]) > 1:
            beyond = max(beyond, min(move, span))
        faded: float = self.kept * self.excess[j] if self.excess[j] > 1e-3 * span else 0.0
        self.excess[j] = faded if self.distrusted[j] else max(beyond, faded)

    @cython.cfunc
    def _announce(self, i: Index, j: Index, beyond: float, noteworthy: float) -> cython.void:
        """After a run of rows, and not again until it has been back for a while."""
        if beyond > noteworthy:
            self.rows_beyond[j] += 1
            if self.rows_beyond[j] == self.run_length:
                self.departures.append((i, j))
        elif self.rows_beyond[j] < self.run_length or self.excess[j] <= noteworthy / 10:
            self.rows_beyond[j] = 0
