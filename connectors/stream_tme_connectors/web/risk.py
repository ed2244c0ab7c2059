"""A portfolio's risk messages, reduced to what the pages show."""

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_tme.messages import Risk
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

    @property
    def excess(self) -> float:
        return self.loss - self.value_at_risk


class RiskRecord:
    """Takes one portfolio's messages in order. When they are many, a point is the worst of some."""

    def __init__(self, first: Risk, later: Iterable[Risk] = ()) -> None:
        self._last = first
        self._backtest = Backtest()
        self._points: list[_Point] = []
        self._rows_per_point = 1
        for risk in later:
            self.add(risk)

    def add(self, risk: Risk) -> None:
        forecast, self._last = self._last, risk
        if risk.realised is None:
            return
        point = _Point(
            risk.seq, risk.time, -risk.realised, forecast.value_at_risk, forecast.expected_shortfall
        )
        if self._backtest.rows % self._rows_per_point:
            point = _worst([self._points.pop(), point])
        self._points.append(point)
        self._backtest.add(risk.breach)
        if len(self._points) > _MOST_POINTS:
            self._points, self._rows_per_point = _thinned(self._points, 2), 2 * self._rows_per_point

    def view(self, most_points: int = _MOST_POINTS) -> dict[str, Any]:
        last, test = self._last, self._backtest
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
            "rows": test.rows,
            "breaches": test.breaches,
            "kupiec": test.kupiec(last.confidence),
            "christoffersen": test.christoffersen(),
            "points": _thinned(self._points, step),
            "rows_per_point": step * self._rows_per_point,
        }


def _worst(points: list[_Point]) -> _Point:
    return max(points, key=lambda point: point.excess)


def _thinned(points: list[_Point], step: int) -> list[_Point]:
    return [_worst(points[start : start + step]) for start in range(0, len(points), step)]
