"""Today's view of the market, and the risk of any holdings under it."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Ints
from stream_tme.messages import Forecast, Holding
from stream_tme.risk.covariance import Covariance
from stream_tme.risk.history import History
from stream_tme.risk.marks import Marks
from stream_tme.risk.simulation import Scenarios, Simulation
from stream_tme.risk.tail import tail_risk
from stream_tme.settings import Settings

_LARGEST_LOG_RETURN = 30


class Exposures(NamedTuple):
    """What each name gains for a return of 1. If `compound`, log returns become simple ones."""

    amounts: Mapping[str, float]
    compound: bool


class Assessment(Struct, frozen=True):
    volatility: float
    holdings: tuple[Holding, ...]
    missing: tuple[str, ...]
    forecasts: list[Forecast]
    usual_volatility: float
    """What it would be if the last weeks had held no news."""
    undiversified: float
    """What it would be if all holdings lost together."""


class Outlook(Struct, frozen=True):
    """`places` are in the last shape, and so are the cells of the arrays. `columns` are in rows."""

    covariance: Covariance
    loadings: Floats
    deviations: Floats
    """Of an ordinary row."""
    lengths: Mapping[int, float]
    """By horizon, the ordinary rows that it equals, by the time of day."""
    columns: Ints
    column_of: Mapping[str, int]
    marks: Marks
    history: History
    settings: Settings

    def assess(self, exposures: Exposures) -> Assessment:
        amounts, weights = exposures.amounts, self.weights(exposures)
        held, parts = np.flatnonzero(weights), dict.fromkeys(amounts, 0.0)
        by_shape = self.times(weights)
        simulation = self.simulate(weights, held, by_shape, exposures.compound)
        shares = weights[held] * by_shape[held]
        scores = simulation.flat_scores
        if self.settings.volatility == "auto":
            shares = weights[held] * simulation.covariances(by_shape[held])
            scores = simulation.scores
        length = self.lengths[1] + simulation.scenarios.waiting
        deviation = math.sqrt(max(float(shares.sum()), 0))
        shares *= math.sqrt(length) / (deviation or 1)
        parts.update(zip((self.covariance.names[i] for i in held), shares.tolist(), strict=True))

        # Each gets the median stock's volatility, and no credit for diversifying.
        missing = tuple(name for name in amounts if self.lacks(name))
        typical = float(np.median(self.deviations)) if missing else 0.0
        unknown = typical * sum(abs(amounts[name]) for name in missing)
        parts |= {x: typical * abs(amounts[x]) * math.sqrt(self.lengths[1]) for x in missing}

        volatilities = {
            rows: deviation * math.sqrt(self._multiple(simulation, rows)) + unknown * math.sqrt(n)
            for rows, n in self.lengths.items()
        }
        forecasts = []
        for (rows, volatility), level in product(volatilities.items(), self.settings.levels):
            quantile, shortfall = tail_risk(scores, level, rows)
            forecasts.append(Forecast(rows, level, quantile * volatility, shortfall * volatility))
        return Assessment(
            volatilities[1],
            tuple(Holding(name, amount, parts[name]) for name, amount in amounts.items()),
            missing,
            forecasts,
            math.sqrt(simulation.usual_variance * length),
            float(np.abs(weights * self.deviations).sum()) * math.sqrt(length),
        )

    def simulate(
        self, weights: Floats, places: Ints, by_shape: Floats, compound: bool
    ) -> Simulation:
        """`places` must include all that are held, and `by_shape` is `times(weights)`."""
        history, exposures = self.history, weights[places]
        risks = np.abs(exposures * self.deviations[places])
        returns, conditions = history.recent(self.columns[places])
        returns[self.columns[places] < 0] = np.nan
        scenarios = Scenarios(simple(returns) if compound else returns, conditions, risks)
        variance = max(float((weights * by_shape).sum()), 0)
        return Simulation(scenarios, exposures, variance, history.level, history.agitation)

    def weights(self, exposures: Exposures) -> Floats:
        return np.array([exposures.amounts.get(name, 0.0) for name in self.covariance.names])

    def times(self, weights: Floats) -> Floats:
        """The shape's covariance at today's volatilities × weights."""
        return self.deviations * self.covariance.times(weights * self.deviations, self.loadings)

    def lacks(self, name: str) -> bool:
        """Whether nothing is known of its risk. Cash has none, even without a column of prices."""
        if name in self.covariance.places:
            return False
        column = self.column_of.get(name)
        if column is None or np.isnan(self.marks.last[column]):
            return not is_named_cash(name)
        return not self.marks.is_cash(column)

    def _multiple(self, simulation: Simulation, rows: int) -> float:
        """The variance over so many rows, beside that of an ordinary next one."""
        scenarios = simulation.scenarios
        length = self.lengths[rows] + scenarios.waiting + (rows - 1) * (scenarios.usual_span - 1)
        is_plain = rows == 1 or self.settings.volatility == "flat"
        return length if is_plain else length * simulation.growth(rows)


def is_named_cash(name: str) -> bool:
    return name.casefold() == "cash"


def simple(log_returns: Floats) -> Floats:
    return np.expm1(np.minimum(log_returns, _LARGEST_LOG_RETURN))
