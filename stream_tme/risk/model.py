"""The risk model of one stream: volatility, the forecast covariance, and portfolios."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from stream_tme._arrays import LARGEST, Floats, Ints, Times
from stream_tme.messages import Event, Output, Place, Shape, Verdict
from stream_tme.risk import tuning
from stream_tme.risk.covariance import Calibration, Covariance
from stream_tme.risk.portfolio import Portfolio
from stream_tme.risk.volatility import Volatility
from stream_tme.settings import Settings


class Standardised(Struct, frozen=True):
    """`rows` are for the fit and the scores. They are `returns` over `divisors`, about a centre."""

    names: tuple[str, ...]
    rows: Floats
    returns: Floats
    divisors: Floats

    def explain(self, verdicts: list[Verdict]) -> None:
        """Put the contributors of these rows' verdicts back into the units of the returns."""
        for row, verdict in enumerate(verdicts):
            for blamed in verdict.contributors:
                cell = row, self.names.index(blamed.name)
                if self.rows[cell] != self.returns[cell]:
                    error = (blamed.expected - blamed.value) * float(self.divisors[cell])
                    blamed.value = float(self.returns[cell])
                    blamed.expected = min(max(blamed.value + error, -LARGEST), LARGEST)


@dataclass(eq=False)
class RiskModel:
    """A monitor calls `observe` with new rows, `publish` if a fit follows, and then `report`.

    `names` are always the stream's variables, which name the columns of its rows.
    """

    volatility: Volatility = field(default_factory=Volatility)
    covariance: Covariance | None = None
    """The last shape of standardised returns."""
    published: Covariance | None = None
    """The forecast that was made of it."""
    calibration: Calibration = field(default_factory=Calibration)
    portfolios: dict[str, Portfolio] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    """The portfolios that have been reported to hold nothing known."""

    @classmethod
    def after(cls, window: Floats, times: Times) -> "RiskModel":
        """A model that carries on from a window of returns that were never standardised."""
        volatility = Volatility()
        volatility.rearrange(np.full(window.shape[1], -1))
        for row in window:
            volatility.update(row, None)
        # The rows' pauses have been divided out, so the times only set the clock.
        for time in _nanoseconds(times):
            volatility.season.advance(time)
        volatility.unit = volatility.long_run.copy()
        return cls(volatility)

    def observe(
        self,
        steps: Floats,
        times: Times,
        names: tuple[str, ...],
        places: list[Place],
        settings: Settings,
        output: Output,
    ) -> Standardised:
        """Learn from the rows, and report the risk after all but the last."""
        rows, returns, divisors = steps.copy(), steps.copy(), np.ones(steps.shape)
        season = self.volatility.season
        columns = self._columns(names)
        self._follow_settings(settings, output, places[0])
        for index, (row, time) in enumerate(zip(returns, _nanoseconds(times), strict=True)):
            if index:
                self._report(columns, places[index - 1], settings, output)
            if settings.transform != "none":
                # A portfolio earns the whole of a night's return.
                row *= math.sqrt(season.span_to(time))
            if settings.volatility == "flat":
                divisors[index] = math.sqrt(season.advance(time))
            else:
                rows[index], divisors[index], jumped = self.volatility.update(row, time)
                if self.covariance is not None:
                    moves = np.where(jumped, 0, rows[index] - self.volatility.center)
                    self.calibration.observe(_take(moves, columns, np.nan) / self.covariance.scale)
            if self.portfolios and self.covariance is not None:
                deviations = self.covariance.scale * _take(divisors[index], columns, 1.0)
                self._test_forecasts(_take(row, columns, np.nan), deviations, settings)
        return Standardised(
            names, rows, returns if settings.volatility == "auto" else rows, divisors
        )

    def publish(
        self,
        shape: Shape,
        window: Floats,
        names: tuple[str, ...],
        settings: Settings,
        output: Output,
    ) -> Shape:
        """Turn the shape of a window into a forecast. `window` is its rows, centred and filled."""
        self.covariance = covariance = Covariance.of(shape)
        columns, window = self._columns(names), window / covariance.scale
        if settings.volatility == "auto":
            shape = self._forecast(shape, covariance, window, columns, settings)
        deviations = self._deviations(covariance, columns, settings)
        self._follow_settings(settings, output, Place(shape.key, shape.seq, shape.time), refit=True)
        for portfolio in self.portfolios.values():
            portfolio.backfill(covariance, deviations, window)
        return shape

    def report(
        self, names: tuple[str, ...], last: Place, settings: Settings, output: Output
    ) -> None:
        """Give each portfolio's risk after the last row."""
        if self.portfolios:
            self._report(self._columns(names), last, settings, output)

    def rearrange(self, columns: Ints) -> None:
        self.volatility.rearrange(columns)

    def _columns(self, names: tuple[str, ...]) -> Ints:
        """Where the variables of the last shape are; -1 for one that has been forgotten."""
        if self.covariance is None or self.covariance.names == names:
            return np.arange(len(names))
        column_of = {name: column for column, name in enumerate(names)}
        return np.array([column_of.get(name, -1) for name in self.covariance.names])

    def _forecast(
        self,
        shape: Shape,
        covariance: Covariance,
        window: Floats,
        columns: Ints,
        settings: Settings,
    ) -> Shape:
        # The window shows how far off the forecasts were, but that is partly luck: go halfway.
        expected = np.sqrt(_take(self.volatility.unit, columns, np.nan))
        halfway = np.sqrt(covariance.scale) * np.sqrt(expected)
        covariance.scale = np.where(halfway > 0, halfway, covariance.scale)
        deviations = self._deviations(covariance, columns, settings)
        if settings.factors == "auto":
            self.calibration.adopt(covariance, deviations)
            for row in () if self.published else window:
                self.calibration.observe_market(row)
        loadings = self.calibration.corrected(covariance.loadings)
        shape = covariance.published(shape, deviations, loadings)
        earlier, self.published = self.published, Covariance.of(shape)
        if earlier:
            shape.drift = self.published.drift_from(earlier)
        return shape

    def _deviations(self, covariance: Covariance, columns: Ints, settings: Settings) -> Floats:
        """Of the next row, for the variables of the last shape."""
        if settings.volatility == "flat":
            factors = np.sqrt(self.volatility.season.forecast())
        else:
            factors = _take(self.volatility.forecast(), columns, 1.0)
        return np.minimum(covariance.scale * factors, LARGEST)

    def _test_forecasts(self, returns: Floats, deviations: Floats, settings: Settings) -> None:
        least = tuning.SPLIT if settings.transform == "log-return" else np.inf
        split = np.abs(returns) > np.maximum(tuning.JUMP * deviations, least)
        for portfolio in self.portfolios.values():
            portfolio.observe(returns, np.where(split, 0, returns))

    def _report(self, columns: Ints, place: Place, settings: Settings, output: Output) -> None:
        if self.portfolios and (covariance := self.covariance) is not None:
            deviations = self._deviations(covariance, columns, settings)
            loadings = self.calibration.corrected(covariance.loadings)
            output.risks += [
                each.forecast(name, place, covariance, deviations, loadings, settings.confidence)
                for name, each in self.portfolios.items()
                if name not in self.unknown
            ]

    def _follow_settings(
        self, settings: Settings, output: Output, place: Place, *, refit: bool = False
    ) -> None:
        """Line the portfolios up with the shape. Their weights may change at any restart."""
        wanted = settings.portfolio or {}
        held = {name: portfolio.holdings for name, portfolio in self.portfolios.items()}
        if self.covariance is None or (held == wanted and not refit):
            return
        self.portfolios = {name: self.portfolios.get(name) or Portfolio() for name in wanted}
        for name, portfolio in self.portfolios.items():
            portfolio.align(wanted[name], self.covariance.names)
            if not portfolio.weights.any() and name not in self.unknown:
                detail = (
                    f"it holds {_some(portfolio.missing)}, "
                    f"but the stream's variables are {_some(self.covariance.names)}"
                )
                output.events.append(Event(*place, "portfolio_unknown", name, detail=detail))
        self.unknown = [name for name, each in self.portfolios.items() if not each.weights.any()]


def _take(cells: Floats, columns: Ints, absent: float) -> Floats:
    return np.append(cells, absent)[columns]


def _nanoseconds(times: Times) -> list[int | None]:
    return times.astype("datetime64[ns]").tolist()


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" * (len(names) > 3))
