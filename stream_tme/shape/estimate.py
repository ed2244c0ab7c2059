"""One fit of a window, as the covariance that it stands for."""

import numpy as np

from stream_tme._arrays import LARGEST, Floats, Mask
from stream_tme.estimator import triangle, triangle_kernel
from stream_tme.estimator.dense import Matrix
from stream_tme.estimator.existence import NoSolutionError
from stream_tme.estimator.refit import Solution
from stream_tme.shape.kernel import inverse_distances

LEAST_VARIANCE = 1e-24
"""Of a scaled variable. It keeps one that never moved from dividing by zero."""


class Estimate:
    """The `rows` are in time order, centred, and divided by `unit`.

    Cells outside `observed` hold what the rest of their row predicts for them.
    """

    def __init__(
        self,
        solution: Solution,
        names: tuple[str, ...],
        unit: Floats,
        rows: Matrix,
        *,
        observed: Mask | None = None,
        warm: bool = False,
    ) -> None:
        self.names, self.unit, self.rows, self.observed = names, unit, rows, observed
        self.alpha, self.iterations, self.warm = solution.alpha, solution.iterations, warm
        self.residual, self.converged = solution.residual, solution.converged
        self.convergence_ratio = solution.convergence_ratio
        self.weights, self.n, size = inverse_distances(
            solution.weights, solution.squares, len(names)
        )
        """1 / distance, as a multiple of the median row's, and how many rows are in the fit."""
        if not self.n:
            raise NoSolutionError("every row is at the origin, or too near it to measure")
        self.correlations = triangle.pack(solution.product).astype(np.float64, copy=False)
        """A triangle."""
        self.spread = np.empty(len(names))
        """The roots of the diagonal of the shape, whose trace is p."""
        triangle_kernel.normalize(self.correlations, LEAST_VARIANCE, self.spread, len(names))
        self.scale = np.minimum(unit * (self.spread * size), LARGEST)
        """Standard deviations."""
        self.readings: Floats | None = None
        """For each variable, the length of a window without gaps that would be as precise."""
