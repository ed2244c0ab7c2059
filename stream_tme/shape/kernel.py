# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Passes over a whole window that NumPy would need several for, in Cython's pure Python mode."""

from statistics import NormalDist
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import exp, fabs, isnan, log, sqrt

from stream_tme._arrays import LARGEST, SMALLEST
from stream_tme.shape import tuning

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Singles = cython.typedef(cython.float[:, ::1])
Flags = cython.typedef(cython.uchar[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
_SMALLEST = cython.declare(cython.double, SMALLEST)
_LARGEST = cython.declare(cython.double, LARGEST)
_GAUSSIAN_DECILE = cython.declare(cython.double, NormalDist().inv_cdf(0.9))
_MOST_OFF = cython.declare(cython.double, 0.055)
"""A share of the readings. A centre is then off by a seventh of a scale, and so is a scale."""
_SAMPLE = cython.declare(Index, 100)


def standardize(values: Matrix, center: Vector, inverse_scale: Vector, rows: Singles) -> None:
    """Cells are cut back, so that single precision can hold their squares."""
    highest: cython.float = 1e8
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            rows[i, j] = (values[i, j] - center[j]) * inverse_scale[j]
        for j in range(values.shape[1]):
            cell: cython.float = highest if rows[i, j] > highest else rows[i, j]
            rows[i, j] = -highest if cell < -highest else cell


def describe(ordered: Matrix, found: Matrix) -> None:
    """Each sorted variable's number of readings, its median, and its scale.

    That comes from the innermost quantiles that differ. A variable that seldom leaves one value
    needs the outer ones, which make its occasional readings ordinary.
    """
    for j in range(ordered.shape[0]):
        last: Index = ordered.shape[1] - 1
        while last > 0 and isnan(ordered[j, last]):
            last -= 1
        # Halved first, so that readings near the largest float do not overflow.
        below, above = ordered[j, last // 2] / 2, ordered[j, last - last // 2] / 2
        low, high = ordered[j, last // 10] / 2, ordered[j, last - last // 10] / 2
        scale: float = (high - low) / _GAUSSIAN_DECILE
        if low == below or high == above:
            scale = (ordered[j, last - last // 50] / 2 - ordered[j, last // 50] / 2) / 0.75
            scale = scale or (ordered[j, last] / 2 - ordered[j, 0] / 2) / 0.75
        found[j, 0], found[j, 1] = last + (not isnan(ordered[j, 0])), below + above
        found[j, 2] = min(max(scale, _SMALLEST), _LARGEST) if scale else 0.0


def suits(values: Matrix, columns: cython.longlong[::1], center: Vector, scale: Vector) -> bool:
    """Whether about half of each variable's readings lie above its centre, and a fifth in tails."""
    n = values.shape[0]
    for k in range(columns.shape[0]):
        above: Index = 0
        beyond: Index = 0
        for i in range(n):
            away: float = values[i, columns[k]] - center[k]
            above, beyond = above + (away > 0), beyond + (fabs(away) > _GAUSSIAN_DECILE * scale[k])
        if max(fabs(above - 0.5 * n), fabs(beyond - 0.2 * n)) >= _MOST_OFF * n:
            return False
    return True


def constant_columns(values: Matrix) -> list[int]:
    """Those that have readings, all of one value."""
    constants = []
    for j in range(values.shape[1]):
        first: float = NAN
        for i in range(values.shape[0]):
            if isnan(first):
                first = values[i, j]
            elif values[i, j] > first or values[i, j] < first:
                break
        else:
            constants += [] if isnan(first) else [j]
    return constants


def match_spread(weights: Vector, wanted: Vector) -> Any:
    """A multiple of a power of `weights`, with the level of `wanted` and no more spread."""
    mean, deviation = _log_moments(wanted)
    own_mean, own_deviation = _log_moments(weights)
    power: float = deviation / max(own_deviation, deviation, 1e-9)
    matched = np.empty(weights.shape[0])
    each: Vector = matched
    for i in range(weights.shape[0]):
        each[i] = exp(mean + power * (log(weights[i]) - own_mean)) if weights[i] > 0 else NAN
    return matched


@cython.cfunc
def _log_moments(values: Vector) -> tuple[float, float]:
    """Of a sample of the positive ones."""
    count = total = squares = 0.0
    stride = values.shape[0] // _SAMPLE + 1
    for k in range(values.shape[0] // stride):
        if 1e-100 < values[k * stride] < 1e100:
            each: float = log(values[k * stride])
            count, total, squares = count + 1, total + each, squares + each * each
    if not count:
        return NAN, NAN
    return total / count, sqrt(max(squares / count - total * total / (count * count), 0.0))


def inverse_distances(weights: Vector, squares: Vector, p: float) -> tuple[Any, int, float]:
    """As multiples of the median row's; how many rows have one; and the size of the rows.

    That is their root mean square, after rows beyond about three times the median length are cut
    back to that. Gaussian rows are left alone, so it is unbiased for them at any p and n.
    """
    inverses = np.zeros(weights.shape[0])
    each: Vector = inverses
    n: Index = 0
    at_origin: Index = 0
    for i in range(each.shape[0]):
        if squares[i] > 1e-290:
            each[i] = weights[i] / squares[i]
        n, at_origin = n + (each[i] != 0), at_origin + (squares[i] == 0)
    if not n:
        return inverses, 0, NAN
    ordered, middle = inverses.copy(), each.shape[0] - 1 - n // 2
    ordered.partition(middle)
    median: float = ordered.item(middle)
    total: float = 0.0
    for i in range(each.shape[0]):
        each[i] = min(each[i] / median, 1e100)
        total += squares[i] * min(each[i] * (9 + 15 / p), 1.0)
    # Rows at the origin say nothing of the shape, but they do make the variables smaller.
    return inverses, int(n), sqrt(total / ((n + at_origin) * p))


def mark_unusable(rows: Singles, wild_too: cython.bint, unusable: Flags) -> int:
    """Marks and counts the missing cells, and those that are far beyond the rest of their row."""
    in_scales: cython.float = tuning.WILD_CELL[0]
    beside_row: float = tuning.WILD_CELL[1]
    beside_neighbours: float = tuning.WILD_CELL[2]
    count: Index = 0
    for i in range(rows.shape[0]):
        if _is_within(rows, i, in_scales):
            continue
        for j in range(rows.shape[1]):
            size = fabs(rows[i, j])
            if size != size or (
                wild_too
                and size > in_scales
                and _exceeds_median(rows, i, size / beside_row)
                and not _is_in_burst(rows, i, j, size / beside_neighbours)
            ):
                unusable[i, j] = 1
                count += 1
    return count


@cython.cfunc
@cython.exceptval(check=False)
def _is_within(rows: Singles, i: Index, limit: cython.float) -> cython.bint:
    within: cython.int = 0
    for j in range(rows.shape[1]):
        within += (rows[i, j] <= limit) & (rows[i, j] >= -limit)
    return within == rows.shape[1]


@cython.cfunc
@cython.exceptval(check=False)
def _exceeds_median(rows: Singles, i: Index, size: float) -> cython.bint:
    smaller: Index = 0
    for j in range(rows.shape[1]):
        smaller += not fabs(rows[i, j]) >= size
    return smaller > rows.shape[1] // 2


@cython.cfunc
@cython.exceptval(check=False)
def _is_in_burst(rows: Singles, i: Index, j: Index, size: float) -> cython.bint:
    """Whether the cell is one of three in a row of this size. The window's ends are joined."""
    n, run = rows.shape[0], 0
    for k in range(i + 2 * n - 2, i + 2 * n + 3):
        run = run + 1 if fabs(rows[k % n, j]) >= size else 0
        if run == 3:
            return True
    return False
