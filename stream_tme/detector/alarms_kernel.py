# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""When a variable's alarm begins, escalates and ends. In Cython's pure Python mode."""

from typing import Any

import cython
from cython.cimports.libc.math import copysign, fabs, isnan

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
READING = cython.declare(Index, statistics.READING)
RANGE = cython.declare(Index, statistics.RANGE)
NOISE = cython.declare(Index, statistics.NOISE)
RESIDUAL = cython.declare(Index, statistics.RESIDUAL)
DRIFT = cython.declare(Index, statistics.DRIFT)
STEP = cython.declare(Index, statistics.STEP)
WARNING = cython.declare(Index, statistics.WARNING)
CRITICAL = cython.declare(Index, statistics.CRITICAL)


@cython.final
@cython.cclass
class Alarms:
    """Each variable has one, and the joint statistics share one more."""

    row: Vector
    ratios: Matrix
    lasting: Vector
    critical: Matrix
    spans: Vector
    residual_scale: Vector

    readings: Matrix
    residuals: Matrix
    segments: Matrix
    drift: Vector
    step: Vector
    alarm: Vector
    side: Vector
    worst: Vector
    rows_off: Vector
    rows_back: Vector
    rows_in_range: Vector
    joint_alarm: Vector

    run_length: Index
    quiet_rows: Index
    suspicion: float
    release: float
    residual_release: float
    recovery: float
    leap: float

    def __init__(self, model: Any, recent: Any, row: Any) -> None:
        self.row, self.ratios, self.lasting = row.readings, row.ratios, row.lasting
        self.leap = tuning.CRITICAL
        self.residual_scale, self.segments = model.residual_scale, recent.segments
        self.readings, self.residuals = recent.readings, recent.residuals
        self.drift, self.step, self.joint_alarm = recent.drift, recent.step, recent.joint_alarm
        self.alarm, self.side, self.worst = recent.alarm, recent.side, recent.worst
        self.rows_off, self.rows_back = recent.rows_off, recent.rows_back
        self.rows_in_range = recent.rows_in_range
        self.run_length, self.quiet_rows = tuning.RUN, tuning.QUIET_ROWS
        self.suspicion, self.recovery = tuning.SUSPICION, tuning.RECOVERY
        self.release, self.residual_release = tuning.RELEASE, tuning.RESIDUAL_RELEASE

    def heed(self, yardstick: Any) -> None:
        self.critical, self.spans = yardstick.limits.critical, yardstick.limits.spans

    def run(self) -> None:
        self._clear_bystanders()
        has_begun: cython.bint = False
        for j in range(self.row.shape[0]):
            if isnan(self.row[j]):
                continue
            if self.alarm[j]:
                self._follow(j)
            elif self._begins(j):
                has_begun = True
                self._grade(j)
        if not has_begun:
            self._follow_joint()
            return
        # What the others took from it before it was left out is no evidence against them.
        for j in range(self.row.shape[0]):
            if not self.alarm[j]:
                self.drift[j] = self.rows_off[j] = 0.0

    @cython.cfunc
    def _clear_bystanders(self) -> cython.void:
        """A fault shows in its neighbours' residuals too. It is put down to the likeliest one."""
        suspect: Index = -1
        most: float = 0.0
        for j in range(self.row.shape[0]):
            against: float = max(fabs(self.ratios[j, RESIDUAL]), fabs(self.ratios[j, DRIFT]))
            own: float = max(fabs(self.ratios[j, RANGE]), fabs(self.ratios[j, STEP]))
            is_candidate: cython.bint = against > self.suspicion or own > 1
            if is_candidate and not self.alarm[j]:
                evidence: float = (against + own) * max(0.1, self._standardised(j))
                if evidence > most:
                    suspect, most = j, evidence
        for j in range(self.row.shape[0] if suspect >= 0 else 0):
            if j != suspect and not self.alarm[j]:
                self._hand_over(j, suspect, RESIDUAL)
                self._hand_over(j, suspect, DRIFT)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _standardised(self, j: Index) -> float:
        """The sum of its last run of residuals. The greatest is the likeliest lone cause."""
        total: float = 0.0
        for row in range(self.run_length):
            total += self.residuals[j, row]
        return fabs(total) / self.residual_scale[j]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _hand_over(self, j: Index, suspect: Index, statistic: Index) -> cython.void:
        if fabs(ratio := self.ratios[j, statistic]) > 1:
            self.ratios[j, statistic] = copysign(1.0, ratio)
            self.rows_off[suspect] = max(self.rows_off[suspect], self.rows_off[j])
            if fabs(ratio) > fabs(self.ratios[suspect, statistic]):
                self.ratios[suspect, statistic] = copysign(ratio, self.drift[suspect])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _begins(self, j: Index) -> cython.bint:
        """It takes a run of rows. Range, residual and step have each looked at one already."""
        lasting: float = _larger(self.ratios[j, RANGE], self.ratios[j, RESIDUAL])
        lasting = _larger(lasting, self.ratios[j, STEP])
        if fabs(lasting) <= 1:
            lasting = self.ratios[j, DRIFT] if fabs(self.ratios[j, DRIFT]) > 1 else 0.0
            scatter: float = max(self.ratios[j, NOISE], fabs(self.ratios[j, READING]))
            self.rows_off[j] = self.rows_off[j] + 1 if lasting or scatter > 1 else 0
            if self.rows_off[j] < self.run_length:
                return False
        self.alarm[j], self.side[j] = WARNING, copysign(1.0, lasting) if lasting else 0.0
        self.worst[j] = self.rows_off[j] = self.rows_back[j] = 0.0
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _follow(self, j: Index) -> cython.void:
        """A variable is back when it is well inside its limits, or just inside after a far trip."""
        side: float = self.side[j]
        level: float = self.ratios[j, NOISE] / self.release
        if side:
            level = max(side * self.ratios[j, RESIDUAL], side * self.ratios[j, DRIFT])
            level = max(level / self.residual_release, side * self.ratios[j, RANGE] / self.release)
        self.worst[j] = max(self.worst[j], level)
        is_off: cython.bint = self.step[j] != 0 or level > max(1.0, self.recovery * self.worst[j])
        for statistic in range(self.ratios.shape[1]):
            is_off |= fabs(self.ratios[j, statistic]) > 1
        self.rows_back[j] = 0 if is_off else self.rows_back[j] + 1
        self.rows_off[j] = self.rows_off[j] + 1 if is_off else 0
        self._grade(j)
        if self.rows_back[j] >= self.quiet_rows:
            self.alarm[j] = 0
            for k in range(self.segments.shape[1]):
                self.segments[j, k] = NAN

    @cython.cfunc
    @cython.exceptval(check=False)
    def _grade(self, j: Index) -> cython.void:
        """Critical from a run far outside the past, until the variable is within its range."""
        is_above: cython.bint = True
        is_below: cython.bint = True
        for row in range(self.run_length):
            is_above &= self.readings[j, row] > self.critical[j, 0]
            is_below &= self.readings[j, row] < self.critical[j, 1]
        is_outside: cython.bint = is_above or is_below or fabs(self.ratios[j, RANGE]) > 1
        self.rows_in_range[j] = 0 if is_outside else self.rows_in_range[j] + 1
        # On top of a warning, a leap of several ranges must not pass in silence.
        leap: float = self.readings[j, self.run_length - 1] - self.readings[j, self.run_length]
        is_old: cython.bint = self.rows_off[j] > self.quiet_rows
        has_leapt: cython.bint = is_old and fabs(leap) > self.leap * self.spans[j] > 0
        if is_above or is_below or (has_leapt and copysign(1.0, leap) * self.ratios[j, RANGE] > 1):
            self.alarm[j] = CRITICAL
        elif self.rows_in_range[j] >= self.quiet_rows:
            self.alarm[j] = WARNING

    @cython.cfunc
    def _follow_joint(self) -> cython.void:
        lasting: float = 0.0
        for k in range(self.lasting.shape[0]):
            lasting = max(lasting, self.lasting[k])
        self.joint_alarm[1] = 0 if lasting > self.release else self.joint_alarm[1] + 1
        if lasting > 1:
            self.joint_alarm[0] = WARNING
        elif self.joint_alarm[1] >= self.quiet_rows:
            self.joint_alarm[0] = 0


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _larger(a: float, b: float) -> float:
    return a if fabs(a) > fabs(b) else b
