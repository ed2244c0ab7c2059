"""One fit of a window, and the covariance that it stands for."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.estimator import Fit

LEAST_VARIANCE = 1e-24
"""Of a scaled variable. It keeps one that never moved from dividing by zero."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`shape` has trace p and is proportional to Σ x xᵀ / distance over the rows x.

    The rows are in time order, centred, and divided by `scale`. Cells outside `observed` hold
    what the rest of their row predicts for them.
    """

    names: tuple[str, ...]
    scale: Floats
    rows: Floats
    observed: Mask | None
    shape: Floats
    distances: Floats
    alpha: float
    iterations: int
    residual: float
    converged: bool
    convergence_ratio: float
    warm: bool

    @classmethod
    def of(
        cls,
        fit: Fit,
        names: tuple[str, ...],
        scale: Floats,
        rows: Floats,
        distances: Floats,
        *,
        observed: Mask | None = None,
        warm: bool = False,
    ) -> "Estimate":
        """`distances` has one for each of `rows`, even if the fit left some out."""
        return cls(
            names=names,
            scale=scale,
            rows=rows,
            observed=observed,
            shape=fit.shape,
            distances=distances,
            alpha=fit.alpha,
            iterations=fit.iterations,
            residual=fit.residual,
            converged=fit.converged,
            convergence_ratio=fit.convergence_ratio,
            warm=warm,
        )


def row_weights(estimate: Estimate) -> Floats:
    """1 / distance, as a multiple of the median row's. Rows outside the fit get zero."""
    distances = estimate.distances
    used = (distances > 0) & (distances < np.inf)
    middle = np.count_nonzero(used) // 2
    median = np.partition(distances[used], middle)[middle]
    weights = np.divide(median, distances, out=np.zeros(len(used)), where=used)
    return np.minimum(weights, 1e100)


@dataclass(frozen=True)
class Moments:
    """A covariance, as correlations and standard deviations."""

    correlations: Floats
    scale: Floats
    readings: Floats
    """For each variable, the length of a window without gaps that would be as precise."""

    @classmethod
    def of(cls, estimate: Estimate, weights: Floats) -> "Moments":
        spread = np.sqrt(np.maximum(estimate.shape.diagonal(), LEAST_VARIANCE))
        correlations = estimate.shape / spread
        correlations /= spread[:, None]
        np.fill_diagonal(correlations, 1)
        scale = estimate.scale * (spread * _size(estimate, weights))
        return cls(correlations, scale, np.full(len(scale), float(np.count_nonzero(weights))))


def _size(estimate: Estimate, weights: Floats) -> float:
    """The root of the factor that turns the shape, which has no size, into a covariance.

    It is the rows' root mean square, after rows beyond about three times the median length are
    cut back to that. Gaussian rows are left alone, so it is unbiased for them at any p and n.
    """
    rows = estimate.rows
    p = rows.shape[1]
    squares = np.vecdot(rows, rows)
    # Rows at the origin say nothing of the shape, but they do make the variables smaller.
    counted = np.count_nonzero(weights) + np.count_nonzero(squares == 0)
    return math.sqrt(squares @ np.minimum(weights * (9 + 15 / p), 1) / (counted * p))
