"""The array types that the package passes around, and a few operations on tables of rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]
"""UTC instants in nanoseconds. NaT stands for a row that has no time."""

SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)


def empty_rows(rows: Floats) -> Mask:
    if rows.shape[1] and not np.count_nonzero(lacks_first := np.isnan(rows[:, 0])):
        return lacks_first
    return np.logical_and.reduce(np.isnan(rows), axis=1)


def median(values: NDArray[Any]) -> float:
    """Of finite numbers. NumPy's imports `numpy.ma`, which a short replay would feel."""
    ordered = np.sort(values)
    return (float(ordered[(len(ordered) - 1) // 2]) + float(ordered[len(ordered) // 2])) / 2


def rearranged(array: NDArray[Any], columns: Ints, fill: float = np.nan) -> NDArray[Any]:
    """These columns of the last axis, in this order. -1 stands for a new one, full of `fill`."""
    result = np.full((*array.shape[:-1], len(columns)), fill, array.dtype)
    result[..., columns >= 0] = array[..., columns[columns >= 0]]
    return result


def forward_filled(before: Floats, rows: Floats) -> Floats:
    """The row `before`, then `rows`, with each NaN replaced by the last number above it."""
    filled, missing = np.concatenate([before[None], rows]), np.isnan(rows)
    if not missing.any():
        return filled
    sources = np.zeros(filled.shape, np.intp)
    sources[1:] = ~missing * np.arange(1, len(filled))[:, None]
    return np.take_along_axis(filled, np.maximum.accumulate(sources, axis=0), axis=0)
