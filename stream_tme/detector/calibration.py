"""The limits of the joint statistics, from what rows measured before they were learnt."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from stream_tme._arrays import Floats, Singles
from stream_tme.detector import tuning
from stream_tme.detector.model import Model
from stream_tme.detector.statistics import DIRECTION, OF_A_ROW, SEQUENCE, SHIFT, SIZE

_TAIL = 0.03
_FEWEST_FOR_A_CLUMP = 6
"""Variables. With fewer, the directions of clean rows clump at their own bound."""
_deviations = NormalDist().inv_cdf


def threshold_of(rate: float) -> float:
    """The score above which a row is an outlier."""
    return -math.log10(rate)


def strictness(rate: float) -> float:
    """What the margins of limits are multiplied by: 1 at the default rate, and less at a higher."""
    return threshold_of(rate) / 3


@dataclass(eq=False)
class Calibration:
    """Each array has an entry for each joint statistic."""

    rate: float
    medians: Floats
    spreads: Floats
    """From the median to the 90% point."""
    row_reach: Floats
    """From the median to the limit of one row. Size and direction share the false-alarm rate."""
    run_reach: Floats
    """To the limit of a run of rows, which lies beyond every run in the history."""
    sequence_share: float = 0.0
    """Of the oddness. It is high where the stream repeats itself, and low where it wanders."""
    oddness_scale: float = math.inf
    """The standard deviation of the oddness."""

    @property
    def threshold(self) -> float:
        return threshold_of(self.rate)

    @classmethod
    def none(cls, rate: float = 0.001) -> "Calibration":
        """With no limits."""
        return cls(rate, np.zeros(len(OF_A_ROW)), *np.full((3, len(OF_A_ROW)), np.inf))

    @classmethod
    def of(cls, history: dict[str, Singles], model: Model, rate: float, age: int) -> "Calibration":
        """`age` is the number of rows that the stream has learnt from."""
        found, p = cls.none(rate), len(model.columns)
        # No statistic is steadier than that of Gaussian rows, whatever a few values suggest.
        found.spreads[:] = 0.6 / math.sqrt(p + 1)
        found.spreads[[DIRECTION, SEQUENCE]] = 1 / (p + 1), 0.3
        persistence = np.zeros(len(OF_A_ROW))
        for k, (name, _) in enumerate(OF_A_ROW):
            if not len(values := history.get(name, np.empty(0, np.float32))):
                continue
            if k == SEQUENCE:
                # The first stretches were strange only because there were few to compare with.
                values = values[-max(3 * age // 4, tuning.FEW_ROWS) :]
            ordered, persistence[k] = np.sort(values), _persistence(values)
            if k == DIRECTION and p >= _FEWEST_FOR_A_CLUMP:
                _drop_second_mode(ordered, values)
            found.medians[k] = median = _quantile(ordered, 0.5)
            found.spreads[k] = spread = max(_quantile(ordered, 0.1) - median, found.spreads[k])
            furthest = max(_furthest_run(values), model.lasting_joint[k]) - median
            margin = strictness(rate) * spread
            if k in (SIZE, DIRECTION):
                # What wanders goes further than its history shows.
                tail = max(_tail(ordered, median, spread, rate / 2), furthest)
                found.row_reach[k] = tail + persistence[k] * margin
            wandering = max(persistence[k], tuning.LEAST_WANDERING * (k in (SHIFT, SEQUENCE)))
            youth = 1 + (tuning.FEW_ROWS + tuning.YOUTH * wandering) / max(age, 1)
            found.run_reach[k] = max(furthest, spread) + tuning.MARGINS[name] * youth * margin
        found._scale_oddness(float(persistence[SIZE]))
        return found

    def keep_scale_near(self, before: "Calibration", new_rows: int) -> None:
        """The oddness changes its scale slowly, so that scores compare from day to day."""
        if before.oddness_scale < math.inf:
            kept = 0.5 ** (new_rows / tuning.SCALE_HALF_LIFE)
            self.oddness_scale *= (before.oddness_scale / self.oddness_scale) ** kept

    def is_suspect(self, sizes: Singles) -> bool:
        """Whether rows of these sizes are further out on average than most single rows are."""
        excess = sizes - self.medians[SIZE] - tuning.SUSPECT * self.spreads[SIZE]
        return bool(np.add.reduce(excess[~np.isnan(excess)]) > 0)

    def _scale_oddness(self, persistence: float) -> None:
        self.sequence_share = tuning.SEQUENCE_SHARE * (1 - persistence) ** tuning.SEQUENCE_FADING
        # An EWMA keeps all the variance that persists, and this share of the rest.
        kept = tuning.ODDNESS_WEIGHT / (2 - tuning.ODDNESS_WEIGHT)
        size = self.spreads[SIZE] * math.sqrt(persistence + kept * (1 - persistence))
        sequence = self.sequence_share * self.spreads[SEQUENCE]
        self.oddness_scale = math.hypot(size, sequence) / _deviations(0.9)


def _persistence(values: Singles) -> float:
    """Their correlation with those of some rows later, from 0 to 1."""
    lag, deviations = tuning.PERSISTENCE_LAG, values - values.mean()
    products = float(deviations[lag:] @ deviations[:-lag])
    return max(products / (float(deviations @ deviations) + 1e-9), 0.0)


def _furthest_run(values: Singles) -> float:
    """The highest level that a whole run of rows stays above."""
    length = 1
    while length < tuning.RUN:
        shift = min(length, tuning.RUN - length)
        values, length = np.minimum(values[shift:], values[:-shift]), length + shift
    return float(values.max(initial=-np.inf))


def _quantile(ordered: Singles, beyond: float) -> float:
    return float(ordered[min(int((1 - beyond) * len(ordered)), len(ordered) - 1)])


def _tail(ordered: Singles, median: float, spread: float, chance: float) -> float:
    """How far above the median the values go with this chance.

    The tail beyond the 97% point is taken as exponential. Faults in the history stretch such a
    tail, so it is capped by a log-normal one through the median and the 90% point.
    """
    normal = spread * _deviations(1 - chance) / _deviations(0.9)
    if chance >= _TAIL:
        estimate = _quantile(ordered, chance) - median
    else:
        start = _quantile(ordered, _TAIL)
        excess = ordered[int((1 - _TAIL) * len(ordered)) :] - start
        # A thin tail leans on the bulk, as if that were ten more rows of it.
        slope = (float(excess.sum()) + 10 * 0.25 * spread) / (len(excess) + 9)
        estimate = start - median + slope * math.log(_TAIL / chance)
    return min(max(estimate, 0.6 * normal), tuning.WIDEST_TAIL * normal)


def _drop_second_mode(ordered: Singles, in_time: Singles) -> None:
    """Replace a clump of lone outliers beyond a valley, in place, by values like the others.

    Outliers that keep coming would else set the limit. A clump of runs is a state of the plant.
    """
    if (n := len(ordered)) < 400:
        return
    percentiles = ordered[np.arange(85, 100) * n // 100].astype(float)
    spacings = np.diff(percentiles)
    valley = spacings[:-1].argmax()
    median, cut = ordered[n // 2], percentiles[valley] + spacings[valley] / 2
    is_far = cut - median > 2 * (percentiles[0] - median)
    if not (is_far and 0 < 2 * spacings[valley + 1 :].min() < spacings[valley]):
        return
    beyond = in_time > cut
    if 4 * np.count_nonzero(beyond[1:] & beyond[:-1]) < (count := np.count_nonzero(beyond)):
        ordered[:] = ordered[np.arange(n) * (n - count) // n]
