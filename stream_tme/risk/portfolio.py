"""One portfolio: its forecasts, and the record of how they fared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.messages import Holding, Place, Risk
from stream_tme.risk import tuning
from stream_tme.risk.covariance import Covariance, portfolio_return
from stream_tme.risk.tail import tail_risk

_LARGEST = 1e100
"""Returns and deviations are cut back to this, so that a portfolio's variance is finite."""


@dataclass(eq=False)
class Portfolio:
    """Arrays with a cell for each variable follow the names of the last shape."""

    holdings: dict[str, float] = field(default_factory=dict)
    weights: Floats = field(default_factory=lambda: np.empty(0))
    missing: tuple[str, ...] = ()
    history: Floats = field(default_factory=lambda: np.empty(0))
    """Past returns, each over the volatility that was forecast for it."""
    volatility: float | None = None
    """The last forecast, for the holdings in the shape."""
    value_at_risk: float | None = None
    realised: float | None = None
    breach: bool = False

    def align(self, holdings: Mapping[str, float], names: tuple[str, ...]) -> None:
        """Take on these holdings, and the variables of a shape."""
        if holdings != self.holdings:
            self.holdings, self.volatility, self.value_at_risk = dict(holdings), None, None
        self.weights = np.array([holdings.get(name, 0.0) for name in names])
        self.missing = tuple(sorted(holdings.keys() - names))

    def backfill(self, covariance: Covariance, deviations: Floats, window: Floats) -> None:
        """Until it has a longer record, use what it would have earned in a standardised window."""
        exposures = self.weights * np.minimum(deviations, _LARGEST)
        variance = exposures @ covariance.times(exposures, covariance.loadings)
        if len(self.history) < min(len(window), tuning.TAIL_ROWS) and variance > 0:
            self.history = np.empty(0)
            self._record(window @ exposures / math.sqrt(variance))

    def observe(self, steps: Floats, splits_removed: Floats) -> None:
        """Hold the last forecast against a row. A holding with no reading has not moved."""
        steps, splits_removed = np.clip([steps, splits_removed], -_LARGEST, _LARGEST)
        read = (self.weights != 0) & ~np.isnan(steps)
        self.realised, self.breach = None, False
        if self.value_at_risk is not None and read.any():
            self.realised = float((self.weights[read] * steps[read]).sum())
            self.breach = self.realised < -self.value_at_risk
        earned = portfolio_return(self.weights, splits_removed)
        if self.volatility and earned is not None:
            self._record(np.array([earned / self.volatility]))

    def forecast(
        self,
        name: str,
        place: Place,
        covariance: Covariance,
        deviations: Floats,
        loadings: Floats,
        confidence: float,
    ) -> Risk:
        deviations = np.minimum(deviations, _LARGEST)
        exposures = self.weights * deviations
        shares = exposures * covariance.times(exposures, loadings)
        self.volatility = volatility = math.sqrt(max(float(shares.sum()), 0))
        parts = dict(zip(covariance.names, (shares / (volatility or 1)).tolist(), strict=True))
        for unknown in self.missing:
            # It gets the median stock's volatility, and no credit for diversifying.
            parts[unknown] = abs(self.holdings[unknown]) * float(np.median(deviations))
            volatility += parts[unknown]
        quantile, shortfall = tail_risk(self.history, confidence)
        self.value_at_risk = quantile * volatility
        return Risk(
            **place._asdict(),
            portfolio=name,
            model=covariance.seq,
            volatility=volatility,
            confidence=confidence,
            value_at_risk=self.value_at_risk,
            expected_shortfall=shortfall * volatility,
            realised=self.realised,
            breach=self.breach,
            holdings=tuple(Holding(n, weight, parts[n]) for n, weight in self.holdings.items()),
            missing=self.missing,
        )

    def _record(self, returns: Floats) -> None:
        clipped = returns.clip(-tuning.JUMP, tuning.JUMP)
        self.history = np.append(self.history, clipped)[-tuning.TAIL_ROWS :]
