"""One portfolio: what it holds as it trades, and how its forecasts have fared."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme._positions import Position
from stream_tme.messages import Place, Risk
from stream_tme.risk import tuning
from stream_tme.risk.alarms import sounded
from stream_tme.risk.marks import Moves
from stream_tme.risk.outlook import Exposures, Outlook, is_named_cash
from stream_tme.risk.trial import Trial, Trials

_LARGEST_EXPOSURE = 1e40


class Prices:
    """The marks by name. They are NaN where there is none, as in a stream of ready-made returns."""

    def __init__(self, marks: Floats, column_of: Mapping[str, int], transform: str) -> None:
        self._marks, self._column_of, self.transform = marks, column_of, transform

    def __getitem__(self, name: str) -> float:
        if self.transform == "none":
            return math.nan
        price = self._marks.item(self._column_of[name]) if name in self._column_of else math.nan
        return 1.0 if math.isnan(price) and is_named_cash(name) else price


@dataclass(eq=False)
class Book:
    position: Position | None = None
    """None until the first is due."""
    bought: dict[str, float] = field(default_factory=dict)
    """The shares that its amounts of money came to, each at the first price that there was."""
    scheduled: Position | None = None
    """The last that was taken from the settings."""
    sent: list[Position] | None = None
    """Those that were sent to the stream and are not yet due; None if none was ever sent."""
    trials: dict[int, Trials] = field(default_factory=dict)
    """By horizon."""
    hedged_volatility: float = 0.0
    """What is usual for its next row, if most of its holdings' risk cancels; else 0."""
    leak: float = 0.0
    """The evidence that it no longer does."""

    def follow(self, schedule: Sequence[Position], time: int | None, prices: Prices) -> None:
        """Take on what is due at the row with this time."""
        now = Position(time).start
        if (due := _count_due(schedule, now)) and schedule[due - 1] != self.scheduled:
            self.position = self.scheduled = schedule[due - 1]
            self.bought = {}
        if self.sent and (due := _count_due(self.sent, now)):
            self.position, self.sent, self.bought = self.sent[due - 1], self.sent[due:], {}
        if self.position and len(self.bought) < len(self.position.money):
            for name, money in self.position.money.items():
                if name not in self.bought and abs(price := prices[name]) > 0:
                    self.bought[name] = money / price

    def exposures(self, prices: Prices) -> Exposures:
        position, are_logs = self.position or Position(), prices.transform == "log-return"
        amounts = {**position.weights, **position.money}
        for name, shares in {**position.shares, **self.bought}.items():
            amount = shares * prices[name] if are_logs else shares
            # Shares with no price have no known size. They are named as missing.
            amounts[name] = amounts.get(name, 0.0) if math.isnan(amount) else amount
        most = _LARGEST_EXPOSURE
        amounts = {name: min(max(amounts[name], -most), most) for name in sorted(amounts)}
        return Exposures(amounts, are_logs and not position.weights)

    def observe(self, moves: Moves, turbulence: Floats) -> bool:
        """Whether its hedge has just been seen to break. `turbulence` is each variable's."""
        for horizon, trials in self.trials.items():
            trials.observe(moves, horizon)
        daily = self.trials.get(1)
        if not (self.hedged_volatility and daily and daily.last and daily.realised is not None):
            return False
        held = daily.last.exposures != 0
        if np.isnan(moves.booked[held]).mean() > 1 - tuning.LEAST_COVERAGE:
            return False
        score = min(abs(daily.realised) / self.hedged_volatility, tuning.JUMP)
        square = score**2 / float(turbulence[held].mean())
        leak, broke = sounded(np.array([self.leak]), np.array([square]), tuning.HEDGE_ALARM)
        self.leak = leak.item()
        return bool(broke.item())

    def forecast(self, title: str, place: Place, outlook: Outlook, prices: Prices) -> Risk:
        """It also puts the forecasts on trial."""
        exposures = self.exposures(prices)
        now = outlook.assess(exposures)
        is_hedged = now.usual_volatility < tuning.HEDGED * now.undiversified
        self.hedged_volatility = now.usual_volatility if is_hedged else 0.0
        self.trials = {rows: self.trials.get(rows) or Trials() for rows in outlook.lengths}
        forecasts = tuple(self.trials[each.horizon].with_outcome(each) for each in now.forecasts)
        first, breach = forecasts[0], self.trials[1].breach
        for rows, trials in self.trials.items():
            if not trials.is_under_way:
                limits = {
                    each.confidence: (each.value_at_risk, each.expected_shortfall)
                    for each in forecasts
                    if each.horizon == rows
                }
                trials.begin(_trial(exposures, limits, outlook))
            trials.forget_outcome()
        return Risk(
            **place._asdict(),
            portfolio=title,
            model=outlook.covariance.seq,
            volatility=now.volatility,
            confidence=first.confidence,
            value_at_risk=first.value_at_risk,
            expected_shortfall=first.expected_shortfall,
            realised=first.realised,
            breach=breach,
            holdings=now.holdings,
            missing=now.missing,
            forecasts=forecasts,
        )

    def rearrange(self, columns: Ints) -> None:
        for trials in self.trials.values():
            trials.rearrange(columns)


def _count_due(positions: Sequence[Position], now: int) -> int:
    return bisect_right(positions, now, key=lambda position: position.start)


def _trial(
    exposures: Exposures, limits: dict[float, tuple[float, float]], outlook: Outlook
) -> Trial:
    amounts = np.array([exposures.amounts.get(name, 0.0) for name in outlook.column_of])
    amounts[np.isnan(outlook.marks.last)] = 0
    moves = np.zeros(len(amounts))
    return Trial(amounts, exposures.compound, limits, outlook.marks.doubtful, moves)
