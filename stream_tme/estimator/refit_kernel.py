# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""The loops of `refit`, in Cython's pure Python mode. A row at the origin has weight 0.

Where there was no compiler, NumPy stands in for the loops that touch every cell.
"""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Singles = cython.typedef(cython.float[:, ::1])


def prepare_weights(rows: Singles, squares: Vector, weights: Vector) -> int:
    """Find the squared lengths, and give the mean weight to rows that have none.

    Returns how many rows are off the origin, or 0 if no weight is known.
    """
    used: Index = 0
    known: Index = 0
    total: float = 0.0
    _square_lengths(rows, squares)
    for i in range(rows.shape[0]):
        if 1e-20 < weights[i] < 1e20:
            known, total = known + 1, total + weights[i]
    if not known:
        return 0
    for i in range(rows.shape[0]):
        if squares[i] < 1e-20:
            squares[i] = weights[i] = 0.0
            continue
        used += 1
        if not 1e-20 < weights[i] < 1e20:
            weights[i] = total / known
    return used


def weigh(rows: Singles, squares: Vector, weights: Vector, share: float, scaled: Singles) -> None:
    """Bring the rows to squared lengths of `share` times their weights."""
    for i in range(rows.shape[0]):
        factor: cython.float = sqrt(share * weights[i] / squares[i]) if weights[i] else 0.0
        if cython.compiled:
            for j in range(rows.shape[1]):
                scaled[i, j] = rows[i, j] * factor
        else:
            scaled[i] = rows[i] * factor


def reweigh(whitened: Singles, n: Index, alpha: float, weights: Vector) -> float:
    """Move the weights so as to level the odds of the n leverages, and sum them to p / (1 + α).

    Returns the root mean square of the relative moves: infinite if the leverages make no sense.
    """
    leverages: Vector = np.empty(whitened.shape[0])
    total: float = 0.0
    _square_lengths(whitened, leverages)
    for i in range(whitened.shape[0]):
        total += leverages[i]
        if weights[i] and not 0 < leverages[i] < 0.9:
            return np.inf
    if total >= whitened.shape[1]:
        return np.inf
    odds: float = (whitened.shape[1] - total) / (alpha * (n - total))
    moves: float = 0.0
    for i in range(whitened.shape[0]):
        if weights[i]:
            factor = odds * (1 / leverages[i] - 1)
            weights[i] *= factor
            moves += (factor - 1) * (factor - 1)
    return sqrt(moves / n)


@cython.cfunc
def _square_lengths(rows: Singles, squares: Vector) -> cython.void:
    """Each in four sums, so that no addition waits for the last."""
    whole = rows.shape[1] // 4 * 4
    if not cython.compiled:
        sums = np.zeros((4, len(rows)), np.float32)
        for column in range(rows.shape[1]):
            sums[column % 4 if column < whole else 0] += np.square(rows[:, column])
        squares[:] = sums[0].astype(np.float64) + sums[1] + sums[2] + sums[3]
        return
    for i in range(rows.shape[0]):
        a: cython.float = 0.0
        b: cython.float = 0.0
        c: cython.float = 0.0
        d: cython.float = 0.0
        for k in range(whole // 4):
            a += rows[i, 4 * k] * rows[i, 4 * k]
            b += rows[i, 4 * k + 1] * rows[i, 4 * k + 1]
            c += rows[i, 4 * k + 2] * rows[i, 4 * k + 2]
            d += rows[i, 4 * k + 3] * rows[i, 4 * k + 3]
        for j in range(whole, rows.shape[1]):
            a += rows[i, j] * rows[i, j]
        squares[i] = float(a) + float(b) + float(c) + float(d)
