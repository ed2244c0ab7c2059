# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""The statistics of each variable, as ratios to their limits, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, isnan

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Flags = cython.typedef(cython.uchar[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Sided = cython.typedef(cython.double[:, :, ::1])

NAN = cython.declare(cython.double, float("nan"))
READING = cython.declare(Index, statistics.READING)
RANGE = cython.declare(Index, statistics.RANGE)
JUMP = cython.declare(Index, statistics.JUMP)
NOISE = cython.declare(Index, statistics.NOISE)
RESIDUAL = cython.declare(Index, statistics.RESIDUAL)
DRIFT = cython.declare(Index, statistics.DRIFT)
STEP = cython.declare(Index, statistics.STEP)
DISTRUSTED = cython.declare(Index, statistics.DISTRUSTED)
UP = cython.declare(Index, statistics.UP)
DOWN = cython.declare(Index, statistics.DOWN)


@cython.final
@cython.cclass
class VariableStatistics:
    """Fills the `ratios` of a `Row`, and says which of its variables are `distrusted`."""

    row: Vector
    row_residuals: Vector
    ratios: Matrix
    distrusted: Flags
    gaps: Vector
    """Between each variable's last run of readings and those before it."""

    readings: Matrix
    residuals: Matrix
    read_at: Vector
    usual_wait: Vector
    unbroken: Vector
    least_move: Vector
    noise: Vector
    drift: Vector
    step: Vector
    residual_step: Vector
    peaks: Sided
    alarm: Vector
    side: Vector

    center: Vector
    reach: Sided
    noise_clip: Vector
    drift_clip: Vector

    columns: Indices
    inputs: Indices
    slopes: Matrix
    values: Vector
    switch_values: float

    run: Index
    weight: float
    clip: float
    outage: float
    sudden: float
    constant_move: float
    most: float

    def __init__(self, model: Any, recent: Any, row: Any) -> None:
        self.row, self.row_residuals = row.readings, row.residuals
        self.ratios, self.distrusted = row.ratios, row.distrusted
        self.gaps, self.most = np.empty(len(row.readings)), 1e100
        self.readings, self.residuals, self.peaks = recent.readings, recent.residuals, recent.peaks
        self.read_at, self.usual_wait = recent.read_at, recent.usual_wait
        self.unbroken = recent.unbroken
        self.least_move, self.noise, self.drift = recent.least_move, recent.noise, recent.drift
        self.step, self.residual_step = recent.step, recent.residual_step
        self.alarm, self.side = recent.alarm, recent.side
        self.center, self.sudden = model.marginals.center, tuning.SUDDEN
        self.run, self.weight, self.clip = tuning.RUN, tuning.SLOW_WEIGHT, tuning.CLIP
        self.columns, self.inputs = model.columns, model.inputs.places
        self.slopes, self.values = model.inputs.slopes, model.marginals.values
        self.switch_values = tuning.SWITCH_VALUES
        self.outage, self.constant_move = tuning.OUTAGE, tuning.CONSTANT_MOVE

    def heed(self, yardstick: Any) -> None:
        clips: Matrix = yardstick.limits.clips
        self.reach, self.noise_clip, self.drift_clip = yardstick.limits.reach, clips[0], clips[1]

    def of_readings(self, time: float) -> None:
        """Those that need no other variable."""
        self._notice_switches()
        for j in range(self.row.shape[0]):
            for statistic in range(self.ratios.shape[1]):
                self.ratios[j, statistic] = 0.0
            if not isnan(reading := self.row[j]):
                self._notice_outage(j, time)
                _push(self.readings, j, reading)
                self._range(j)
                self._jump_and_noise(j)
            sudden: float = max(fabs(self.ratios[j, READING]), fabs(self.ratios[j, JUMP]))
            self.distrusted[j] = sudden > 1 or self.alarm[j] > 0

    def of_residuals(self) -> None:
        for j in range(self.row.shape[0]):
            if not isnan(residual := self.row_residuals[j]):
                _push(self.residuals, j, residual)
                low, high = _span(self.residuals, j, 0, self.run)
                self._judge(j, RESIDUAL, low, high, 0.0)
                self._drift(j, low, high)
                self._step(j, low, high)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _notice_switches(self) -> cython.void:
        """What depends on an input that has switched makes no jump or step of its own."""
        for k in range(self.inputs.shape[0]):
            j = self.columns[self.inputs[k]]
            if self.values[j] <= self.switch_values and fabs(self.row[j] - self.readings[j, 0]) > 0:
                for place in range(self.columns.shape[0]):
                    if self.slopes[place, k] > 0:
                        self.unbroken[self.columns[place]] = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _notice_outage(self, j: Index, time: float) -> cython.void:
        """A variable may have moved any distance during one, so it has made no jump or step."""
        wait, usual = time - self.read_at[j], self.usual_wait[j]
        self.read_at[j] = time
        if fabs(wait) > self.outage * usual:
            wait, self.unbroken[j] = self.outage * usual, 0
        self.unbroken[j] += 1
        if wait > 0:
            self.usual_wait[j] = wait if isnan(usual) else usual + self.weight * (wait - usual)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _range(self, j: Index) -> cython.void:
        """The reading itself, and the level that a whole run of readings stays beyond."""
        low, high = _span(self.readings, j, 0, self.run)
        self._judge(j, READING, self.readings[j, 0], self.readings[j, 0], self.center[j])
        self._judge(j, RANGE, low, high, self.center[j])
        self.gaps[j] = _gap(self.readings, j, self.run, low, high)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _jump_and_noise(self, j: Index) -> cython.void:
        reading, last, before = self.readings[j, 0], self.readings[j, 1], self.readings[j, 2]
        if (reading != last) & (fabs(reading - last) < self.least_move[j]):
            self.least_move[j] = fabs(reading - last)
        if self.unbroken[j] < 3:
            return
        # The way back from a spike or a fault is no jump.
        jump: float = _lesser(reading - last, reading - before) if self.alarm[j] == 0 else 0.0
        self._judge(j, JUMP, jump, jump, 0.0)

        # Only a move that is taken back counts, so trends and steps are no noise.
        zigzag: float = fabs(_lesser(reading - last, before - last))
        zigzag = min(zigzag, max(self.noise_clip[j], self.clip * self.noise[j]))
        self.noise[j] += self.weight * (zigzag - self.noise[j])
        if self.clip * self.noise[j] > self.noise_clip[j]:
            low, high = _span(self.readings, j, 0, self.run)
            self.noise[j] = min(self.noise[j], max((high - low) / 3, zigzag))
        self._judge(j, NOISE, self.noise[j], NAN, 0.0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _drift(self, j: Index, low: float, high: float) -> cython.void:
        """An average that one spike cannot move far, and that does not outlast its fault."""
        clipped: float = min(max(self.row_residuals[j], -self.drift_clip[j]), self.drift_clip[j])
        drift: float = self.drift[j]
        if self.alarm[j] or self.distrusted[j] != DISTRUSTED:
            drift += self.weight * (clipped - drift)
        if self.clip * fabs(drift) > self.drift_clip[j]:
            drift = min(drift, high) if drift > 0 else max(drift, low)
        self.drift[j] = drift
        self._judge(j, DRIFT, drift, drift, 0.0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _step(self, j: Index, low: float, high: float) -> cython.void:
        """The gap between a run and the readings before it, as far as the others leave it open.

        One that is over the limit stands until another undoes it, or the residuals deny it: they
        are nearer to zero than to the step, and would be over their limit were it still there.
        """
        gap, standing = self.gaps[j], self.step[j]
        if standing == 0:
            is_step: cython.bint = gap != 0 and self.unbroken[j] >= self.readings.shape[1]
            unexplained: float = _gap(self.residuals, j, self.run, low, high) if is_step else 0.0
            size: float = _lesser(gap, unexplained)
            if self.alarm[j] and gap * self.side[j] < 0:
                return
            self._judge(j, STEP, size, size, 0.0)
            # If all step together, as at a shutdown, they explain one another.
            if is_step and fabs(gap) > self.sudden * self.reach[j, JUMP, UP]:
                size = gap
                self.ratios[j, STEP] = gap / self.reach[j, STEP, UP]
            if fabs(self.ratios[j, STEP]) > 1:
                self.step[j], self.residual_step[j] = size, fabs(unexplained)
            return
        sign, offset = copysign(1.0, standing), self.residual_step[j]
        allowed: float = self.reach[j, RESIDUAL, DOWN if standing > 0 else UP]
        denial: float = min(offset / 2, offset - allowed)
        if -sign * gap > fabs(standing) / 2 or (high if standing > 0 else -low) < denial:
            self.step[j] = 0.0
        elif sign * self.row_residuals[j] >= denial:
            self._judge(j, STEP, standing, standing, 0.0)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _judge(
        self, j: Index, statistic: Index, low: float, high: float, center: float
    ) -> cython.void:
        """For values that all lie between `low` and `high`."""
        # Which side a value is on cannot be foreseen, so that takes no branch.
        self.peaks[j, statistic, UP] = max(self.peaks[j, statistic, UP], low)
        self.peaks[j, statistic, DOWN] = max(self.peaks[j, statistic, DOWN], -high)
        beyond: float = max(0.0, low - center) + min(0.0, high - center)
        if (reach := self.reach[j, statistic, DOWN if beyond < 0 else UP]) > 0:
            self.ratios[j, statistic] = max(min(beyond / reach, self.most), -self.most)
        elif beyond:
            # A constant has no scale but that of its own moves.
            moves: float = max(fabs(beyond) / self.least_move[j], 1.0)
            self.ratios[j, statistic] = copysign(min(self.constant_move * moves, self.most), beyond)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _push(latest: Matrix, j: Index, value: float) -> cython.void:
    for k in range(latest.shape[1]):
        latest[j, k], value = value, latest[j, k]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _span(latest: Matrix, j: Index, first: Index, stop: Index) -> tuple[float, float]:
    """The least and the greatest. Both are NaN until there are enough."""
    low: float = latest[j, stop - 1]
    high: float = low
    for k in range(first, stop - 1):
        low, high = min(low, latest[j, k]), max(high, latest[j, k])
    return low, high


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _gap(latest: Matrix, j: Index, run: Index, low: float, high: float) -> float:
    """By how much the last `run` values, from `low` to `high`, clear all those before them."""
    low_before, high_before = _span(latest, j, run, latest.shape[1])
    return max(0.0, low - high_before) + min(0.0, high - low_before)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _lesser(a: float, b: float) -> float:
    """The one nearer to zero, or zero if their signs differ."""
    return (copysign(0.5, a) + copysign(0.5, b)) * min(fabs(a), fabs(b))
