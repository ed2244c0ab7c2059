"""From a row's statistics to its score, by what earlier rows measured before they were learnt.

Each statistic gets a part of the false-alarm rate R, and crosses its limit at the score
−log10 R. Beyond the limit, the score grows with the log of how far it is exceeded.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor.detection.statistics import (
    CHANNELS,
    DIRECTION,
    JUMP,
    SHIFT,
    SIZE,
    off_center,
)
from stream_tme.monitor.detection.tails import CHANCES, MEDIAN, tail_of

_LEAST_MEMORY = 2000
_MEMORY_IN_WINDOWS = 2
_NEWS_TO_RECKON = 0.2
# As slow as the baseline, or the limit would rise with a fault that creeps in.
_WINDOWS_TO_MOVE_SHIFT = 4

# The statistics overlap, so together they raise fewer alarms than independent ones would.
_SURPRISES = -np.log10(1 - (1 - CHANCES) ** 2.6)
# One odd row is weaker evidence than a shift that lasts, so beyond the limit it is
# ranked lower, and so are size and direction below it. For size, direction, shift and jump:
_FALL_BELOW_LIMIT = np.array([[4.0], [4.0], [1.0], [1.0]])
_RISE_BEYOND_LIMIT = np.array([[0.15], [0.15], [3.0], [0.15]])
# Jumps get a third as many alarms as each of the others.
_STRICTNESS = np.log([1, 1, 1, 3])
# However regular a stream, a jump must be over twice the habit.
_LEAST_JUMP = 2 * math.log(2.2)
_FAR = 400.0
CURVE_WIDTH = 4 * _FAR
_OFFSETS = CURVE_WIDTH * np.arange(CHANNELS)


@dataclass
class Calibration:
    statistics: Floats
    """(rows, 4), oldest first."""
    tails: Floats
    """For each statistic, its quantiles at `CHANCES` and then the slope of the tail beyond."""
    p: int
    threshold: float
    news: int = 0
    """Rows that `tails` does not reflect yet."""

    @classmethod
    def of(cls, statistics: Floats, p: int, threshold: float) -> "Calibration":
        slopes, spreads = [0.3 / p] * CHANNELS, [math.sqrt(2 / p)] * CHANNELS
        slopes[DIRECTION], spreads[DIRECTION] = 2 / p**2, max(spreads[DIRECTION], 4 / p)
        slopes[JUMP], spreads[JUMP] = 0.1, max(spreads[JUMP], 0.5)
        tails = [
            tail_of(series, least_slope=slopes[i], least_spread=spreads[i], smooth=i == SHIFT)
            for i, series in enumerate(statistics[off_center(statistics[:, SIZE], p)].T)
        ]
        return cls(statistics, np.array(tails), p, threshold)

    def extend(self, statistics: Floats, window: int) -> "Calibration":
        memory = max(_MEMORY_IN_WINDOWS * window, _LEAST_MEMORY)
        self.statistics = np.concatenate([self.statistics[-memory:], statistics])[-memory:]
        self.news += len(statistics)
        if self.news < _NEWS_TO_RECKON * len(self.statistics):
            return self
        after = self.of(self.statistics, self.p, self.threshold)
        pace = min(self.news / window / _WINDOWS_TO_MOVE_SHIFT, 1)
        after.tails[SHIFT] = self.tails[SHIFT] + pace * (after.tails[SHIFT] - self.tails[SHIFT])
        return after

    @cached_property
    def usual(self) -> Floats:
        return self.tails[:, MEDIAN]

    @property
    def high(self) -> Floats:
        """What 3% of rows exceed."""
        return self.tails[:, -2]

    def scores(self, statistics: Floats) -> Floats:
        """(m, 4): the score that each statistic gives its row."""
        return np.interp(statistics + _OFFSETS, *self.curves)

    @cached_property
    def curves(self) -> tuple[Floats, Floats]:
        """The curves end to end, so that one interpolation serves them all."""
        threshold, quantiles, slopes = self.threshold, self.tails[:, :-1], self.tails[:, -1]
        beyond = (max(threshold - _SURPRISES[-1], 0) * math.log(10) + _STRICTNESS) * slopes
        limits = np.array([np.interp(threshold, _SURPRISES, each) for each in quantiles]) + beyond
        limits[JUMP] = max(limits[JUMP], _LEAST_JUMP)
        limits = np.minimum(limits, _FAR / 2)
        below = threshold > _SURPRISES
        ends = np.full(CHANNELS, _FAR)
        places = np.column_stack([-ends, quantiles[:, below], limits, limits + ends])
        shortfalls = threshold - np.concatenate([[0], _SURPRISES[below], [threshold]])
        scores = threshold + np.hstack([-_FALL_BELOW_LIMIT * shortfalls, _RISE_BEYOND_LIMIT * _FAR])
        return (places + _OFFSETS[:, None]).ravel(), scores.ravel()
