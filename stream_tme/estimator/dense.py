"""Dense linear algebra in float32 or float64, on lower triangles stored by columns.

All of it goes through SciPy's BLAS, because NumPy's has a thread pool of its own.
"""

from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import NDArray

from stream_tme._arrays import Floats
from stream_tme.estimator.routines import blas, lapack

Matrix = NDArray[Any]
"""float32 or float64."""

_BLOCK = 64
# On a small matrix, keywords take longer than the arithmetic.
_PLAIN, _LEFT, _LOWER, _IN_PLACE = 0, 0, 1, 1


def scatter_of(rows: Matrix, out: Matrix | None = None) -> Matrix:
    """rowsᵀ rows."""
    syrk = blas.ssyrk if _single(rows) else blas.dsyrk
    return syrk(1.0, rows.T, 0.0, out, _PLAIN, _LOWER, _IN_PLACE)


def gram_of(rows: Matrix) -> Matrix:
    """rows rowsᵀ."""
    return (blas.ssyrk if _single(rows) else blas.dsyrk)(1.0, rows.T, trans=1, lower=1)


def whiten(rows: Matrix, whitener: Matrix) -> Matrix:
    """rows whitenerᵀ, in place of `rows`."""
    trmm = blas.strmm if _single(rows) else blas.dtrmm
    return trmm(1.0, whitener, rows.T, _LEFT, _LOWER, _PLAIN, _PLAIN, _IN_PLACE).T


def row_squares(rows: Matrix) -> Floats:
    return np.vecdot(rows, rows).astype(np.float64, copy=False)


def cholesky(lower: Matrix) -> Matrix:
    """In place."""
    potrf = lapack.spotrf if _single(lower) else lapack.dpotrf
    factor, failed = potrf(lower, _LOWER, _PLAIN, _IN_PLACE)
    if failed:
        raise LinAlgError("the matrix is not positive definite")
    return factor


def invert_triangle(lower: Matrix) -> Matrix:
    """In place. By halves, which keeps the work in trmm: up to twice as quick as LAPACK's."""
    if len(lower) <= _BLOCK:
        trtri = lapack.strtri if _single(lower) else lapack.dtrtri
        # A part of a larger matrix is copied.
        if (inverse := trtri(lower, _LOWER, _PLAIN, _IN_PLACE)[0]) is not lower:
            lower[:] = inverse
        return lower
    trmm = blas.strmm if _single(lower) else blas.dtrmm
    half = len(lower) // 2
    corner = trmm(1.0, invert_triangle(lower[:half, :half]), lower[half:, :half], side=1, lower=1)
    last = invert_triangle(lower[half:, half:])
    lower[half:, :half] = trmm(-1.0, last, corner, lower=1, overwrite_b=1)
    return lower


def mirrored(lower: Matrix, factor: float) -> Floats:
    """`factor` times the symmetric matrix with this lower triangle; the upper one must be zero."""
    upper, full = lower.T, np.empty(lower.shape)
    # In strips, because a whole transpose misses the cache at every entry.
    for start in range(0, len(full), _BLOCK):
        stop = start + _BLOCK
        strip = full[start:stop, start:]
        np.multiply(upper[start:stop, start:], factor, out=strip, dtype=np.float64)
        square = strip[:, :_BLOCK]
        square += square.T
        full[stop:, start:stop] = strip[:, _BLOCK:].T
    diagonal(full)[:] /= 2
    return full


def diagonal(square: Matrix) -> Matrix:
    """A view that can be written to."""
    return square.ravel(order="K")[:: len(square) + 1]


def _single(matrix: Matrix) -> bool:
    return matrix.itemsize == 4
