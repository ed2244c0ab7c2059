"""The four things measured of a row, each on a log scale.

With P a precision, size is log xᵀPx and direction is log (xᵀPx / xᵀx) with P at trace p: Tyler's
weights of the row and of the unit row, inverted. Shift mixes the average size of the latest rows
with the size of their average. Jump is in a module of its own.
"""

import math

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.monitor.detection.gauge import Gauge
from stream_tme.monitor.detection.smoothing import Trail

SIZE, DIRECTION, SHIFT, JUMP = range(4)
CHANNELS = 4

# Rows nearer the centre than this, per variable, are all alike and point nowhere.
NEAR = 1e-3
SHARE_OF_AVERAGE_ROW = 0.3
# Without this much of a usual size added, one row near the centre would sink an average of logs.
CUSHION = 0.6
_FEWEST_OFF_CENTER = 5


def squares(rows: Singles, unit: float = 1.0) -> Singles:
    return unit * np.vecdot(rows, rows) + NEAR * rows.shape[1]


def size_and_direction(
    rows: Singles, white: Singles, gauge: Gauge, missing: Mask | None, usual: Floats
) -> tuple[Singles | Floats, Singles | Floats]:
    """A missing cell counts as a `usual` one, so rows with gaps are judged cautiously."""
    distances, unit = squares(white), gauge.mean_precision
    size = np.log(distances)
    if missing is None:
        return size, size - np.log(squares(rows, unit))
    direction = size - np.log(squares(np.where(missing, 0, rows), unit))
    unread = missing.mean(axis=1)
    return (
        np.where(unread, np.log(distances + unread * math.exp(usual[SIZE])), size),
        np.where(unread, direction + unread * (usual[DIRECTION] - direction), direction),
    )


def off_center(sizes: Floats | Singles, p: int) -> Mask:
    """The rows to calibrate by. If most are all zeros, the rest must not all look like outliers."""
    off = sizes > math.log(2 * NEAR * p)
    return off if np.count_nonzero(off) >= _FEWEST_OFF_CENTER else np.ones_like(off)


def typical_and_ordinary(usual: Floats, p: int) -> tuple[float, float]:
    """A typical distance, and about the 99.9% point of a Gaussian row's cushioned log-size."""
    typical = max(math.exp(usual[SIZE]), p / 4)
    return typical, math.log(typical * (1 + CUSHION + 5 / math.sqrt(p) + 5 / p))


def shift(
    white: Singles, missing: Mask | None, before: Trail, usual: Floats
) -> tuple[Singles, Singles, Trail]:
    """The statistic, the average rows behind it, and the trail with these whitened rows on it."""
    typical, ordinary = typical_and_ordinary(usual, white.shape[1])
    distances = np.vecdot(white, white) + CUSHION * typical
    if missing is not None:
        distances += missing.mean(axis=1, dtype=np.float32) * typical
    trail = before.followed_by(white, np.log(distances))
    average, level = trail.averages(ordinary)
    return level + SHARE_OF_AVERAGE_ROW * (np.log(squares(average)) - level), average, trail
