"""One fit of a window, and the covariance that it stands for."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`shape` has trace p and is proportional to Σ x xᵀ / distance over the rows x.

    The rows are centred and divided by `scale`. Cells outside `observed` hold what the rest of
    their row predicts for them.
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


def readings(estimate: Estimate, weights: Floats) -> Floats:
    """The number of real readings that each variable has in the fit."""
    if estimate.observed is None:
        return np.full(len(estimate.names), float(np.count_nonzero(weights)))
    return np.count_nonzero(estimate.observed[weights > 0], axis=0).astype(float)


def size(estimate: Estimate, weights: Floats) -> float:
    """The root of the factor that turns the shape into a covariance.

    It is the rows' root mean square, after rows beyond about three times the median length are
    cut back to that. Gaussian rows are left alone, so it is unbiased for them at any p and n.
    """
    rows = estimate.rows
    p = rows.shape[1]
    unit = 1.0
    with np.errstate(over="ignore", under="ignore"):
        squares = np.einsum("ij,ij->i", rows, rows)
        if not 1e-200 < squares.max() < 1e200:
            unit = float(np.abs(rows[np.abs(weights - 1).argmin()]).max())
            rows = np.clip(rows / unit, -1e100, 1e100)
            squares = np.einsum("ij,ij->i", rows, rows)
    kept = np.minimum(weights * (9 + 15 / p), 1)
    return unit * float(np.sqrt(squares @ kept / (np.count_nonzero(weights) * p)))


def variances(estimate: Estimate, weights: Floats) -> Floats:
    """The shape's diagonal as the real readings alone give it: predictions vary too little."""
    diagonal = estimate.shape.diagonal()
    if estimate.observed is None:
        return diagonal
    weighted = estimate.rows * np.sqrt(weights)[:, None]
    weighted *= weighted
    overall = weighted.sum(axis=0) / weights.sum()
    weighted *= estimate.observed
    real = weighted.sum(axis=0) / np.maximum(weights @ estimate.observed, 1e-300)
    return diagonal * np.maximum(real / np.maximum(overall, 1e-300), 1)
