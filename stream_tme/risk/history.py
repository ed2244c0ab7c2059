"""The last rows of returns, from which the past of any book can be rebuilt."""

import math
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, rearranged
from stream_tme.risk import tuning

_SPARE_ROWS = 64
MOST_ROWS = tuning.TAIL_ROWS + _SPARE_ROWS
_SMALLEST, _LARGEST = 1e-30, 1e30
"""Deviations in this range suit single precision."""


@dataclass(eq=False)
class History:
    """Arrays have a column for each row of the stream, and room for a few more."""

    returns: Singles = field(default_factory=lambda: np.empty((0, 0), np.float32))
    conditions: Floats = field(default_factory=lambda: np.empty((4, 0)))
    """Each row's length, its `level`, its `agitation`, and its weight in a fast average."""
    count: int = 0
    level: float = 1.0
    """An index of the variables' volatilities. A book's long-run variance moves with it."""
    surprise: float = 1.0
    """The mean squared return of the last few rows, in standard deviations."""

    @property
    def agitation(self) -> float:
        """What the market's last surprises multiply any book's next variance by."""
        return math.sqrt(1 + tuning.PERSISTENCE * (self.surprise - 1))

    def add(self, returns: Floats, deviations: Floats, length: float) -> None:
        """`deviations` were forecast for the row, and `length` is its variance by the clock.

        A variable with no forecast yet is left out, for nothing has checked its prints.
        """
        returns = np.where((deviations > _SMALLEST) & (deviations < _LARGEST), returns, np.nan)
        if not len(scores := (returns / deviations)[~np.isnan(returns)]):
            return
        scores = scores.clip(-tuning.CLIP, tuning.CLIP)
        weight = 1 - tuning.LEVERAGE * float(np.sign(scores.sum()))
        if self.count == self.returns.shape[1]:
            self._make_room()
        self.returns[:, self.count] = returns.clip(-_LARGEST, _LARGEST)
        self.conditions[:, self.count] = length, self.level, self.agitation, weight
        self.count += 1
        square = weight * float(np.square(scores).mean())
        self.surprise += tuning.rate(tuning.BOOK_HALF_LIVES[0]) * (square - self.surprise)

    def follow(self, growth: Floats) -> None:
        """Take the factors by which the variables' volatilities have just changed."""
        if len(known := growth[growth > 0]):
            self.level *= math.exp(np.log(known).mean())

    def take_back(self, columns: Mask) -> None:
        """These variables' last returns never happened."""
        for returns in (self.returns[column] for column in np.flatnonzero(columns)):
            returns[np.flatnonzero(~np.isnan(returns))[-1:]] = 0

    def recent(self, columns: Ints, rows: int = tuning.TAIL_ROWS) -> tuple[Floats, Floats]:
        """Their returns and the rows' conditions, oldest first."""
        kept = slice(max(self.count - rows, 0), self.count)
        return self.returns[columns, kept].astype(np.float64), self.conditions[:, kept]

    def rearrange(self, columns: Ints) -> None:
        self.returns = np.ascontiguousarray(rearranged(self.returns.T, columns).T)

    def _make_room(self) -> None:
        self.count = min(self.count, tuning.TAIL_ROWS)
        kept, spare = slice(-tuning.TAIL_ROWS, None), ((0, 0), (0, _SPARE_ROWS))
        self.returns = np.pad(self.returns[:, kept], spare, constant_values=np.nan)
        self.conditions = np.pad(self.conditions[:, kept], spare)
