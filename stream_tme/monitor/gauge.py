"""The covariances that rows are measured against.

They are Tyler's weighted sums with guards that the published shape has no need of: a ridge, so
that near-copies cannot dominate a distance, and room for the bursts that a variable is prone to.
Their condition is bounded by the ridge, so float32 is accurate enough.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.monitor import smoothing

_RIDGE = 0.01
_SMOOTH_RIDGE = 0.01
_BURST_SHARE = 0.3
_LARGEST_BURST = 100.0
_ROWS_TO_SMOOTH = 6
_SMOOTH_PRIOR = 1.0
_SMOOTH_BURST = 0.3


@dataclass(frozen=True)
class Covariance:
    """Σ aᵢ xᵢxᵢᵀ + diag(guard) over rows x with masses a. `lower` is its lower triangle."""

    rows: Singles
    masses: Singles
    lower: Singles

    @classmethod
    def of(cls, rows: Singles, masses: Singles) -> "Covariance":
        return cls(rows, masses, _products(rows, masses))

    @property
    def diagonal(self) -> Singles:
        """A view, to which guards are added."""
        return self.lower.ravel(order="F")[:: len(self.lower) + 1]

    def precision(self) -> Singles:
        inverse, _ = lapack.spotri(_cholesky(self.lower), lower=1, overwrite_c=1)
        full = inverse + inverse.T
        np.fill_diagonal(full, inverse.diagonal())
        return np.ascontiguousarray(full)

    def distances(self, rows: Singles, without: slice = slice(0)) -> Floats:
        """xᵀC⁻¹x for each of `rows`, with a part of the covariance's own rows taken out."""
        lower = self.lower
        if len(masses := self.masses[without]):
            lower = lower - _products(self.rows[without], masses)
            lower /= 1 - len(masses) / len(self.masses)
        white = blas.strsm(1.0, _cholesky(lower), rows.T, lower=1).T
        return np.vecdot(white, white).astype(np.float64)


def row_covariance(rows: Singles, masses: Singles, missing: Mask | None) -> Covariance:
    n, p = rows.shape
    covariance = Covariance.of(rows, masses)
    variances = covariance.diagonal
    if missing is not None:
        # Filled cells vary less than readings do, and too much in step with the rest.
        real = masses @ np.where(missing, 0, rows * rows)
        read = masses @ ~missing
        real = np.where(read > 0, real * masses.sum() / np.maximum(read, 1e-30), 1)
        np.maximum(variances, real, out=variances)
    bursts = _bursts(rows, variances)
    floor = np.maximum(variances, 0.1 * min(variances.mean(), 1) + 1e-20)
    variances += (_RIDGE + 0.5 * min(p / n, 1) ** 2) * (floor + bursts) + _BURST_SHARE * bursts
    return covariance


def smooth_covariance(smoothed: Singles, plain: Covariance) -> Covariance | None:
    """None when the window is too short to learn one."""
    n, p = plain.rows.shape
    if n < _ROWS_TO_SMOOTH * p or len(smoothed) < 10:
        return None
    sizes = np.vecdot(smoothed, smoothed / plain.diagonal)
    usual = np.sort(sizes)[int(0.9 * len(sizes))] + 1e-20
    masses = usual / np.maximum(sizes, usual) / len(sizes)
    covariance = Covariance.of(smoothed, masses)
    variances = covariance.diagonal
    bursts = np.maximum(
        np.minimum(smoothed * smoothed, _LARGEST_BURST**2).mean(axis=0) - variances, 0
    )
    variances += _SMOOTH_RIDGE * variances + _SMOOTH_BURST * bursts
    prior = _SMOOTH_PRIOR * smoothing.NOISE_SHARE * (0.1 + _ROWS_TO_SMOOTH * p / n)
    covariance.lower[...] += prior * plain.lower
    return covariance


def _bursts(rows: Singles, variances: Singles) -> Singles:
    """The variance that each variable's excursions add to its robust one. Lone cells add none."""
    squares = np.minimum(rows * rows, _LARGEST_BURST**2)
    lasting = np.minimum(squares[1:], squares[:-1])
    return np.maximum(np.full(len(lasting), 1 / len(rows), np.float32) @ lasting - variances, 0)


def _products(rows: Singles, masses: Singles) -> Singles:
    return blas.ssyrk(1.0, (rows * np.sqrt(masses)[:, None]).T, lower=1)


def _cholesky(lower: Singles) -> Singles:
    factor, failed = lapack.spotrf(lower, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the guarded covariance is singular")
    return factor
