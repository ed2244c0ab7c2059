# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""The statistics of a whole row, in Cython's pure Python mode. Each is a logarithm."""

from typing import Any

import cython
from cython.cimports.libc.math import fabs, isnan, log

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Flags = cython.typedef(cython.uchar[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
EXCUSED = cython.declare(Index, statistics.EXCUSED)
SIZE = cython.declare(Index, statistics.SIZE)
DIRECTION = cython.declare(Index, statistics.DIRECTION)
SHIFT = cython.declare(Index, statistics.SHIFT)
SEQUENCE = cython.declare(Index, statistics.SEQUENCE)


@cython.final
@cython.cclass
class JointStatistics:
    """Fills the `joint` of a `Row`, and its ratios.

    A single row is judged whole. A run is judged without the variables that are distrusted, so that
    a broken sensor hides nothing.
    """

    row: Vector
    distrusted: Flags
    is_input: Flags
    trusted: Vector
    whole: Vector
    joint: Vector
    joint_ratios: Vector
    lasting: Vector

    latest: Matrix
    oddness: Vector
    alarm: Vector
    drift: Vector

    residual_scale: Vector
    floor: float
    medians: Vector
    row_reach: Vector
    run_reach: Vector

    weight: float
    lag: float
    most_drift: float
    sequence_share: float

    def __init__(self, model: Any, recent: Any, row: Any) -> None:
        self.row, self.trusted, self.whole = row.readings, row.trusted, row.whole
        self.joint, self.joint_ratios, self.lasting = row.joint, row.joint_ratios, row.lasting
        self.distrusted, self.is_input = row.distrusted, row.is_input
        self.latest, self.oddness = recent.joint, recent.oddness
        self.alarm, self.drift = recent.alarm, recent.drift
        self.residual_scale, self.floor = model.residual_scale, model.floor
        self.weight, self.lag = tuning.ODDNESS_WEIGHT, tuning.ODDNESS_LAG
        self.most_drift = tuning.MOST_DRIFT

    def heed(self, yardstick: Any) -> None:
        calibration = yardstick.calibration
        self.medians, self.sequence_share = calibration.medians, calibration.sequence_share
        self.row_reach, self.run_reach = calibration.row_reach, calibration.run_reach

    def run(self) -> float:
        """Gives the oddness, which is 0 for a usual row."""
        self.joint[SIZE] = log(self.trusted[0] + self.floor)
        self.joint[DIRECTION] = self.joint[SIZE] - log(self.trusted[1] + self.floor)
        self.joint[SHIFT] = self._shift()
        whole_size, whole_direction = self.joint[SIZE], self.joint[DIRECTION]
        if self.whole[0] != self.trusted[0] or self.whole[1] != self.trusted[1]:
            whole_size = log(self.whole[0] + self.floor)
            whole_direction = whole_size - log(self.whole[1] + self.floor)
        for k in range(self.lasting.shape[0]):
            value: float = whole_size if k == SIZE else whole_direction if k == DIRECTION else NAN
            self.joint_ratios[k] = max(0.0, (value - self.medians[k]) / self.row_reach[k])
            self.lasting[k] = max(
                0.0, (self._least_of_run(k) - self.medians[k]) / self.run_reach[k]
            )
        return self._oddness(whole_size)

    @cython.cfunc
    def _shift(self) -> float:
        """The drifts of all variables together, though each may be within its limit."""
        total = count = 0.0
        for j in range(self.row.shape[0]):
            is_apart: cython.bint = (
                self.alarm[j] or self.is_input[j] or self.distrusted[j] >= EXCUSED
            )
            if self.residual_scale[j] > 0 and not is_apart and not isnan(self.row[j]):
                drift: float = min(fabs(self.drift[j]) / self.residual_scale[j], self.most_drift)
                total, count = total + drift * drift, count + 1
        return log(total / count + 0.01) if count else NAN

    @cython.cfunc
    def _oddness(self, size: float) -> float:
        if not isnan(size):
            last: float = size if isnan(self.oddness[0]) else self.oddness[0]
            average: float = last + self.weight * (size - last)
            self.oddness[0] = min(max(average, size - self.lag), size + self.lag)
        oddness: float = 0.0
        if not isnan(self.oddness[0]):
            oddness += self.oddness[0] - self.medians[SIZE]
        if not isnan(self.oddness[1]):
            oddness += self.sequence_share * (self.oddness[1] - self.medians[SEQUENCE])
        return oddness

    @cython.cfunc
    def _least_of_run(self, k: Index) -> float:
        """NaN until there has been a run."""
        last = self.latest.shape[1] - 1
        for row in range(last, 0, -1):
            self.latest[k, row] = self.latest[k, row - 1]
        least: float = self.joint[k]
        self.latest[k, 0] = least
        for row in range(1, last + 1):
            if isnan(self.latest[k, row]):
                return NAN
            least = min(least, self.latest[k, row])
        return least
