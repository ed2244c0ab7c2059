"""A few plain steps in float32, for many rows whose weights are nearly known.

A sliding window is the case in point. One step is usually enough there, and the solver's care
would cost more than that step. Whatever does not settle at once is left to the solver.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Singles
from stream_tme.estimator import dense
from stream_tme.estimator import refit_kernel as kernel
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.routines import lapack

_MOST_STEPS = 4
_LEAST_ALPHA = 0.005
"""A smaller ridge is lost in the rounding of float32."""


@dataclass(slots=True)
class Solution:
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
    """From a `guess` of each row's weight, or NaN. None if that does not lead to a solution.

    The product and the residual are those of the last weights that were checked. The weights that
    are handed on are one step better.
    """
    weights, squares, scaled = guess.copy(), np.empty(len(rows)), np.empty_like(rows)
    n, p = kernel.prepare_weights(rows, squares, weights), rows.shape[1]
    if n <= p or alpha < _LEAST_ALPHA:
        return None
    strides: list[float] = []
    for step in range(_MOST_STEPS):
        kernel.weigh(rows, squares, weights, p / (n * (1 + alpha)), scaled)
        product = dense.scatter_of(scaled)
        scatter = product.copy("F")
        dense.diagonal(scatter)[:] += alpha / (1 + alpha)
        factor, failed = lapack.spotrf(scatter, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        strides.append(
            kernel.reweigh(dense.whiten(scaled, dense.invert_triangle(factor)), n, alpha, weights)
        )
        if not strides[-1] < 1:
            return None
        ratio = (strides[-1] / strides[0]) ** (1 / step) if step else 0.0
        if (residual := strides[-1] / max(1 - ratio, 0.1)) <= tolerance(n, p):
            return Solution(product, weights, squares, alpha, step + 1, residual, True, ratio)
    return None


def tolerance(n: int, p: int) -> float:
    """For the weights. The shape takes on 2 / (p + 2) of their error: a tenth of its own noise."""
    return min((p + 2) / (20 * math.sqrt(n)), 0.1)
