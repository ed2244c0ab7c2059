# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""The loops over rows that a step takes, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Singles = cython.typedef(cython.float[:, ::1])
Doubles = cython.typedef(cython.double[:, ::1])
Real = cython.fused_type(cython.float, cython.double)

_LONGEST = cython.declare(cython.double, 1.9999)
"""Of the moves. It is a factor of 40,000."""
_SINGLE_CONDITION = cython.declare(cython.double, 1e4)
"""The mean variance over the ridge. Beyond it, the rounding of float32 may hide the solution."""


@cython.final
@cython.cclass
class Reweighting:
    """Moves the `weights` in place. Rows that have none begin with the mean of the others.

    A row at the origin gets 0.
    A move is measured as 2 (f − 1) / (f + 1) for a factor f, which is nearly its logarithm.
    """

    n = cython.declare(Index, visibility="readonly")
    """How many rows are off the origin, or 0 if no weight is known."""
    stride = cython.declare(cython.double, visibility="readonly")
    """The root mean square of the last plain move."""
    rows: Singles
    scaled: object
    singles: Singles
    doubles: Doubles
    is_single: cython.bint
    """Which of the two is a view of `scaled`."""
    weights: Vector
    squares: Vector
    factors: Vector
    moves: Vector
    """The last plain ones."""
    steps: Vector
    """The last that were taken."""

    def __init__(self, rows: Any, weights: Any, squares: Any) -> None:
        self.rows, self.weights, self.squares = rows, weights, squares
        self.singles = self.scaled = np.empty_like(rows)
        self.is_single = True
        spare: Doubles = np.zeros((3, len(rows)))
        self.factors, self.moves, self.steps = spare[0], spare[1], spare[2]
        self.n, self.stride = 0, 0.0
        _square_lengths(self.rows, self.squares)
        known = total = 0.0
        for i in range(self.rows.shape[0]):
            if 1e-20 < self.weights[i] < 1e20:
                known, total = known + 1, total + self.weights[i]
        for i in range(self.rows.shape[0] if known else 0):
            if self.squares[i] < 1e-20:
                self.squares[i] = self.weights[i] = 0.0
                continue
            self.n += 1
            if not 1e-20 < self.weights[i] < 1e20:
                self.weights[i] = total / known

    def weighted(self, share: float, ridge: float) -> Any:
        """The rows at squared lengths of `share` times their weights."""
        total: float = 0.0
        for i in range(self.rows.shape[0]):
            self.factors[i] = sqrt(share * self.weights[i] / (self.squares[i] + 1e-300))
        for i in range(self.rows.shape[0] if self.is_single else 0):
            total += self.weights[i]
        if share * total > _SINGLE_CONDITION * ridge * self.rows.shape[1]:
            self.doubles = self.scaled = np.empty(self.scaled.shape)
            self.is_single = False
        if self.is_single:
            _scale(self.rows, self.factors, self.singles)
        else:
            _scale(self.rows, self.factors, self.doubles)
        return self.scaled

    def reweigh(self, alpha: float) -> float:
        """Once those are whitened: level the odds of the leverages, and sum them to p / (1 + α).

        Gives the root mean square distance to the solution that is left before this step, by the
        secant through the last two. It is infinite if the leverages make no sense.
        """
        leverages, p, total = self.factors, self.rows.shape[1], 0.0
        if self.is_single:
            _square_lengths(self.singles, leverages)
        else:
            _square_lengths(self.doubles, leverages)
        for i in range(leverages.shape[0]):
            total += leverages[i]
        if not 0 < total < p:
            return np.inf
        odds: float = (p - total) / (alpha * (self.n - total))
        for i in range(leverages.shape[0]):
            rest: float = odds * max(1 - leverages[i], 1e-3) + 1e-300
            move: float = 2 * (rest - leverages[i]) / (rest + leverages[i])
            self.factors[i] = max(min(move, _LONGEST), -_LONGEST) if self.weights[i] else 0.0
        return self._step(self.factors)

    @cython.cfunc
    def _step(self, moves: Vector) -> float:
        """Less a share of the last one: Anderson's acceleration, of depth one."""
        along = changes = plain = mixed = 0.0
        for i in range(moves.shape[0]):
            change: float = moves[i] - self.moves[i]
            along, changes = along + change * moves[i], changes + change * change
            plain += moves[i] * moves[i]
        stride: float = sqrt(plain / self.n)
        back: float = along / (changes + 1e-30) if stride < self.stride else 0.0
        for i in range(moves.shape[0]):
            extra: float = max(min(back * (self.moves[i] - moves[i] - self.steps[i]), 1.0), -1.0)
            self.weights[i] *= (2 + moves[i]) * (2 + extra) / ((2 - moves[i]) * (2 - extra))
            self.moves[i], self.steps[i] = moves[i], moves[i] + extra
        for i in range(moves.shape[0] if back else 0):
            mixed += self.steps[i] * self.steps[i]
        self.stride = stride
        return max(stride, sqrt(mixed / self.n))


def weighted(rows: Singles, weights: Any, scaled: Any) -> Any:
    """Fills `scaled` with the rows, each times the root of its weight."""
    singles: Singles = scaled
    roots: Vector = np.sqrt(weights, dtype=np.float64)
    _scale(rows, roots, singles)
    return scaled


def row_squares(rows: Singles) -> Any:
    """For narrow rows it is several times as quick as NumPy."""
    squares = np.empty(rows.shape[0])
    each: Vector = squares
    _square_lengths(rows, each)
    return squares


@cython.cfunc
def _scale(rows: Singles, factors: Vector, scaled: Real[:, ::1]) -> cython.void:
    for i in range(rows.shape[0]):
        # By way of the array, so that it is rounded without a compiler too.
        scaled[i, 0] = factors[i]
        factor: Real = scaled[i, 0]
        for j in range(rows.shape[1]):
            scaled[i, j] = rows[i, j] * factor


@cython.cfunc
def _square_lengths(rows: Real[:, ::1], squares: Vector) -> cython.void:
    """Each in four sums, so that no addition waits for the last."""
    whole = rows.shape[1] // 4 * 4
    for i in range(rows.shape[0]):
        a: Real = 0.0
        b: Real = 0.0
        c: Real = 0.0
        d: Real = 0.0
        for k in range(whole // 4):
            a += rows[i, 4 * k] * rows[i, 4 * k]
            b += rows[i, 4 * k + 1] * rows[i, 4 * k + 1]
            c += rows[i, 4 * k + 2] * rows[i, 4 * k + 2]
            d += rows[i, 4 * k + 3] * rows[i, 4 * k + 3]
        for j in range(whole, rows.shape[1]):
            a += rows[i, j] * rows[i, j]
        squares[i] = float(a) + float(b) + float(c) + float(d)
