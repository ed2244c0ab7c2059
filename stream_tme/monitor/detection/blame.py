"""Which variables make a row an outlier, and what they should have read."""

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.monitor.detection import imputation
from stream_tme.monitor.detection.detector import Detector, Measures
from stream_tme.monitor.detection.gauge import Gauge
from stream_tme.monitor.detection.statistics import SIZE

MOST_BLAMED = 5
_SHARE_TO_DISTRUST = 0.1
_HABIT_IN_DEVIATIONS = 2.0


def blame(
    detector: Detector, measures: Measures, chosen: Ints, shifted: Mask, jumped: Mask
) -> tuple[Floats, Singles]:
    """Each variable's share in the `chosen` rows' distances, and its expected standardised value.

    A row that is only `shifted`, and unremarkable itself, is explained by the latest rows' average.
    One that has only `jumped` is explained by its jumps.
    """
    rows, gauge = measures.rows[chosen], detector.gauge
    unread = np.zeros(rows.shape, bool) if measures.missing is None else measures.missing[chosen]
    shifted = shifted & (measures.statistics[chosen, SIZE] < detector.calibration.high[SIZE])
    shares = np.empty(rows.shape)
    if (odd := ~(jumped | shifted)).any():
        shares[odd] = _peeled(gauge.whiten(rows[odd]), gauge, unread[odd])
    if jumped.any():
        powers = measures.jumps.sizes[chosen[jumped]].astype(np.float64) ** 2 + 1e-30
        shares[jumped] = powers / powers.sum(axis=1, keepdims=True)
    if shifted.any():
        averages = measures.averages[chosen[shifted]]
        shares[shifted] = _peeled(averages, detector.shift_gauge, unread[shifted])
    # A faulty variable is no guide to what the others should have read.
    imputation.fill(rows, unread | (shares >= _SHARE_TO_DISTRUST), gauge.precision)
    precisions, previous = gauge.precision.diagonal(), measures.jumps.previous[chosen]
    expected = rows - np.matvec(gauge.precision, rows) / precisions
    # A slow variable's last reading is a better guide than the others are.
    slow = _HABIT_IN_DEVIATIONS * measures.jumps.rates > np.sqrt(precisions)
    return shares, np.where(jumped[:, None] & slow & ~np.isnan(previous), previous, expected)


def _peeled(white: Singles, gauge: Gauge, unread: Mask) -> Floats:
    """The share of the distance that goes when the worst variable is ignored, then the next...

    Peeling keeps the neighbours of one faulty variable from being blamed along with it.
    """
    m, p = white.shape
    each, shares, spent = np.arange(m), np.zeros((m, p)), unread.copy()
    distances = np.vecdot(white, white).astype(np.float64) + 1e-30
    pulls = np.vecmat(white, gauge.whitener).astype(np.float64)
    stiffness = np.tile(gauge.precision.diagonal().astype(np.float64), (m, 1))
    removed: list[Floats] = []
    for _ in range(min(MOST_BLAMED, p)):
        parts = np.where(spent, -1.0, pulls**2 / stiffness + 1e-30)
        worst = each, parts.argmax(axis=1)
        shares[worst] += np.maximum(parts[worst], 0) / distances
        # One step of a Cholesky factorisation of the precision, pivoted on the worst variable.
        column = gauge.precision[worst[1]] - sum(done * done[worst][:, None] for done in removed)
        root = np.sqrt(stiffness[worst])[:, None]
        removed.append(np.where(spent, 0, column) / root)
        pulls = pulls - removed[-1] * (pulls[worst][:, None] / root)
        stiffness = np.maximum(stiffness - removed[-1] ** 2, 1e-6 * stiffness)
        spent[worst] = True
    return np.minimum(shares, 1.0)
