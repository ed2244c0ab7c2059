"""Each variable's variance in the next row: its own level × a common one × the time of day."""

import math
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import LARGEST, Floats, Ints, Mask, rearranged
from stream_tme.risk import tuning
from stream_tme.risk.seasonality import Seasonality

# Squares of steps in this range, and their ratios, are finite. Others are left as they come.
_SMALLEST, _LARGEST = 1e-60, 1e60
_PER_VARIABLE = {
    **dict.fromkeys(["unit", "recent", "long_run"], np.nan),
    **dict.fromkeys(["center", "readings", "jumps"], 0.0),
}


def _no_variables() -> Floats:
    return np.empty(0)


@dataclass(eq=False)
class Volatility:
    """Exponentially weighted variances, NaN for a variable that has not yet moved often enough.

    A return is standardised to the volatility that its variable started with, not to 1. So the
    first rows, which have no forecast, can share a window with those that follow.
    """

    unit: Floats = field(default_factory=_no_variables)
    """The variance of each variable's standardised returns."""
    recent: Floats = field(default_factory=_no_variables)
    long_run: Floats = field(default_factory=_no_variables)
    center: Floats = field(default_factory=_no_variables)
    """Zero, unless nearly all of the first returns had one sign, as 1 + r has."""
    readings: Floats = field(default_factory=_no_variables)
    jumps: Floats = field(default_factory=_no_variables)
    """How many of the last readings were jumps; an ordinary one takes away half a jump."""
    first_moves: dict[int, list[float]] = field(default_factory=dict)
    """By column, of the variables that have no variance yet."""
    common: float = 1.0
    season: Seasonality = field(default_factory=Seasonality)

    @classmethod
    def after(cls, window: Floats, times: list[int | None]) -> "Volatility":
        """One that carries on from a window of returns that were never standardised."""
        volatility = cls()
        volatility.rearrange(np.full(window.shape[1], -1))
        for row in window:
            volatility.update(row, None)
        # The rows' pauses have been divided out, so the times only set the clock.
        for time in times:
            volatility.season.advance(time)
        volatility.unit = volatility.long_run.copy()
        return volatility

    @property
    def level(self) -> float:
        """The common factor of the variances."""
        return 1 + tuning.PERSISTENCE * (self.common - 1)

    def update(self, steps: Floats, time: int | None) -> tuple[Floats, Floats, Mask]:
        """Learn from one row. Gives it standardised, the divisors, and which cells were jumps."""
        season = self.season.advance(time)
        own, level = self._own(), self.level * season
        divisors = np.sqrt(_or_one(own / self.unit) * level)
        moves = steps - self.center
        standardised = (self.center + moves / divisors).clip(-LARGEST, LARGEST)
        sizes = np.minimum(np.abs(moves), _LARGEST)
        surprises = np.square(sizes) / (own * level)
        jumped, typical = self._find_jumps(surprises)
        surprises[jumped] = np.nan
        if len(known := surprises[surprises >= 0]):
            # In a storm every stock is far out, and that is no reason to doubt any of them.
            mean = float(np.minimum(known, tuning.CLIP**2 * max(typical, 1)).mean())
            self._learn(surprises, mean, own, season)
            follows = (self.center != 0) & (surprises >= 0)
            self.center[follows] += self._rate(tuning.LONG_HALF_LIFE)[follows] * moves[follows]
        self.readings += ~np.isnan(steps)
        starting = np.isnan(own) & (sizes > _SMALLEST) & (sizes < _LARGEST)
        for column in np.flatnonzero(starting).tolist():
            self._start(column, float(moves[column]) / math.sqrt(level))
        return standardised, divisors, jumped

    def admit(self, jumps: Floats) -> None:
        """Learn from jumps that were ignored, and have turned out to last. 0 stands for none."""
        squares = np.minimum(np.square(jumps), tuning.CLIP**2 * self._own())
        self.recent += self._rate(tuning.OWN_HALF_LIFE) * squares
        self.long_run += self._rate(tuning.LONG_HALF_LIFE) * squares

    def deviations(self) -> Floats:
        """Of the next row, at an average time of day."""
        return np.sqrt(self._own() * self.level)

    def factors(self) -> Floats:
        """What would standardise that row."""
        return np.sqrt(_or_one(self._own() / self.unit) * self.level)

    def forecast(self) -> Floats:
        """What will standardise the next row, if it comes when it is due."""
        return self.factors() * math.sqrt(self.season.forecast())

    def rearrange(self, columns: Ints) -> None:
        """Keep these columns, in this order. -1 stands for a new variable."""
        for name, fill in _PER_VARIABLE.items():
            setattr(self, name, rearranged(getattr(self, name), columns, fill))
        waiting = self.first_moves
        self.first_moves = {
            new: waiting[old] for new, old in enumerate(columns.tolist()) if old in waiting
        }

    def _own(self) -> Floats:
        blend = self.long_run + tuning.PERSISTENCE * (self.recent - self.long_run)
        return np.maximum(blend, _SMALLEST**2)

    def _find_jumps(self, surprises: Floats) -> tuple[Mask, float]:
        """The jumps to ignore, and the median squared return of the row in standard deviations."""
        read = surprises >= 0
        known = np.sort(surprises[read])
        typical = float(known[(len(known) - 1) // 2]) if len(known) > 1 else 0.0
        jumped = surprises > tuning.JUMP**2 * max(typical, 1)
        self.jumps = (self.jumps + jumped - 0.5 * (read & ~jumped)).clip(0, tuning.JUMP)
        return jumped & (self.jumps <= tuning.JUMPS_IN_A_ROW), typical

    def _learn(self, surprises: Floats, mean: float, own: Floats, season: float) -> None:
        """`surprises` are squared returns over their forecasts, and `mean` is the row's."""
        level, most = self.level, tuning.CLIP**2
        drift = own / self.unit
        shown = mean if self.season.overnight else min(mean, most)
        self.season.record(shown * level * season * float(drift[drift > 0].mean()))
        if self.season.overnight:
            return
        # A stock that was not read is taken to have moved as much as the others.
        squares = np.minimum(np.where(surprises >= 0, surprises, mean), most) * own * level
        self.recent += self._rate(tuning.OWN_HALF_LIFE) * (squares - self.recent)
        self.long_run += self._rate(tuning.LONG_HALF_LIFE) * (squares - self.long_run)
        self.common += tuning.rate(tuning.COMMON_HALF_LIFE) * (shown * level - self.common)
        # What the variables' own levels have now learnt must not count twice.
        self.common /= float((self._own() / own)[own > 0].mean())

    def _rate(self, half_life: float) -> Floats:
        """Until it has enough readings to forget any, an average is a plain mean."""
        return np.maximum(tuning.rate(half_life), 1 / (self.readings + 1))

    def _start(self, column: int, move: float) -> None:
        """Collect a newcomer's first returns, and start its variance from the ordinary ones."""
        self.first_moves.setdefault(column, []).append(move)
        if len(self.first_moves[column]) < tuning.FIRST_MOVES:
            return
        moves = np.array(self.first_moves.pop(column))
        one_sided = abs(np.sign(moves).sum()) >= len(moves) - 2
        center = float(np.median(moves)) if one_sided else 0.0
        squares = np.square(moves - center)
        ordinary = squares[squares <= tuning.JUMP**2 * np.median(squares)]
        variance, self.readings[column] = ordinary.sum() / self.readings[column], 0
        # Interest that accrues at one rate shows nothing of how the rate may move: start again.
        if variance > (1e-6 * center) ** 2:
            self.unit[column] = self.recent[column] = self.long_run[column] = variance
            self.center[column], self.readings[column] = center, len(moves)


def _or_one(ratios: Floats) -> Floats:
    return np.where(ratios > 0, ratios, 1.0)
