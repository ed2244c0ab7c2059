"""A symmetric matrix as a vector: its upper triangle, row by row, diagonal included."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator.routines import blas, lapack

Compact = NDArray[np.float32]
"""A triangle that is kept between fits."""


def pack(matrix: NDArray[Any]) -> NDArray[Any]:
    trttp = lapack.strttp if matrix.itemsize == 4 else lapack.dtrttp
    return trttp(matrix.T if matrix.flags.c_contiguous else matrix, uplo="L")[0]


def outer(vectors: Floats) -> Floats:
    """The triangle of VᵀV, for a few rows V."""
    p = vectors.shape[1]
    total = np.zeros(p * (p + 1) // 2)
    for vector in vectors:
        blas.dspr(p, 1.0, vector, total, lower=1, overwrite_ap=1)
    return total


@lru_cache(maxsize=16)
def diagonal_places(p: int) -> Ints:
    rows = np.arange(p)
    places = rows * (2 * p + 1 - rows) // 2
    places.flags.writeable = False
    return places


def coordinates(places: Ints, diagonal: Ints) -> tuple[Ints, Ints]:
    """The rows and columns of places, given those of the diagonal."""
    rows = diagonal.searchsorted(places, side="right") - 1
    return rows, places - diagonal[rows] + rows


def order(triangle: NDArray[Any]) -> int:
    return math.isqrt(2 * len(triangle))


def lower(triangle: NDArray[Any]) -> NDArray[Any]:
    """The matrix with zeros above its diagonal."""
    tpttr = lapack.stpttr if triangle.itemsize == 4 else lapack.dtpttr
    return tpttr(order(triangle), triangle, uplo="L")[0]


def unpack(triangle: NDArray[Any]) -> Floats:
    if not len(triangle):
        return np.empty((0, 0))
    matrix = lower(triangle.astype(np.float64, copy=False))
    whole = matrix + matrix.T
    np.fill_diagonal(whole, matrix.diagonal())
    return whole


def rearranged(triangle: Compact, columns: Ints, fill: float) -> Compact:
    """The triangle of the chosen variables, with `fill` for each column of -1."""
    if columns.max() < 0:
        return np.full(len(columns) * (len(columns) + 1) // 2, fill, np.float32)
    matrix = np.full((order(triangle) + 1,) * 2, fill, np.float32)
    matrix[:-1, :-1] = unpack(triangle)
    return pack(matrix.take(columns, axis=0).take(columns, axis=1))
