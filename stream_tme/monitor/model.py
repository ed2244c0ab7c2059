"""What judges rows between two fits, and explains the outliers."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.messages import Contributor, Reason
from stream_tme.monitor.calibration import CHANNELS, DIRECTION, SHIFT
from stream_tme.monitor.detector import Detector, Measures
from stream_tme.monitor.frame import FARTHEST, Frame

Explanation = tuple[tuple[Reason, ...], tuple[Contributor, ...]]

_REASONS: tuple[Reason, ...] = ("size", "direction", "shift")
_CONTRIBUTORS = 5
_LEAST_SHARE = 0.02
_LARGEST = float(np.finfo(float).max)
_POINT = 1.0
_MARGINAL = 0.5


@dataclass(slots=True)
class Judgement:
    """Of m rows. Those with no reading that the model knows have NaN throughout."""

    scores: Floats
    statistics: Floats
    channel_scores: Floats
    read: Mask | None = None
    """The rows that `measures` holds, unless it holds all."""
    missing: Mask | None = None
    measures: Measures | None = None
    moved: Mask | None = None

    @property
    def weights(self) -> Floats:
        return np.exp(-self.statistics[:, DIRECTION])


@dataclass
class Model:
    """A stream whose variables are all constant has no detector, and no shape to give `seq`."""

    seq: int | None
    frame: Frame
    detector: Detector | None
    rows: int
    """The size of the window when the detector's calibration began."""

    def judge(self, values: Floats, threshold: float) -> Judgement:
        """Changes nothing: see `remember`."""
        judgement = self._measure(values, threshold)
        if len(self.frame.constants):
            judgement.moved = self.frame.moved_constants(values)
            floor = np.where(judgement.moved.any(axis=1), threshold + 2, 0.0)
            floor[np.isnan(values[:, self.frame.constants]).all(axis=1)] = np.nan
            judgement.scores = np.fmax(judgement.scores, floor)
        return judgement

    def remember(self, judgement: Judgement) -> None:
        """Let these rows count toward the shifts of those that follow."""
        if self.detector and judgement.measures:
            self.detector.trail = judgement.measures.trail

    def _measure(self, values: Floats, threshold: float) -> Judgement:
        rows = self.frame.standardize(values)
        missing = read = None
        if not np.abs(rows).max(initial=0) < FARTHEST:
            missing = np.isnan(rows)
            read = ~missing.all(axis=1)
            rows, missing = np.clip(rows[read], -FARTHEST, FARTHEST), missing[read]
        if self.detector is None or not len(rows):
            nothing = np.full((len(values), CHANNELS), np.nan)
            return Judgement(nothing[:, 0], nothing, nothing)
        measures = self.detector.measure(rows.astype(np.float32), missing)
        statistics = measures.statistics
        if read is not None:
            statistics = np.full((len(values), CHANNELS), np.nan)
            statistics[read] = measures.statistics
        channels = self.detector.calibration.score(statistics)
        scores = channels.max(axis=1)
        if not scores.max() <= threshold:
            # One wild row is weaker evidence of a fault than a shift that lasts.
            lone = np.minimum(
                scores, threshold + _POINT * np.log1p(np.maximum(scores - threshold, 0))
            )
            scores = np.maximum(lone, channels[:, SHIFT])
        return Judgement(scores, statistics, channels, read, missing, measures)

    def explain(
        self,
        judgement: Judgement,
        outliers: Ints,
        values: Floats,
        names: tuple[str, ...],
        threshold: float,
    ) -> list[Explanation]:
        exceeded = (judgement.channel_scores[outliers] > threshold).tolist()
        reasons = [tuple(r for r, over in zip(_REASONS, row) if over) for row in exceeded]
        parts = np.zeros((len(outliers), values.shape[1]))
        expected = np.zeros_like(parts)
        if self.detector and judgement.measures:
            measured = np.flatnonzero(~np.isnan(judgement.statistics[outliers, 0]))
            cells = measured[:, None], self.frame.columns
            parts[cells], expected[cells] = self._blame(
                self.detector, judgement, judgement.measures, outliers[measured], threshold
            )
        if judgement.moved is not None:
            moved = judgement.moved[outliers]
            parts[:, self.frame.constants] = moved * (parts.sum(axis=1, keepdims=True) + 1)
            expected[:, self.frame.constants] = self.frame.levels
            for row in np.flatnonzero(moved.any(axis=1)):
                reasons[row] += ("constant_moved",)
        return list(zip(reasons, _leading(parts, values[outliers], expected, names)))

    def _blame(
        self,
        detector: Detector,
        judgement: Judgement,
        measures: Measures,
        chosen: Ints,
        threshold: float,
    ) -> tuple[Floats, Floats]:
        """Each modelled variable's part in these rows' distances, and its expected value."""
        scores = judgement.channel_scores[chosen]
        if judgement.read is not None:
            chosen = np.cumsum(judgement.read)[chosen] - 1
        rows, precision = measures.rows[chosen], detector.precision
        residuals = np.matvec(precision, rows) / precision.diagonal()
        expected = self.frame.center + self.frame.scale * (rows - residuals).astype(np.float64)
        only_shifted = scores[:, :SHIFT].max(axis=1) <= threshold
        blamed = np.where(only_shifted[:, None], measures.smoothed[chosen], rows)
        pull = np.matvec(precision, blamed).astype(np.float64)
        parts = pull**2 / precision.diagonal() + 1e-30
        if judgement.missing is not None:
            parts[judgement.missing[chosen]] = 0
        return parts, np.clip(expected, -_LARGEST, _LARGEST)


def _leading(
    parts: Floats, values: Floats, expected: Floats, names: tuple[str, ...]
) -> list[tuple[Contributor, ...]]:
    columns = np.argsort(-parts, axis=1, kind="stable")[:, :_CONTRIBUTORS]
    cells = np.arange(len(parts))[:, None], columns
    shares = parts[cells] / parts.sum(axis=1, keepdims=True)
    table = columns.tolist(), shares.tolist(), values[cells].tolist(), expected[cells].tolist()
    return [
        tuple(
            Contributor(names[column], share, value, guess)
            for column, share, value, guess in zip(*row)
            if share >= min(_LEAST_SHARE, row[1][0] / 2)
        )
        for row in zip(*table)
    ]


def threshold_for(rate: float) -> float:
    return -math.log10(rate)
