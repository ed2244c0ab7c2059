"""A few quick steps, for many rows whose weights are nearly known.

A sliding window is the case in point. The solver's care would cost more there than the steps
themselves. Whatever does not settle soon is left to the solver.
"""

import math

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Singles
from stream_tme.estimator import dense
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.step import whiten
from stream_tme.estimator.step_kernel import Reweighting

_FIRST_STRIDE, _SLOWEST = 2.5, 0.78
"""Moves that shrink no faster than this mean a subspace that is too full, or nearly so."""
_LEAST_ALPHA = 0.005
"""A smaller ridge is lost in the rounding of float32."""


class Solution(Struct):
    """What a stream needs of a `Fit`. A row that is not in it has weight 0."""

    product: dense.Matrix
    """The lower triangle of Σ w uuᵀ, times any factor."""
    weights: Floats
    squares: Floats
    """The rows' squared lengths."""
    alpha: float
    iterations: int
    residual: float
    converged: bool
    convergence_ratio: float

    @classmethod
    def of(cls, fit: Fit, rows: Floats, weights: Floats) -> "Solution":
        """`weights` has one for each of `rows`, even if the fit left some out."""
        ending = fit.iterations, fit.residual, fit.converged, fit.convergence_ratio
        return cls(fit._product, weights, dense.row_squares(rows), fit.alpha, *ending)


def refit(rows: Singles, alpha: float, guess: Floats) -> Solution | None:
    """From a `guess` of each row's weight, or NaN. It stops as soon as the weights run away.

    The product and the residual are those of the last weights that were checked. The weights that
    are handed on are one step better. None if there are none to trust.
    """
    weights, squares = guess.copy(), np.empty(len(rows))
    reweighting = Reweighting(rows, weights, squares)
    n, p = reweighting.n, rows.shape[1]
    if n <= p or alpha < _LEAST_ALPHA:
        return None
    tol, share, ridge = _tolerance(n, p), p / (n * (1 + alpha)), alpha / (1 + alpha)
    ridges = np.zeros((p, p), np.float32, order="F")
    dense.diagonal(ridges)[:] = ridge
    strides: list[float] = []
    while True:
        scaled = reweighting.weighted(share, ridge)
        product = dense.scatter_of(scaled)
        try:
            whiten(scaled, product + ridges)
        except np.linalg.LinAlgError:
            return None
        if not (residual := reweighting.reweigh(alpha)) < math.inf:
            return None
        strides.append(reweighting.stride)
        steps = len(strides)
        if residual <= tol or (steps > 2 and strides[-1] > _FIRST_STRIDE * _SLOWEST**steps):
            ratio = (strides[-1] / strides[0]) ** (1 / (steps - 1)) if steps > 1 else 0.0
            ending = steps, residual, residual <= tol, ratio
            return Solution(product, weights, squares, alpha, *ending)


def _tolerance(n: int, p: int) -> float:
    """For the weights. The shape takes on 2 / (p + 2) of their error: a tenth of its own noise."""
    return min((p + 2) / (20 * math.sqrt(n)), 0.1)
