"""The part of a shape that a few common factors explain."""

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator.spectrum import leading_eigenpairs

MOST_FACTORS = 8


def factor_loadings(matrix: Floats, n: int, wanted: int | None, before: int) -> Floats:
    """Loadings (k, p), strongest first. k is `wanted`, or chosen from the data."""
    p = len(matrix)
    count = min(MOST_FACTORS if wanted is None else wanted, p - 1, n - 1)
    if count < 1:
        return np.empty((0, p))
    values, vectors = leading_eigenpairs(matrix, count)
    if wanted is None:
        count = int(np.sum(values > 1.5 * (1 + np.sqrt(p / n)) ** 2))
    values, vectors = values[:count], vectors[:count]
    signs = np.where(vectors.sum(axis=1) < 0, -1, 1)
    return vectors * (signs * np.sqrt(np.maximum(values, 0) * 0.999))[:, None]
