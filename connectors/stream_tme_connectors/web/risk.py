"""A portfolio's risk messages, reduced to what the pages show."""

import heapq
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_tme.messages import Forecast, Risk
from stream_tme.risk.backtest import Backtest

_MOST_POINTS = 4096
_LISTED_HOLDINGS = 100


class _Point(NamedTuple):
    """A row's loss, beside the forecasts that were made for it."""

    seq: int
    time: str | None
    loss: float
    value_at_risk: float
    expected_shortfall: float
    breach: bool


class RiskRecord:
    """Takes one portfolio's messages in order. When they are many, a point is the worst of some.

    The breaches are kept apart, for two may fall on one point.
    """

    def __init__(self, first: Risk, later: Iterable[Risk] = ()) -> None:
        self._last = first
        self._backtest = Backtest()
        """Of the messages that were added. Those of earlier releases bring none of their own."""
        self._points: list[_Point] = []
        self._rows_per_point = 1
        self._breaches: deque[_Point] = deque(maxlen=_MOST_POINTS)
        self._breach_count = 0
        for risk in later:
            self.add(risk)

    def add(self, risk: Risk) -> None:
        forecast, self._last = self._last, risk
        if risk.realised is None:
            return
        if risk.forecasts and risk.forecasts[0].withdrawn:
            self._withdraw(forecast.seq)
        limits = forecast.value_at_risk, forecast.expected_shortfall
        point = _Point(risk.seq, risk.time, -risk.realised, *limits, risk.breach)
        if point.breach:
            self._breaches.append(point)
            self._breach_count += 1
        if self._backtest.rows % self._rows_per_point:
            point = _worst([self._points.pop(), point])
        self._points.append(point)
        self._backtest.add(risk.breach, -risk.realised / (forecast.expected_shortfall or 1))
        if len(self._points) > _MOST_POINTS:
            self._points, self._rows_per_point = _thinned(self._points, 2), 2 * self._rows_per_point

    def view(self, most_points: int = _MOST_POINTS) -> dict[str, Any]:
        last = self._last
        step = max(-(-len(self._points) // most_points), 1)
        largest = heapq.nlargest(_LISTED_HOLDINGS, last.holdings, lambda x: abs(x.contribution))
        return {
            "portfolio": last.portfolio,
            "confidence": last.confidence,
            "volatility": last.volatility,
            "value_at_risk": last.value_at_risk,
            "expected_shortfall": last.expected_shortfall,
            "holdings": largest,
            "holding_count": len(last.holdings),
            "missing": last.missing,
            "forecasts": last.forecasts or [self._only_forecast()],
            "points": _thinned(self._points, step),
            "breaches": list(self._breaches)[-most_points:],
            "breach_count": self._breach_count,
            "rows_per_point": step * self._rows_per_point,
        }

    def _withdraw(self, seq: int) -> None:
        if self._breaches and self._breaches[-1].seq == seq:
            self._breaches.pop()
            self._breach_count -= 1
        if self._points and self._points[-1].seq == seq:
            self._points[-1] = self._points[-1]._replace(breach=False)

    def _only_forecast(self) -> Forecast:
        last = self._last
        test = self._backtest.summary(last.confidence)
        return Forecast(
            1, last.confidence, last.value_at_risk, last.expected_shortfall, backtest=test
        )


def _worst(points: list[_Point]) -> _Point:
    return max(points, key=lambda point: (point.breach, point.loss - point.value_at_risk))


def _thinned(points: list[_Point], step: int) -> list[_Point]:
    return [_worst(points[start : start + step]) for start in range(0, len(points), step)]
