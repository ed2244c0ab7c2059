"""Tyler's step: from weighted rows to their scatter Σ, and from that to each row's xᵀΣ⁻¹x.

Every fit inverts `dense.scatter_of(weighted)` here, and measures its rows by that. They differ
in the weights that they make of the distances: `descent` solves the paper's equation to any
tolerance, `refit` follows it on a sliding window, and `scatter` caps the weights for scoring.
"""

from typing import Self

import numpy as np

from stream_tme.estimator import dense
from stream_tme.estimator.dense import Matrix


def whiten(rows: Matrix, scatter: Matrix) -> None:
    """Both are overwritten. Raises `LinAlgError` unless the scatter is positive definite."""
    dense.whiten(rows, dense.invert_triangle(dense.cholesky(scatter)))


class Inverse:
    """Of the matrix with this Cholesky `factor`, which is overwritten, and this diagonal."""

    def __init__(self, factor: Matrix, variances: Matrix) -> None:
        self.whitener = dense.invert_triangle(factor)
        """W, lower triangular, with Σ⁻¹ = WᵀW."""
        self.variances = variances

    @classmethod
    def of(cls, lower: Matrix, ridge: float = 0.0) -> Self:
        """Of `lower` + ρI, in place. Raises `LinAlgError` unless that is positive definite."""
        diagonal = dense.diagonal(lower)
        diagonal += ridge
        variances = diagonal.copy()
        return cls(dense.cholesky(lower), variances)

    def whiten(self, rows: Matrix) -> Matrix:
        """Each row x to Wx, in place."""
        return dense.whiten(rows, self.whitener)

    def distances(self, rows: Matrix) -> Matrix:
        """Of weighted rows, these are the leverages. The `rows` are left whitened."""
        white = self.whiten(rows)
        return np.vecdot(white, white)
