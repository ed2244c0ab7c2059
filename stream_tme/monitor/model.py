"""What judges a stream's rows between two fits."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.monitor.detection.detector import Detector, Measures
from stream_tme.monitor.detection.statistics import CHANNELS
from stream_tme.monitor.frame import FARTHEST, Frame
from stream_tme.monitor.window import empty_rows
from stream_tme.settings import Settings

_CERTAINTY = 2.0
"""How far above the threshold a row scores when no statistic is needed to doubt it."""
# A log return that a three-for-two split exceeds, in a price that seldom moves a tenth as much.
_JUMP, _JUMP_IN_SCALES = 0.35, 8.0


@dataclass(slots=True)
class Judgement:
    """Of m rows. Where a row has no reading that the model knows, its figures are NaN."""

    scores: Floats
    statistics: Floats
    channel_scores: Floats
    measures: Measures | None = None
    measured: Mask | None = None
    """The rows that `measures` holds, unless it holds all."""
    moved: Mask | None = None
    """(m, constants): the readings of constants that are not their level."""
    jumped: Mask | None = None


@dataclass
class Model:
    """A stream whose variables are all constant has no detector, and no shape to give `seq`."""

    seq: int | None
    frame: Frame
    detector: Detector | None

    def judge(self, values: Floats, settings: Settings) -> Judgement:
        """Changes nothing: see `remember`."""
        rows = self.frame.standardize(values)
        judgement = self._measure(rows)
        certain = threshold(settings) + _CERTAINTY
        if len(self.frame.constants):
            readings = values[:, self.frame.constants]
            judgement.moved = np.abs(readings - self.frame.levels) > 0
            least = np.where(judgement.moved.any(axis=1), certain, 0.0)
            least[empty_rows(readings)] = np.nan
            judgement.scores = np.fmax(judgement.scores, least)
        if settings.transform == "log-return":
            large = np.abs(values[:, self.frame.columns]) > _JUMP
            jumped = np.count_nonzero(large & (np.abs(rows) > _JUMP_IN_SCALES), axis=1) > 0
            judgement.jumped = jumped
            judgement.scores = np.maximum(judgement.scores, certain * jumped)
        return judgement

    def remember(self, judgement: Judgement) -> None:
        """Let these rows count toward the shifts and jumps of those that follow."""
        if self.detector and judgement.measures:
            self.detector.trail = judgement.measures.trail
            self.detector.jumps = judgement.measures.jumps

    def _measure(self, rows: Floats) -> Judgement:
        count, missing, measured = len(rows), None, None
        cells = rows.ravel()
        if not cells.dot(cells) < FARTHEST**2:
            missing = np.isnan(rows)
            measured = ~empty_rows(rows)
            rows, missing = np.clip(rows[measured], -FARTHEST, FARTHEST), missing[measured]
        if self.detector is None or not len(rows):
            nothing = np.full((count, CHANNELS), np.nan)
            return Judgement(nothing[:, 0], nothing, nothing)
        measures = self.detector.measure(rows.astype(np.float32), missing)
        statistics = measures.statistics
        if measured is not None:
            statistics = np.full((count, CHANNELS), np.nan)
            statistics[measured] = measures.statistics
        scores = self.detector.calibration.scores(statistics)
        return Judgement(np.maximum.reduce(scores, 1), statistics, scores, measures, measured)


def threshold(settings: Settings) -> float:
    """The score above which a row is an outlier."""
    return -math.log10(settings.false_alarm_rate)
