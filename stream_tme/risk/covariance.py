"""The last shape, carried forward row by row and corrected by how two portfolios have fared.

The market portfolio shows when correlations rise or fall, and resizes the first factor. The
minimum-variance portfolio shows how much an optimiser gains from the shape's errors alone. That
much is given back as one more factor, which moves every price alike and cannot be diversified.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import LARGEST, Floats, Ints
from stream_tme.messages import Shape, Sparse
from stream_tme.risk import tuning


@dataclass(eq=False)
class Covariance:
    """D(BᵀB + S)D, where D is `scale` times the variables' current volatility."""

    seq: int
    names: tuple[str, ...]
    scale: Floats
    loadings: Floats
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, shape: Shape) -> "Covariance":
        sparse = shape.sparse
        return cls(
            shape.seq,
            tuple(shape.names),
            np.array(shape.scale),
            np.reshape(shape.loadings, (-1, len(shape.names))),
            np.array(sparse.row, np.int64),
            np.array(sparse.col, np.int64),
            np.array(sparse.value),
        )

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def mismatch(self, held: Sequence[str]) -> str:
        """In words, for a portfolio that holds none of these variables."""
        return f"it holds {_some(held)}, but the stream's variables are {_some(self.names)}"

    def diagonal(self, loadings: Floats) -> Floats:
        """Of BᵀB + S, with these loadings for B."""
        return 1 + np.square(loadings).sum(axis=0) - np.square(self.loadings).sum(axis=0)

    def times(self, vector: Floats, loadings: Floats) -> Floats:
        """(BᵀB + S) × vector, with these loadings for B."""
        p, below = len(vector), self.values * (self.rows != self.columns)
        product = np.bincount(self.rows, self.values * vector[self.columns], p)
        product += np.bincount(self.columns, below * vector[self.rows], p)
        return product + np.einsum("kp,k", loadings, np.einsum("kp,p", loadings, vector))

    def solve(self, vector: Floats) -> Floats | None:
        """(BᵀB + S)⁻¹ × vector, or None if the matrix is not positive definite."""
        from scipy.linalg import cho_factor, cho_solve

        try:
            return cho_solve(cho_factor(self.dense(), overwrite_a=True), vector)
        except np.linalg.LinAlgError:
            return None

    def drift_from(self, earlier: "Covariance") -> float | None:
        """The relative change of BᵀB + S, over the variables that both have."""
        if not (shared := tuple(filter(set(earlier.names).__contains__, self.names))):
            return None
        before = earlier.dense(shared)
        return float(np.linalg.norm(self.dense(shared) - before) / np.linalg.norm(before))

    def published(self, shape: Shape, deviations: Floats, loadings: Floats) -> Shape:
        """The shape with these in place of D and B, rescaled to keep a unit diagonal."""
        spread = np.sqrt(self.diagonal(loadings))
        values = self.values / (spread[self.rows] * spread[self.columns])
        return replace(
            shape,
            scale=np.minimum(deviations * spread, LARGEST).tolist(),
            loadings=(loadings / spread).tolist(),
            sparse=Sparse(shape.sparse.row, shape.sparse.col, values.tolist()),
        )

    def dense(self, names: tuple[str, ...] = ()) -> Floats:
        """BᵀB + S, for all variables or for these."""
        matrix = np.zeros((len(self.names),) * 2)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = self.values
        matrix += self.loadings.T @ self.loadings
        if names in ((), self.names):
            return matrix
        chosen = [self.places[name] for name in names]
        return matrix[np.ix_(chosen, chosen)]


@dataclass(eq=False)
class Calibration:
    """Realised over forecast variance of the two portfolios, and what follows from it.

    Their weights are on standardised returns, and give a forecast variance of 1. A shape without
    factors has neither portfolio, and is not corrected.
    """

    market: float = 1.0
    optimism: float = 1.0
    trials: int = tuning.FIRST_MOVES
    """Rows behind `optimism`, with those that its starting value counts for."""
    market_weights: Floats | None = None
    optimal_weights: Floats | None = None
    undiversifiable: Floats | None = None
    """The loadings of the added factor."""

    def adopt(self, covariance: Covariance, deviations: Floats) -> None:
        """Choose the portfolios for a new shape."""
        self.market_weights = self.optimal_weights = self.undiversifiable = None
        loadings = covariance.loadings
        if not len(loadings):
            return
        signs = np.sign(loadings[0])
        if (variance := signs @ covariance.times(signs, loadings)) > 0:
            self.market_weights = signs / math.sqrt(variance)
        alike = deviations.min() / deviations
        if (weights := covariance.solve(alike)) is not None:
            size = math.sqrt(weights @ alike)
            self.optimal_weights = weights / size
            if self.optimism > tuning.OPTIMISM:
                self.undiversifiable = alike * (math.sqrt(self.optimism - 1) / size)

    def observe(self, row: Floats) -> None:
        """Take a row of returns in standard deviations, NaN where there is none."""
        self.observe_market(row)
        if (earned := _portfolio_return(self.optimal_weights, row)) is not None:
            self.trials += 1
            rate = max(tuning.rate(tuning.LONG_HALF_LIFE), 1 / self.trials)
            square = min(earned * earned, tuning.CLIP**2 * self.optimism)
            self.optimism += rate * (square - self.optimism)

    def observe_market(self, row: Floats) -> None:
        """The same for a row that the shape was fitted to, which would flatter an optimiser."""
        earned = _portfolio_return(self.market_weights, row)
        if earned is not None or not np.isnan(row).all():
            # Among thin symbols few rows can test it, and an old correction must not stay.
            square = 1.0 if earned is None else min(earned * earned, tuning.CLIP**2)
            self.market += tuning.rate(tuning.COMMON_HALF_LIFE) * (square - self.market)

    def corrected(self, loadings: Floats) -> Floats:
        """Loadings under which the market portfolio has the variance that it has shown of late."""
        if (weights := self.market_weights) is None:
            return loadings
        excess = tuning.PERSISTENCE * (self.market - 1)
        if self.undiversifiable is not None:
            loadings = np.vstack([loadings, self.undiversifiable])
            excess -= float((weights * self.undiversifiable).sum()) ** 2
        # A weak first factor cannot answer for the whole market.
        share = max(float((weights * loadings[0]).sum()) ** 2, 0.5)
        return np.vstack([loadings[0] * math.sqrt(max(1 + excess / share, 0.1)), loadings[1:]])


def _portfolio_return(weights: Floats | None, row: Floats) -> float | None:
    """None unless nearly all of the weight has a reading."""
    if weights is None:
        return None
    read, sizes = ~np.isnan(row), np.abs(weights)
    if sizes[read].sum() <= tuning.LEAST_COVERAGE * sizes.sum():
        return None
    return float((weights[read] * row[read]).sum())


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" * (len(names) > 3))
