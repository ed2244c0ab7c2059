# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""Loops over the triangle of a p × p matrix, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Vector = cython.typedef(cython.double[::1])
Compact = cython.typedef(cython.float[::1])


def normalize(triangle: Vector, least: float, spread: Vector) -> None:
    """To correlations, in place. `spread` gets the roots of the variances, or of the `least`."""
    p, place = spread.shape[0], cython.declare(Index, 0)
    inverse: Vector = np.empty(p)
    for row in range(p):
        spread[row] = sqrt(max(triangle[place], least))
        inverse[row] = 1 / spread[row]
        place += p - row
    place = 0
    for row in range(p):
        triangle[place] = 1.0
        for column in range(row + 1, p):
            triangle[place + column - row] *= inverse[row] * inverse[column]
        place += p - row


def histogram(triangle: Vector, p: Index, width: float, counts: Vector) -> None:
    """Count the sizes of the entries off the diagonal. The last bin has all that are beyond."""
    place: Index = 0
    last: float = counts.shape[0] - 1
    per_width: float = 1 / width
    for row in range(p):
        place += 1
        for _ in range(row + 1, p):
            position: float = fabs(triangle[place]) * per_width
            index: Index = int(position if position < last else last)
            counts[index] += 1
            place += 1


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


def greatest_of_each(rows: Indices, columns: Indices, values: Vector, greatest: Vector) -> None:
    """Raise each variable's `greatest` to the size of its entries."""
    for k in range(values.shape[0]):
        greatest[rows[k]] = max(greatest[rows[k]], fabs(values[k]))
        greatest[columns[k]] = max(greatest[columns[k]], fabs(values[k]))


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
