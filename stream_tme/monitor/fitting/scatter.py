"""Tyler's scatter matrix of standardised rows, in the form that measures Mahalanobis distances."""

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.estimator import dense
from stream_tme.estimator.routines import lapack
from stream_tme.monitor import tuning
from stream_tme.monitor.fitting.imputation import impute

COLD_STEPS = 4


def tyler_weights(distances: Floats | Singles) -> Singles:
    """For distances at which a usual row has 1. One near the centre must not be blown up."""
    return (1 / np.maximum(distances, 0.25)).astype(np.float32)


def usual_of(distances: Floats | Singles) -> float:
    """A trimmed mean. A median would leap about in a plant that is idle half the time."""
    n = len(distances)
    return float(np.sort(distances)[n // 4 : n - n // 4].mean())


def fit_scatter(
    rows: Singles, missing: Mask | None, weights: Singles, steps: int, pinned: Mask | None = None
) -> tuple[Singles, Singles, Singles]:
    """Steps of Tyler's iteration from `weights`, for rows whose variables have unit variance.

    Gives the whitener W, the scatter's diagonal, and each row's distance |Wx|² had it been left
    out. The `missing` cells of `rows` are set, in place, to what the rest of their row predicts.
    The scatter is stretched toward the `pinned` rows, until they lie within a usual distance.
    """
    n, p = rows.shape
    if missing is not None:
        rows[missing] = 0
        # Each step improves the predictions, which matters only if there are many.
        steps = COLD_STEPS if np.count_nonzero(missing) > missing.size / 100 else steps
    for _ in range(steps):
        scatter = dense.scatter_of(rows * np.sqrt(weights / n)[:, None])
        variances = dense.diagonal(scatter)
        if missing is not None:
            # Predictions vary less than readings do, and too much in step with the rest.
            read = weights @ np.where(missing, 0, rows * rows) / (weights @ ~missing + 1e-20)
            np.maximum(variances, read, out=variances)
        size = max(_median(variances), 1e-12)
        scatter /= size
        np.maximum(variances, tuning.LEAST_VARIANCE, out=variances)
        if pinned is not None and pinned.any():
            scatter += dense.scatter_of(rows[pinned]) * (tuning.ROOM / (p * size))
        whitener = _whitener(scatter, n)
        if missing is not None:
            impute(rows, missing, whitener.T @ whitener)
        white = dense.whiten(rows.copy(), whitener)
        distances = np.vecdot(white, white)
        distances /= np.maximum(1 - distances * weights / (n * size), 0.02)
        weights = tyler_weights(distances / (usual_of(distances) + 1e-6))
    return whitener, variances, distances


def _whitener(scatter: Singles, n: int) -> Singles:
    """The inverse Cholesky factor of a lower triangle from `n` rows. Adds the ridge in place."""
    variances = dense.diagonal(scatter)
    variances *= 1 + tuning.RIDGE + min(len(scatter) / n, 1) ** 2 / 2
    factor, failed = lapack.spotrf(scatter, lower=1)
    if failed:
        factor = np.asfortranarray(np.diag(np.sqrt(variances)))
    return dense.invert_triangle(factor)


def _median(values: Singles) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
