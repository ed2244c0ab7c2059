"""From a row's statistics to its score, by what rows measured before they were learnt.

A score is −log10 of the chance that a clean row does as badly on any of the three statistics.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats

SIZE, DIRECTION, SHIFT = range(3)
CHANNELS = 3

_LEAST_MEMORY = 2000
_MEMORY_IN_WINDOWS = 2
_BULK = np.array([1.0, 0.75, 0.5, 0.25, 0.1])
_TAIL = 0.03
_LEAST_TAIL_ROWS = 20
_FAR = 1e3
_LEAST_SLOPE = 1e-3
_MOST_STRAYS = 0.2
_SQUASH = 1.0


@dataclass
class Calibration:
    """`statistics` is (rows, 3), oldest first. `knots` maps each statistic to `scores`."""

    statistics: Floats
    knots: Floats = field(default_factory=lambda: np.empty(0))
    scores: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, statistics: Floats) -> "Calibration":
        n = len(statistics)
        tail = min(max(_TAIL, _LEAST_TAIL_ROWS / n), 0.09)
        chances = np.append(_BULK, tail)
        series = statistics.T.copy()
        knots = np.array(
            [_knots(each, ordered, chances) for each, ordered in zip(series, np.sort(series))]
        )
        scores = -np.log10(1 - (1 - chances) ** CHANNELS)
        return cls(statistics, knots, np.append(scores, scores[-1] + _FAR / math.log(10)))

    def extended(self, statistics: Floats, window: int) -> "Calibration":
        memory = max(_MEMORY_IN_WINDOWS * window, _LEAST_MEMORY)
        return self.of(np.concatenate([self.statistics[-memory:], statistics])[-memory:])

    def typical(self, channel: int) -> float:
        return float(self.knots[channel, 2])

    def ordinary_size(self) -> float:
        """The size that about one row in a hundred exceeds."""
        return float(np.interp(1.5, self.scores, self.knots[SIZE]))

    def score(self, statistics: Floats) -> Floats:
        """(m, 3): the score that each statistic gives its row."""
        scores = np.empty_like(statistics)
        for channel, knots in enumerate(self.knots):
            scores[:, channel] = np.interp(statistics[:, channel], knots, self.scores)
        return scores


def _knots(series: Floats, ordered: Floats, chances: Floats) -> Floats:
    """The values exceeded with these chances, and one far along an exponential tail beyond."""
    ordered = _without_strays(series, ordered)
    ranks = np.maximum(((1 - chances) * len(ordered)).astype(np.intp) - 1, 0)
    knots = ordered[ranks] + 1e-6 * np.arange(len(ranks))
    beyond = ordered[ranks[-1] + 1 :]
    # Widened for the error in the slope, which costs more false alarms than it saves.
    slope = (beyond.sum() - len(beyond) * knots[-1]) / max(len(beyond) - 1, 1)
    return np.append(knots, knots[-1] + _FAR * max(slope, _LEAST_SLOPE))


def _without_strays(series: Floats, ordered: Floats) -> Floats:
    """Leave out lone outliers: values beyond a gap that the tail below does not explain.

    A gap is a much safer sign than a flag, for leaving out all flagged rows would lower the
    threshold a little at every fit. Values that come in runs are a mode of operation, and stay.
    """
    n = len(ordered)
    slope = (ordered[int(0.8 * n)] - ordered[n // 2]) / math.log(2.5) / 1.5
    top = ordered[int((1 - _MOST_STRAYS) * n) :]
    above = np.arange(len(top) - 1, 0, -1)
    gaps = top[np.arange(1, len(top)) + above // 10] - top[:-1]
    found = np.flatnonzero(gaps > slope * np.maximum(1.2, 8 / above))
    if not len(found) or slope <= 0:
        return ordered
    kept = n - above[found[0]]
    strays = series > ordered[kept - 1]
    in_runs = np.count_nonzero(strays[1:] & strays[:-1])
    return ordered[:kept] if 2 * in_runs < n - kept else ordered
