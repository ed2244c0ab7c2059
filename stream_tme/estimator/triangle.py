"""A symmetric matrix as a vector: its upper triangle, row by row, diagonal included."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtpttr, dtrttp

from stream_tme._arrays import Floats, Ints


def pack(matrix: Floats) -> Floats:
    return dtrttp(matrix.T if matrix.flags.c_contiguous else matrix, uplo="L")[0]


def unpack(triangle: NDArray[Any]) -> Floats:
    """The matrix in LAPACK's layout: by columns, and only its lower triangle is filled."""
    return dtpttr(order(triangle), triangle, uplo="L")[0]


def order(triangle: NDArray[Any]) -> int:
    return math.isqrt(2 * len(triangle))


def diagonal_places(p: int) -> Ints:
    rows = np.arange(p)
    return rows * (2 * p + 1 - rows) // 2


def coordinates(places: Ints, p: int) -> tuple[Ints, Ints]:
    """The rows and columns of places in the triangle of a p × p matrix."""
    starts = diagonal_places(p)
    rows = starts.searchsorted(places, side="right") - 1
    return rows, places - starts[rows] + rows


def rearranged(triangle: NDArray[Any], columns: Ints) -> NDArray[Any]:
    """The triangle of the chosen variables, with NaN for each column of -1."""
    lower = unpack(triangle) if len(triangle) else np.empty((0, 0))
    matrix = np.pad(lower + np.tril(lower, -1).T, (0, 1), constant_values=np.nan)
    return pack(matrix[np.ix_(columns, columns)]).astype(triangle.dtype)
