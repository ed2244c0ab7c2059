"""A fast lane for complete rows that come one at a time, through the compiled kernel."""

import math
from collections.abc import Hashable

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor.detection import baseline, calibration, jumps, smoothing, statistics
from stream_tme.monitor.detection.detector import Detector
from stream_tme.monitor.detection.jumps import Jumps
from stream_tme.monitor.detection.smoothing import Trail
from stream_tme.monitor.frame import FARTHEST, Frame

try:
    from stream_tme.monitor.detection import _kernel
except ImportError:
    IS_BUILT = False
else:
    IS_BUILT = True

_LONGEST = 256


class Lane:
    """Scores up to `room` rows by one detector. A row counts once the caller advances `step`.

    Every one of `features` must be a column or a constant of the frame.
    """

    def __init__(
        self, detector: Detector, frame: Frame, features: tuple[Hashable, ...], room: int
    ) -> None:
        p, width = len(frame.columns), len(features)
        self.features, self.room, self.step = features, min(room, _LONGEST), 0
        center, scale = np.zeros((2, width))
        center[frame.columns], scale[frame.columns] = frame.center, frame.scale
        center[frame.constants] = frame.levels
        factor, offset = detector.to_baseline or (np.ones(p, np.float32), np.zeros(p, np.float32))
        typical, ordinary = statistics.typical_and_ordinary(detector.calibration.usual, p)
        numbers = [
            FARTHEST,
            statistics.NEAR,
            detector.gauge.mean_precision,
            baseline.KNEE if detector.baseline else math.inf,
            statistics.CUSHION * typical,
            ordinary,
            statistics.SHARE_OF_AVERAGE_ROW,
            smoothing.WITNESSES,
            calibration.CURVE_WIDTH,
            jumps.ASTRAY,
            jumps.CUSHION,
        ]
        self._values = np.zeros((self.room, width))
        self._statistics = np.empty((self.room, statistics.CHANNELS))
        blank = np.empty((self.room, p), np.float32)
        self._trail = detector.trail.followed_by(blank, blank[:, 0])
        self._jumps = detector.jumps.followed_by(blank, None)
        self._arrays = (
            *(np.array(numbers), center, scale, np.asfortranarray(detector.gauge.whitener)),
            *(factor, offset, np.asfortranarray(detector.shift_gauge.whitener)),
            *(smoothing.ROW_KERNEL, smoothing.SIZE_KERNEL, *detector.calibration.curves),
            *(self._jumps.rates, np.empty(p, np.float32)),
            *(self._values, np.full(self.room, np.nan), self._statistics),
            *(self._trail.rows, self._trail.sizes, self._jumps.readings),
        )

    def score(self, x: object) -> float:
        """NaN for a row that the lane cannot take."""
        return _kernel.score(x, self.features, self._arrays, self.step)

    def passed(self) -> tuple[Floats, Floats, Trail, Jumps]:
        """The rows that count, their statistics, and the trail and the jumps that they leave."""
        rows, ends = slice(self.step), slice(self.step + smoothing.SPAN - 1)
        trail = Trail(self._trail.rows[ends], self._trail.sizes[ends])
        leaps = Jumps(self._jumps.rates, self._jumps.readings[: self.step + jumps.LAGS])
        return self._values[rows].copy(), self._statistics[rows].copy(), trail, leaps
