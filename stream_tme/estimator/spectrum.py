"""The few extreme eigenvalues of a symmetric matrix, without the rest.

Only the lower triangle of a matrix is read. Nothing is random, so results repeat bit for bit.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator import triangle
from stream_tme.estimator.routines import blas, lapack

# Up to this order, LAPACK's direct method is quicker than an iteration driven from Python.
_DIRECT = 128
_LANCZOS_STEPS = 40
_SWEEPS = 6


def largest_eigenvalue(entries: Floats) -> float:
    """Of a triangle of trace p. For a large one it may be a bit low."""
    if (p := triangle.order(entries)) > _DIRECT:
        return _lanczos(partial(blas.dspmv, p, 1.0, entries, lower=1), p, -1, 1e-3)
    matrix = triangle.lower(entries.astype(np.float32))
    return float(
        lapack.ssyevr(matrix, compute_v=0, range="I", il=p, iu=p, lower=1, abstol=1e-5)[0][0]
    )


def least_eigenvalue(matrix: Floats) -> float:
    """For a large matrix it is approached from above, so it proves nothing about definiteness."""
    if len(matrix) <= _DIRECT:
        return float(
            lapack.dsyevr(matrix, compute_v=0, range="I", il=1, iu=1, lower=1, abstol=1e-7)[0][0]
        )
    return _lanczos(partial(blas.dsymv, 1.0, matrix, lower=1), len(matrix), 0, 0.0)


def leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The greatest eigenvalues, falling, and their eigenvectors as rows."""
    p = len(matrix)
    if p <= max(_DIRECT, 2 * _SWEEPS * count):
        values, vectors, *_ = lapack.dsyevr(matrix, range="I", il=p - count + 1, iu=p, lower=1)
        return values[:count][::-1], vectors.T[::-1]
    from scipy.linalg import qr

    matrix = np.asfortranarray(matrix)
    basis = np.empty((p, 0))
    block = _probes(p, count)
    images = []
    for _ in range(_SWEEPS):
        # Factoring the whole basis keeps it orthogonal even when the block adds nothing new.
        block = qr(np.hstack([basis, block]), mode="economic", check_finite=False)[0][:, -count:]
        basis = np.hstack([basis, block])
        images.append(block := blas.dsymm(1.0, matrix, block, lower=1))
    values, vectors = np.linalg.eigh(basis.T @ np.hstack(images))
    return values[: -count - 1 : -1], (basis @ vectors[:, : -count - 1 : -1]).T


def _probes(p: int, count: int) -> Floats:
    """Starting vectors that no structure in the data is likely to be orthogonal to."""
    return 0.5 + np.cos(np.outer(np.arange(1, p + 1) ** 2, np.arange(1, count + 1)))


def _lanczos(multiply: Callable[[Floats], Floats], p: int, which: int, tol: float) -> float:
    vector = _probes(p, 1)[:, 0]
    vector /= np.linalg.norm(vector)
    earlier = np.zeros_like(vector)
    diagonal: list[float] = []
    couplings = [0.0]
    value = np.inf
    for step in range(_LANCZOS_STEPS):
        image = multiply(vector) - couplings[-1] * earlier
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        before = value
        value = (
            lapack.dstev(diagonal, couplings[1:], compute_v=0)[0][which] if step else diagonal[0]
        )
        couplings.append(float(np.linalg.norm(image)))
        if abs(value - before) <= tol * abs(value) or couplings[-1] <= 1e-10 * diagonal[0]:
            break
        earlier, vector = vector, image / couplings[-1]
    return float(value)
