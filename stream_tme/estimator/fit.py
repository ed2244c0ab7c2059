"""The result of a fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from stream_tme._arrays import Floats
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.forms import Matrix, mirrored


@dataclass(frozen=True)
class Whitening:
    """The last factorisation of a fit, which measures rows that the fit has not seen."""

    whitener: Matrix
    gram_masses: Floats | None
    """The masses of the rows, if it was their Gram matrix that was factored."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Tyler's estimator of n unit rows u in p variables: Σ = c Σᵢ wᵢ uᵢuᵢᵀ + ρI.

    Here c = p / (n (1 + α)), ρ = α / (1 + α) and wᵢ = 1 / (uᵢᵀΣ⁻¹uᵢ). The matrices are computed
    when first read.
    """

    weights: Floats = field(repr=False)
    """w, one for each given row. A row at the origin has weight 0 and is not counted in n."""
    alpha: float
    iterations: int
    """Matrix factorisations, including those of refused steps and of alphas that were too low."""
    residual: float
    """The root mean square relative error in the weights' equation, before the last step."""
    converged: bool
    convergence_ratio: float
    """The factor by which a step shrank the residual, on average; 0 if one step was enough."""
    _directions: Directions = field(repr=False)
    _whitening: Whitening = field(repr=False)

    @cached_property
    def shape(self) -> Floats:
        """Σ − ρI scaled to trace p, (p, p)."""
        weights = self.weights[self._directions.used]
        p = self._directions.rows.shape[1]
        scaled = self._directions.weighted(weights * (p / weights.sum()))
        return mirrored(blas.dsyrk(1.0, scaled.T, lower=1))

    @cached_property
    def scatter(self) -> Floats:
        """Σ, (p, p). Its inverse has trace p, or, when alpha is 0, it has."""
        scatter = self.shape * (self.leverage * self.weights.sum() / len(self.shape))
        scatter.ravel()[:: len(scatter) + 1] += self.ridge
        return scatter

    @property
    def n(self) -> int:
        return len(self._directions.rows)

    @property
    def leverage(self) -> float:
        """c."""
        return self._directions.rows.shape[1] / (self.n * (1 + self.alpha))

    @property
    def ridge(self) -> float:
        """ρ."""
        return self.alpha / (1 + self.alpha)

    @property
    def distances(self) -> Floats:
        """xᵀΣ⁻¹x for each given row x. Were the row left out, it would be this over 1 − c."""
        directions = self._directions
        with np.errstate(over="ignore"):
            return directions.spread(directions.given_squares / self.weights[directions.used])

    def distances_of(self, rows: Floats) -> Floats:
        """xᵀΣ⁻¹x for other rows x, (m, p), about as accurate as `residual`."""
        whitener, masses = self._whitening.whitener, self._whitening.gram_masses
        if masses is None:
            white = blas.dtrmm(1.0, whitener, rows.T, lower=1).T
            return np.vecdot(white, white)
        overlaps = blas.dgemm(1.0, self._directions.rows.T, rows.T, trans_a=1)
        overlaps *= np.sqrt(masses / self._directions.squares)[:, None]
        white = blas.dtrmm(1.0, whitener, overlaps, lower=1, overwrite_b=1).T
        return np.maximum(np.vecdot(rows, rows) - np.vecdot(white, white), 0.0) / self.ridge
