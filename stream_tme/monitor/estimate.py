"""One fit of a window, and the covariance that it stands for."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask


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


def row_weights(estimate: Estimate) -> Floats:
    """1 / distance, as a multiple of the median row's. Rows outside the fit get zero."""
    distances = estimate.distances
    used = (distances > 0) & (distances < np.inf)
    middle = np.count_nonzero(used) // 2
    median = np.partition(distances[used], middle)[middle]
    return np.divide(median, distances, out=np.zeros(len(used)), where=used)


def gentle_weights(estimate: Estimate, weights: Floats) -> Floats:
    """Weights that cut rows back to about three times the median length.

    Gaussian rows are left alone, so moments with these weights are unbiased at any p and n.
    """
    return np.minimum(weights * (9 + 15 / len(estimate.names)), 1)


def size(estimate: Estimate, weights: Floats) -> float:
    """The root of the factor that turns the shape, which has no size, into a covariance."""
    rows = estimate.rows
    unit = 1.0
    with np.errstate(over="ignore", under="ignore"):
        squares = np.vecdot(rows, rows)
        if not 1e-200 < squares.max() < 1e200:
            unit = float(np.abs(rows[np.abs(weights - 1).argmin()]).max())
            rows = np.clip(rows / unit, -1e100, 1e100)
            squares = np.vecdot(rows, rows)
    # Rows at the origin say nothing of the shape, but they do make the variables smaller.
    counted = np.count_nonzero(weights) + np.count_nonzero(squares == 0)
    return unit * math.sqrt(squares @ gentle_weights(estimate, weights) / (counted * rows.shape[1]))
