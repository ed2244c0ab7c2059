"""The estimator for one array of rows."""

import numpy as np
from numpy.typing import ArrayLike

from stream_tme.estimator.directions import Directions
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.solver import MAX_ITER, Alpha, solve


def tyler(
    X: ArrayLike,
    *,
    alpha: Alpha = "auto",
    start: Fit | None = None,
    tol: float = 1e-8,
    max_iter: int = MAX_ITER,
) -> Fit:
    """Tyler's M-estimator of the shape of centred rows `X`, (n, p)."""
    directions = Directions.of(np.array(X, dtype=np.float64, order="C"))
    weights = None
    if start is not None:
        weights = directions.squares / start.distances_of(directions.rows)
    return solve(directions, alpha, weights, tol, max_iter)
