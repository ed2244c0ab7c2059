"""A window's missing and wild cells, replaced with what the rest of their row predicts."""

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.monitor.detection import imputation
from stream_tme.monitor.detection.gauge import Gauge, Sample, Spikes
from stream_tme.monitor.frame import FARTHEST

_WILD = 7.0
_WILD_BESIDE_ROW = 10.0
_WILD_BESIDE_NEIGHBOURS = 3.0
_NEIGHBOURS = np.array([[-2], [-1], [1], [2]])
_ROUNDS_WITHOUT_A_MODEL = 6


def mend(
    rows: Floats, gauge: Gauge | None, *, tame: bool
) -> tuple[Singles, Mask | None, Spikes | None]:
    """Fill the gaps of standardised `rows` in place; with `tame`, wild cells count as gaps.

    Gives the rows in float32, the cells that were filled, and those of them that were wild.
    """
    singles = rows.astype(np.float32)
    peak, missing = max(singles.max(), -singles.min()), np.zeros(rows.shape, bool)
    if not peak < FARTHEST:
        np.clip(rows, -1e100, 1e100, out=rows)
        np.clip(singles, -FARTHEST, FARTHEST, out=singles)
        singles[np.isnan(singles, out=missing)] = 0
    spikes = None
    if tame and rows.shape[1] > 2 and not peak < _WILD:
        wild = _wild(singles)
        missing[wild], spikes = True, Spikes(*wild, np.abs(singles[wild]))
    if not missing.any():
        return singles, None, None
    if gauge:
        imputation.fill(singles, missing, gauge.precision)
    else:
        singles[missing] = 0
        for _ in range(_ROUNDS_WITHOUT_A_MODEL):
            sample = Sample(singles, masses(np.vecdot(singles, singles)), missing)
            imputation.fill(singles, missing, Gauge.of(sample.covariance(), len(rows)).precision)
    rows[missing] = singles[missing]
    return singles, missing, spikes


def masses(distances: Floats | Singles) -> Singles:
    """Tyler's weights of rows at these distances, scaled to give the median row 1 / n."""
    used = np.sort(distances[(distances > 0) & (distances < np.inf)])
    median = float(used[len(used) // 2]) if len(used) else 1.0
    # A row at the centre says little about the shape, and must not be blown up to say more.
    return (median / len(distances) / np.maximum(distances, 0.25 * median)).astype(np.float32)


def _wild(rows: Singles) -> tuple[Ints, Ints]:
    """Cells far beyond the rest of their row, unless they are part of a burst of three or more."""
    n, p = rows.shape
    suspects = np.union1d(np.flatnonzero(rows > _WILD) // p, np.flatnonzero(rows < -_WILD) // p)
    sizes = np.abs(rows[suspects])
    in_row = np.sort(sizes, axis=1)[:, p // 2, None]
    among, columns = np.nonzero(sizes > np.maximum(_WILD_BESIDE_ROW * in_row, _WILD))
    near = np.abs(rows[(suspects[among] + _NEIGHBOURS) % n, columns])
    lone = sizes[among, columns] > _WILD_BESIDE_NEIGHBOURS * np.minimum(near[1:], near[:-1]).max(0)
    return suspects[among[lone]], columns[lone]
