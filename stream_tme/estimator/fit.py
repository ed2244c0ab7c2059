"""The result of a fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator import dense
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.forms import Whitening
from stream_tme.estimator.routines import blas
from stream_tme.estimator.threads import blas_threads


@dataclass(frozen=True, eq=False)
class Fit:
    """Tyler's estimator of n unit rows u in p variables: Σ = c Σᵢ wᵢ uᵢuᵢᵀ + ρI.

    Here c = p / (n (1 + α)), ρ = α / (1 + α) and wᵢ = 1 / (uᵢᵀΣ⁻¹uᵢ). The arrays are computed
    when first read, and are the reader's own to change. A fit keeps a copy of its rows.

    `tyler` makes one. Use `shape` as the estimate, `scatter` for distances, and `weights` to find
    the rows that do not fit.

    >>> from stream_tme import tyler
    >>> fit = tyler(np.random.default_rng(0).normal(size=(100, 3)))
    >>> round(float(fit.shape.trace()), 3), fit.weights.shape
    (3.0, (100,))
    """

    alpha: float
    """The alpha that was used."""
    iterations: int
    """Matrix factorisations, including those of refused steps and of alphas that were too low."""
    residual: float
    """The relative error left in the weights, root mean square, estimated from the last steps."""
    converged: bool
    """False if `max_iter` ran out before `residual` was within `tol`, or rounding stopped it."""
    convergence_ratio: float
    """A step's length over that of the one before, on average; 0 if one step was enough."""
    _weights: Floats = field(repr=False)
    _directions: Directions = field(repr=False)
    _whitening: Whitening = field(repr=False)

    @cached_property
    def weights(self) -> Floats:
        """w, one for each given row. A row at the origin has weight 0 and is not counted in n."""
        return self._directions.spread(self._weights)

    @cached_property
    def shape(self) -> Floats:
        """Σ − ρI scaled to trace p, (p, p)."""
        return self._with_trace(self.p)

    @cached_property
    def scatter(self) -> Floats:
        """Σ, (p, p). The trace of its inverse is p; when alpha is 0, its own is."""
        scatter = self._with_trace(self.leverage * self._weights.sum())
        dense.diagonal(scatter)[:] += self.ridge
        return scatter

    def _with_trace(self, trace: float) -> Floats:
        return dense.mirrored(self._product, trace / self._product.trace(dtype=np.float64))

    @cached_property
    def _product(self) -> dense.Matrix:
        # Precision that was enough for the last step is enough for its result.
        precision = self._whitening.whitener.dtype
        shares = self._weights / self._weights.sum()
        with blas_threads(self.n, self.p):
            return dense.scatter_of(self._directions.weighted(shares, precision))

    @property
    def n(self) -> int:
        return len(self._directions.rows)

    @property
    def p(self) -> int:
        return self._directions.rows.shape[1]

    @property
    def leverage(self) -> float:
        """c."""
        return self.p / (self.n * (1 + self.alpha))

    @property
    def ridge(self) -> float:
        """ρ."""
        return self.alpha / (1 + self.alpha)

    @property
    def distances(self) -> Floats:
        """xᵀΣ⁻¹x for each given row x. Were the row left out, it would be this over 1 − c."""
        directions = self._directions
        with np.errstate(over="ignore"):
            return directions.spread(directions.given_squares / self._weights)

    def distances_of(self, rows: Floats) -> Floats:
        """xᵀΣ⁻¹x for other rows x, (m, p), with the Σ from before the last step."""
        others = Directions.of(rows)
        with np.errstate(over="ignore", divide="ignore"):
            return others.spread(others.given_squares / self._weights_of(others.weighted(1.0)))

    def guess_weights(self, directions: Directions) -> Floats:
        """For a new fit. Rows of this one keep their weights; others get theirs as if added."""
        known, wanted = self._directions.fingerprints(), directions.fingerprints()
        order = known.argsort()
        nearest = order[known.searchsorted(wanted, sorter=order).clip(max=self.n - 1)]
        weights = self._weights[nearest]
        new = np.flatnonzero(known[nearest] != wanted)
        if len(new):
            units = directions.rows[new] / np.sqrt(directions.squares[new])[:, None]
            with np.errstate(all="ignore"):
                weights[new] = self._weights_of(units) / max(1 - self.leverage, 1e-3)
        return weights

    def _weights_of(self, units: Floats) -> Floats:
        whitener, coefficients = self._whitening.whitener, self._whitening.gram_coefficients
        if coefficients is None:
            return 1 / dense.row_squares(dense.whiten(units, whitener))
        overlaps = blas.dgemm(1.0, self._directions.rows.T, units.T, trans_a=1).T
        overlaps *= np.sqrt(coefficients / self._directions.squares)
        explained = dense.row_squares(dense.whiten(overlaps.astype(whitener.dtype), whitener))
        return self.ridge / np.maximum(1 - explained, np.finfo(whitener.dtype).eps)
