"""The statistics that a window's rows would have had as newcomers, to start a calibration."""

from itertools import pairwise
from typing import Any

import numpy as np

from stream_tme._arrays import Floats, Singles
from stream_tme.estimator import dense
from stream_tme.monitor.detection import statistics
from stream_tme.monitor.detection.baseline import tempered_sample
from stream_tme.monitor.detection.drift import drifts_of
from stream_tme.monitor.detection.gauge import Gauge, Sample
from stream_tme.monitor.detection.jumps import Jumps
from stream_tme.monitor.detection.smoothing import Trail
from stream_tme.monitor.detection.statistics import squares

_FOLDS = 10
_SCATTERED_FOLDS = 2


def held_out_statistics(sample: Sample, jumps: Jumps, *, drifting: bool) -> Floats:
    """With `drifting`, rows are measured as they are against a baseline of this sample alone."""
    rows, missing = sample.rows, sample.missing
    drifts = drifts_of(sample) if drifting else None
    unseen = [drifts_of(sample.without(fold)) for fold in _stretches(len(rows))] if drifting else []
    white, gauge = _held_out(sample, drifts, unseen)
    filled = np.array(statistics.size_and_direction(rows, white, gauge, None, np.zeros(2)), float)
    usual = np.median(filled[:, statistics.off_center(filled[0], rows.shape[1])], axis=1)
    size, direction = statistics.size_and_direction(rows, white, gauge, missing, usual)
    if drifting:
        del white  # Or two would be held at once.
        white, _ = _held_out(tempered_sample(sample), drifts, unseen)
    shift, *_ = statistics.shift(white, missing, Trail.at_rest(rows.shape[1]), usual)
    return np.column_stack([size, direction, shift, _jumps(sample, jumps)]).astype(np.float64)


def _jumps(sample: Sample, jumps: Jumps) -> Singles:
    """One row hardly moves a habit, so none is held out. Stretches only save memory."""
    parts, missing = [], sample.missing
    for part in _stretches(len(sample.rows)):
        jumps = jumps.followed_by(sample.rows[part], None if missing is None else missing[part])
        parts.append(jumps.statistic())
    return np.concatenate(parts)


def _held_out(
    sample: Sample, drifts: Singles | None, unseen: list[Singles]
) -> tuple[Singles, Gauge]:
    """Each row, whitened by a covariance that has not seen it; and the gauge that has seen all.

    Whole stretches are held out, because neighbours in time are alike. Two biases remain, and the
    median row shows the size of each. A fold lacks a tenth of the rows: compare scattered folds
    with leaving out one row. And `drifts` have seen every stretch: compare those that have not.
    """
    n, covariance = len(sample.rows), sample.covariance()
    stretches = _stretches(n)
    folds = len(stretches)

    def gauge_of(covariance: Singles, drifts: Singles | None) -> Gauge:
        return Gauge.of(covariance if drifts is None else covariance + dense.scatter_of(drifts), n)

    def without(fold: slice, drifts: Singles | None = drifts) -> Singles:
        rest = (covariance - sample[fold].covariance()) * (folds / (folds - 1))
        return gauge_of(rest, drifts).whiten_at_once(sample.rows[fold])

    gauge = gauge_of(covariance, drifts)
    inside = squares(gauge.whiten_at_once(sample.rows))
    alone = inside / np.maximum(1 - sample.masses * inside, 1e-3)
    scattered = [slice(first, None, folds) for first in range(_SCATTERED_FOLDS)]
    correction = min(_median([alone[fold] / squares(without(fold)) for fold in scattered]), 1.0)
    white = np.concatenate([without(stretch) for stretch in stretches])
    if unseen:
        pairs = zip(stretches, unseen, strict=True)
        correction *= _median([squares(without(*pair)) / squares(white[pair[0]]) for pair in pairs])
    white *= correction**0.5
    return white, gauge


def _stretches(n: int) -> list[slice]:
    folds = min(_FOLDS, n)
    return [slice(*ends) for ends in pairwise(n * fold // folds for fold in range(folds + 1))]


def _median(parts: list[Any]) -> float:
    return float(np.median(np.concatenate(parts)))
