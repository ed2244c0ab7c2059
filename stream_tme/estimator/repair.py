"""Positive definiteness for a thresholded matrix, at no cost to its zeros or its diagonal."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator.spectrum import least_eigenvalue


def needed_shrinkage(p: int, rows: Ints, columns: Ints, values: Floats, floor: float) -> float:
    """The least δ that lifts the eigenvalues of (1 − δ) R + δ I to `floor`.

    R is the p × p matrix with a unit diagonal and these entries above it.
    """

    def matrix(shrinkage: float, diagonal: float) -> Floats:
        lower = np.zeros((p, p), order="F")
        lower[columns, rows] = (1 - shrinkage) * values
        np.fill_diagonal(lower, diagonal)
        return lower

    def enough(shrinkage: float, bound: float) -> bool:
        return dpotrf(matrix(shrinkage, 1 - bound), lower=1, clean=0, overwrite_a=1)[1] == 0

    if not len(values) or enough(0, floor):
        return 0.0
    least = min(least_eigenvalue(matrix(0, 1)), floor)
    shrinkage, extra = (floor - least) / (1 - least), 0.002
    while not enough(shrinkage, floor / 2):
        shrinkage, extra = min(shrinkage + extra, 1), 2 * extra
    return shrinkage
