"""The statistics that a window's rows would have had as newcomers, to start a calibration."""

from itertools import pairwise

import numpy as np

from stream_tme._arrays import Floats, Singles
from stream_tme.estimator import dense
from stream_tme.monitor.detection import statistics
from stream_tme.monitor.detection.baseline import Baseline, tempered_sample
from stream_tme.monitor.detection.gauge import Gauge, Sample
from stream_tme.monitor.detection.smoothing import Trail

_FOLDS = 10
_SCATTERED_FOLDS = 2


def held_out_statistics(sample: Sample, covariance: Singles, baseline: Baseline | None) -> Floats:
    """`covariance` is the sample's, with any room for drift; `baseline` is of this sample alone."""
    rows, missing = sample.rows, sample.missing
    white, gauge = _held_out(sample, covariance)
    usual: Floats = np.zeros(2)
    usual[:] = np.median(statistics.size_and_direction(rows, white, gauge, None, usual), axis=1)
    size, direction = statistics.size_and_direction(rows, white, gauge, missing, usual)
    if baseline:
        past = baseline.past
        covariance = past.covariance + dense.scatter_of(past.drifts)
        white, _ = _held_out(tempered_sample(sample), covariance)
    shift, *_ = statistics.shift(white, missing, Trail.at_rest(rows.shape[1]), usual)
    return np.column_stack([size, direction, shift]).astype(np.float64)


def _held_out(sample: Sample, covariance: Singles) -> tuple[Singles, Gauge]:
    """Each row, whitened by a covariance that has not seen it; and the gauge that has seen all.

    Whole stretches are held out, because neighbours in time are alike. That also costs a tenth of
    the rows. Scattered folds, beside leaving out one row, show by how much, and it is given back.
    """
    n = len(sample.rows)
    folds = min(_FOLDS, n)

    def without(fold: slice) -> Singles:
        rest = (covariance - sample[fold].covariance()) * (folds / (folds - 1))
        return Gauge.of(rest, n).whiten_at_once(sample.rows[fold])

    gauge = Gauge.of(covariance, n)
    inside = statistics.squares(gauge.whiten_at_once(sample.rows))
    alone = inside / np.maximum(1 - sample.masses * inside, 1e-3)
    scattered = [slice(first, None, folds) for first in range(_SCATTERED_FOLDS)]
    ratios = [alone[fold] / statistics.squares(without(fold)) for fold in scattered]
    refund = min(float(np.median(np.concatenate(ratios))), 1.0)
    stretches = pairwise(n * fold // folds for fold in range(folds + 1))
    return np.concatenate([without(slice(*ends)) for ends in stretches]) * refund**0.5, gauge
