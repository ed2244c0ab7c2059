"""Covariances as rulers for rows.

Each has a ridge, so that near-copies among the variables cannot dominate a distance. The ridge
also bounds the condition number, which makes float32 accurate enough.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.estimator import dense
from stream_tme.estimator.threads import blas_threads

_RIDGE = 0.003
_RIDGE_WHEN_CROWDED = 0.5
# Tyler's weights give a mostly-zero variable next to no variance.
_LEAST_VARIANCE = 0.25


@dataclass
class Gauge:
    """With W the `whitener`, a row x is at squared distance |Wx|², and the precision is WᵀW."""

    whitener: Singles

    @classmethod
    def of(cls, covariance: Singles, n: int) -> "Gauge":
        """`covariance` is a lower triangle, estimated from `n` standardised rows."""
        guarded = covariance.copy(order="F")
        variances = dense.diagonal(guarded)
        p = len(variances)
        least = _LEAST_VARIANCE * min(abs(float(variances.sum())) / p, 1.0) + 1e-12
        ridge = _RIDGE + _RIDGE_WHEN_CROWDED * min(p / n, 1) ** 2
        variances[:] = np.maximum(variances, least) * (1 + ridge)
        factor, failed = lapack.spotrf(guarded, lower=1)
        if failed:
            # Taking rows out of a covariance that they dominate can leave only rounding error.
            factor = np.asfortranarray(np.diag(np.sqrt(variances)))
        return cls(dense.invert_triangle(factor))

    def whiten(self, rows: Singles) -> Singles:
        """Row by row, because a matrix product rounds differently for different numbers of rows."""
        return np.matvec(self.whitener, rows)

    def whiten_at_once(self, rows: Singles) -> Singles:
        return dense.whiten(rows.copy(), self.whitener)

    @cached_property
    def mean_precision(self) -> float:
        return float(np.vecdot(self.whitener.T, self.whitener.T).mean())

    @cached_property
    def precision(self) -> Singles:
        with blas_threads(*self.whitener.shape):
            return blas.strmm(1.0, self.whitener, self.whitener, lower=1, trans_a=1).T


@dataclass(frozen=True)
class Spikes:
    """Wild cells, which count as gaps."""

    rows: Ints
    columns: Ints
    sizes: Singles


@dataclass(frozen=True)
class Sample:
    """Standardised rows with their gaps filled, and a mass for each: about 1 / n."""

    rows: Singles
    masses: Singles
    missing: Mask | None = None
    shape: Floats | None = None
    """Their covariance up to a factor, where a fit has computed it already."""
    spikes: Spikes | None = None

    def covariance(self) -> Singles:
        """Σ aᵢ xᵢxᵢᵀ over rows x with masses a. Only its lower triangle counts."""
        rows, masses = self.rows, self.masses
        if self.shape is None:
            lower = dense.scatter_of(rows * np.sqrt(masses)[:, None])
        else:
            lower = self.shape.astype(np.float32, order="F")
            lower *= masses @ np.vecdot(rows, rows) / len(lower)
        if self.missing is not None:
            # Filled cells vary less than readings do, and too much in step with the rest.
            read = masses @ ~self.missing / masses.sum()
            real = masses @ np.where(self.missing, 0, rows * rows) / np.maximum(read, 1e-30)
            variances = dense.diagonal(lower)
            np.maximum(variances, np.where(read > 0, real, 1), out=variances)
        return lower

    def without(self, rows: slice) -> "Sample":
        masses = np.delete(self.masses, rows)
        masses *= len(self.masses) / len(masses)
        return Sample(np.delete(self.rows, rows, axis=0), masses)

    def __getitem__(self, rows: slice) -> "Sample":
        return Sample(self.rows[rows], self.masses[rows])
