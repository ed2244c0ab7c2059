"""Tyler's scatter with capped weights, in the form that measures Mahalanobis distances.

Tyler weighs a row at distance d by 1 / d, so the noise of rows at the centre would count as much as
any other row's direction. Here the weight is 1 / max(d, ¼), where a usual row has d = 1.
"""

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.estimator import dense
from stream_tme.estimator.imputation_kernel import Imputation
from stream_tme.estimator.routines import blas
from stream_tme.estimator.step import Inverse
from stream_tme.estimator.step_kernel import row_squares, weighted

COLD_STEPS = 4


def tyler_weights(distances: Floats | Singles) -> Singles:
    """For distances at which a usual row has 1. One near the centre must not be blown up."""
    return (1 / np.maximum(distances, 0.25)).astype(np.float32, copy=False)


def usual_of(distances: Floats | Singles) -> float:
    """A trimmed mean. A median would leap about in a plant that is idle half the time."""
    n = len(distances)
    middle = np.sort(distances)[n // 4 : n - n // 4]
    return float(middle.sum()) / len(middle)


class CappedScatter:
    """For rows whose variables have unit variance.

    The `missing` cells of `rows` are set, in place, to what the rest of their row predicts. The
    scatter is stretched toward the `pinned` rows, until they lie within a usual distance.
    """

    def __init__(
        self,
        rows: Singles,
        missing: Mask | None,
        pinned: Mask | None = None,
        *,
        ridge: float,
        least_variance: float,
        room: float = 1.0,
    ) -> None:
        n, p = rows.shape
        self._rows, self._work = rows, np.empty((n, p), np.float32)
        self._matrix = np.zeros((p, p), np.float32, order="F")
        self._imputation = None if missing is None else Imputation(rows, missing)
        self._pinned = pinned if pinned is not None and np.count_nonzero(pinned) else None
        self._least_variance, self._room = least_variance, room
        self._inflation = 1 + ridge + min(p / n, 1) ** 2 / 2

    def fit(self, weights: Singles, steps: int) -> Inverse:
        """By steps of Tyler's iteration from `weights`."""
        # Each step improves the predictions, which matters only if there are many.
        if self._imputation and self._imputation.count > self._rows.size / 100:
            steps = COLD_STEPS
        self._step(weights)
        for _ in range(steps - 1):
            distances = self.distances()
            self._step(tyler_weights(distances / (usual_of(distances) + 1e-6)))
        return self._inverse

    def distances(self) -> Floats:
        """Of each row, had it been left out."""
        self._work[:] = self._rows
        distances = row_squares(self._inverse.whiten(self._work))
        distances /= np.maximum(1 - distances * self._shares, 0.02)
        return distances

    def _step(self, weights: Singles) -> None:
        rows, matrix, diagonal = self._rows, self._matrix, dense.diagonal(self._matrix)
        shares = weights / len(rows)
        dense.scatter_of(weighted(rows, shares, self._work), matrix)
        if self._imputation:
            # Predictions vary less than readings do, and too much in step with the rest.
            np.maximum(diagonal, self._imputation.variances(weights), out=diagonal)
        size = max(sorted(diagonal.tolist())[len(diagonal) // 2], 1e-12)
        matrix /= size
        np.maximum(diagonal, self._least_variance, out=diagonal)
        diagonal *= self._inflation
        if self._pinned is not None:
            pull = self._room / (len(matrix) * size)
            blas.ssyrk(pull, rows[self._pinned].T, 1.0, matrix, lower=1, overwrite_c=1)
        self._inverse, self._shares = _inverse(matrix), shares / size
        if self._imputation:
            self._imputation.run(matrix.T @ matrix)


def _inverse(scatter: Singles) -> Inverse:
    """In place. Of its diagonal alone, if rounding has left it singular."""
    variances = scatter.diagonal().copy()
    try:
        return Inverse.of(scatter)
    except np.linalg.LinAlgError:
        scatter[:] = np.diag(np.sqrt(variances))
        return Inverse(scatter, variances)
