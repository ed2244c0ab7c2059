"""Forecasts held against what the holdings that they were made for went on to earn."""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.messages import Forecast
from stream_tme.risk.backtest import Backtest
from stream_tme.risk.marks import Moves
from stream_tme.risk.outlook import simple

_LARGEST = 1e100
"""Returns are cut back to this, so that a profit is finite."""


@dataclass(eq=False)
class Trial:
    """Holdings frozen at a forecast, and the moves since. Arrays follow the stream's variables."""

    exposures: Floats
    compound: bool
    limits: dict[float, tuple[float, float]]
    """The value-at-risk and the expected shortfall, by confidence."""
    doubtful: Mask
    """The prices that it starts from and that may be bad prints."""
    moves: Floats
    rows: int = 0

    def profit(self, moves: Floats) -> float:
        moved = (self.exposures != 0) & (moves != 0)
        returns = moves[moved].clip(-_LARGEST, _LARGEST)
        return float(
            (self.exposures[moved] * (simple(returns) if self.compound else returns)).sum()
        )

    def rearrange(self, columns: Ints) -> None:
        for name in ("exposures", "doubtful", "moves"):
            setattr(self, name, rearranged(getattr(self, name), columns, 0))


@dataclass(eq=False)
class Trials:
    """Those of one book and horizon. They do not overlap, so their outcomes are independent."""

    current: Trial | None = None
    last: Trial | None = None
    backtests: dict[float, Backtest] = field(default_factory=dict)
    phantom: float = 0.0
    """What the current one has earned by the return of prices that were never true."""
    realised: float | None = None
    """Of one that ended in the last row."""
    breach: bool = False
    """At its first level."""
    withdrawn: list[float] = field(default_factory=list)
    """The levels at which the last row took a breach back."""

    @property
    def is_under_way(self) -> bool:
        return bool(self.current and self.current.rows and self.current.exposures.any())

    def begin(self, trial: Trial) -> None:
        self.current, self.phantom = trial, 0.0
        self.backtests = {level: self.backtests.get(level) or Backtest() for level in trial.limits}

    def observe(self, moves: Moves, horizon: int) -> None:
        """A row counts if any holding has a price in it. The others have not moved."""
        self.forget_outcome()
        read = ~np.isnan(moves.booked)
        if (trial := self.current) is None or not trial.exposures[read].any():
            return
        if (returned := moves.taken_back & trial.doubtful).any():
            self._take_back(trial, np.where(returned, -moves.earlier, 0))
        trial.doubtful = trial.doubtful & ~read
        trial.moves[read] += moves.booked[read]
        trial.rows += 1
        if trial.rows >= horizon:
            self.realised, self.current, self.last = trial.profit(trial.moves), None, trial
            loss = self.phantom - self.realised
            for level, (value_at_risk, shortfall) in trial.limits.items():
                test = self.backtests.setdefault(level, Backtest())
                test.add(loss > value_at_risk, loss / shortfall if shortfall else 1.0)
            self.breach = self.backtests[next(iter(trial.limits))].last

    def forget_outcome(self) -> None:
        self.realised, self.breach, self.withdrawn = None, False, []

    def with_outcome(self, forecast: Forecast) -> Forecast:
        level = forecast.confidence
        test = self.backtests.get(level) or Backtest()
        return replace(
            forecast,
            realised=self.realised,
            breach=self.realised is not None and test.last,
            withdrawn=level in self.withdrawn,
            backtest=test.summary(level),
        )

    def rearrange(self, columns: Ints) -> None:
        for trial in filter(None, (self.current, self.last)):
            trial.rearrange(columns)

    def _take_back(self, trial: Trial, corrections: Floats) -> None:
        self.phantom += trial.profit(corrections)
        if last := self.last:
            last.moves += np.where(last.doubtful, 0, corrections)
            for level, (value_at_risk, _) in last.limits.items():
                test = self.backtests.get(level)
                if test and test.last and -last.profit(last.moves) <= value_at_risk:
                    test.withdraw()
                    self.withdrawn.append(level)
