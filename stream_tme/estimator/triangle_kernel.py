# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""Loops over the triangle of a p × p matrix, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Compact = cython.typedef(cython.float[::1])


def normalize(triangle: Vector, least: float, spread: Vector, trace: float = 0.0) -> None:
    """To correlations, in place. `spread` gets the roots of the variances, or of the `least`.

    They are first scaled to add up to `trace`, if that is given.
    """
    p, place, total = spread.shape[0], cython.declare(Index, 0), 0.0
    inverse: Vector = np.empty(p)
    for row in range(p):
        spread[row] = triangle[place]
        total, place = total + triangle[place], place + p - row
    factor: float = trace / total if trace else 1.0
    for row in range(p):
        spread[row] = sqrt(max(factor * spread[row], least))
        inverse[row] = sqrt(factor) / spread[row]
    place = 0
    for row in range(p):
        triangle[place] = 1.0
        for column in range(row + 1, p):
            triangle[place + column - row] *= inverse[row] * inverse[column]
        place += p - row


def least_loss(triangle: Vector, p: Index, width: float, losses: cython.double[:, ::1]) -> int:
    """The column of `losses` with the least sum over the entries off the diagonal.

    An entry's row is its size in `width`s. The last row is for all that are beyond.
    """
    sums: cython.double[:, ::1] = np.zeros((2, max(losses.shape[0], losses.shape[1])))
    counts, totals = sums[0], sums[1]
    place: Index = 0
    last: float = losses.shape[0] - 1
    per_width: float = 1 / width
    for row in range(p):
        place += 1
        for _ in range(row + 1, p):
            position: float = fabs(triangle[place]) * per_width
            counts[cython.cast(Index, position if position < last else last)] += 1
            place += 1
    for size in range(losses.shape[0]):
        for column in range(losses.shape[1] if counts[size] else 0):
            totals[column] += counts[size] * losses[size, column]
    best: Index = 0
    for column in range(losses.shape[1]):
        best = column if totals[column] < totals[best] else best
    return best


def exceeding(triangle: Vector, p: Index, level: float) -> Any:
    """The places, rows and columns of the diagonal, and of the entries above `level` in size."""
    count: Index = p + 1
    for place in range(triangle.shape[0]):
        count += fabs(triangle[place]) > level
    array = np.empty((3, count), np.int64)
    found: cython.longlong[:, ::1] = array
    place = count = 0
    for row in range(p):
        for column in range(row, p):
            # Writing every entry is quicker than a branch that cannot be foreseen.
            found[0, count], found[1, count], found[2, count] = place, row, column
            count += (column == row) | (fabs(triangle[place]) > level)
            place += 1
    return array[0, :count], array[1, :count], array[2, :count]


def relative_change(before: Compact, after: Compact, p: Index) -> float | None:
    """‖after − before‖ / ‖before‖ in the Frobenius norm, over the entries that were not NaN."""
    change: float = 0.0
    whole: float = 0.0
    place: Index = 0
    for row in range(p):
        for column in range(row, p):
            old: float = float(before[place])
            new: float = float(after[place])
            if not isnan(old):
                times: float = 1.0 if column == row else 2.0
                change += times * (new - old) * (new - old)
                whole += times * old * old
            place += 1
    return sqrt(change / whole) if whole else None
