# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Takes from a row's ratios what inputs explain and what rules say does not matter.

A variable that deviates so is excused: it is left out of the row, as a broken one is, so that it
shows neither in the joint statistics nor in its neighbours' residuals. Its own statistics go on.
This is in Cython's pure Python mode, and runs only for streams with inputs or rules.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, isnan

from stream_tme.detector import statistics, tuning
from stream_tme.detector.inputs_kernel import InputRanges

Index = cython.typedef(cython.Py_ssize_t)
Flags = cython.typedef(cython.uchar[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Sided = cython.typedef(cython.double[:, :, ::1])

NAN = cython.declare(cython.double, float("nan"))
READING = cython.declare(Index, statistics.READING)
JUMP = cython.declare(Index, statistics.JUMP)
NOISE = cython.declare(Index, statistics.NOISE)
RESIDUAL = cython.declare(Index, statistics.RESIDUAL)
DRIFT = cython.declare(Index, statistics.DRIFT)
STEP = cython.declare(Index, statistics.STEP)
UP = cython.declare(Index, statistics.UP)
DOWN = cython.declare(Index, statistics.DOWN)
DISTRUSTED = cython.declare(Index, statistics.DISTRUSTED)
EXCUSED = cython.declare(Index, statistics.EXCUSED)
OVERLOOKED = cython.declare(Index, statistics.OVERLOOKED)


@cython.final
@cython.cclass
class Allowing:
    """`Scoring` calls its methods in their order."""

    input_ranges: object
    row: Vector
    row_residuals: Vector
    gains: Vector
    ratios: Matrix
    joint_ratios: Vector
    lasting: Vector
    distrusted: Flags
    is_input: Flags
    is_blameless: Flags
    slack: Matrix

    residuals: Matrix
    alarm: Vector
    step: Vector
    segments: Matrix
    peaks: Sided
    peaks_before: Sided
    rows_unexplained: Vector
    follows_for: Vector
    excused_for: Vector
    rows_excused: Vector

    direction: Vector
    least_change: Vector
    rows_to_adopt: float
    center: Vector
    residual_scale: Vector
    reach: Sided

    i: Index
    is_any_unexplained: cython.bint
    is_newly_unexplained: cython.bint
    has_input_moved: cython.bint
    suspect: Index
    run_length: Index
    together: float
    quiet_rows: float
    following: float
    freak: float
    suspicion: float
    release: float
    knee: float
    lead: float

    def __init__(self, yardstick: Any, recent: Any, row: Any, scores: Any) -> None:
        description, allowances = yardstick.description, yardstick.allowances
        self.input_ranges, self.slack = (
            InputRanges(yardstick, recent, row, scores),
            scores.slack,
        )
        self.row, self.row_residuals, self.gains = row.readings, row.residuals, row.gains
        self.ratios, self.joint_ratios, self.lasting = row.ratios, row.joint_ratios, row.lasting
        self.distrusted, self.is_input = row.distrusted, row.is_input
        self.is_blameless, self.residuals = row.is_blameless, recent.residuals
        self.alarm, self.step, self.segments = recent.alarm, recent.step, recent.segments
        self.peaks, self.peaks_before = recent.peaks, np.empty_like(recent.peaks)
        self.rows_unexplained, self.follows_for = (
            allowances.rows_unexplained,
            allowances.follows_for,
        )
        self.excused_for, self.rows_excused = allowances.excused_for, allowances.rows_excused
        self.direction, self.least_change = description.direction, description.least_change
        self.rows_to_adopt, self.reach = description.rows_to_adopt, yardstick.limits.reach
        self.center = yardstick.model.marginals.center
        self.residual_scale = yardstick.model.residual_scale
        self.run_length, self.together = tuning.RUN, tuning.TOGETHER
        self.following, self.freak = tuning.FOLLOWING, tuning.FREAK
        self.quiet_rows, self.suspicion = tuning.QUIET_ROWS, tuning.SUSPICION
        self.release, self.knee, self.lead = tuning.RELEASE, tuning.KNEE, tuning.CLEAR_LEAD

    def begin(self, i: Index) -> None:
        self.i = i
        self.peaks_before[:, :, :] = self.peaks

    def for_readings(self) -> None:
        self.input_ranges.run(self.i)
        self.is_any_unexplained = self.is_newly_unexplained = self.has_input_moved = False
        for j in range(self.row.shape[0]):
            self.is_any_unexplained |= self.rows_unexplained[j] > 0
            self.is_newly_unexplained |= 0 < self.rows_unexplained[j] <= self.together
            self.has_input_moved |= 0 < fabs(self.rows_unexplained[j]) <= self.together
        for j in range(self.row.shape[0]):
            if not isnan(self.row[j]):
                self.excused_for[j] = max(self.excused_for[j] - 1, 0.0)
                self.follows_for[j] = max(self.follows_for[j] - (not self.is_any_unexplained), 0.0)
            for statistic in range(RESIDUAL):
                self._allow(j, statistic)
            if not self.is_input[j]:
                self.distrusted[j] = self._standing(j)

    def excuses_a_spike(self) -> bool:
        """In the residuals, if it is clearly the one that explains the others'."""
        worst: Index = -1
        most = rival = 0.0
        for j in range(self.row.shape[0]):
            if not (self.distrusted[j] or self.is_input[j]):
                if self._matters(j, self.row_residuals[j]):
                    rival = max(rival, self.gains[j])
                elif self.gains[j] > most:
                    worst, most = j, self.gains[j]
        if worst < 0 or most <= self.lead * self.lead * rival:
            return False
        if fabs(self.row_residuals[worst]) <= self.knee * self.residual_scale[worst]:
            return False
        self.distrusted[worst] = EXCUSED
        return True

    def for_residuals(self) -> None:
        self.suspect = self._clear_suspect()
        for j in range(self.row.shape[0]):
            for statistic in range(RESIDUAL, self.ratios.shape[1]):
                self._allow(j, statistic)
            if not isnan(self.row[j]):
                self.rows_excused[j] = self.rows_excused[j] + 1 if self.excused_for[j] else 0
            is_excused: cython.bint = self.distrusted[j] >= EXCUSED
            is_harmless: cython.bint = not self._matters(j, self.row_residuals[j])
            self.is_blameless[j] = self.is_input[j] or is_excused or is_harmless
            if is_excused:
                self._keep_from_learning(j)

    def for_joint(self) -> None:
        """They need a variable to blame."""
        for j in range(self.row.shape[0]):
            if self.gains[j] >= 0 and not self.is_blameless[j]:
                return
        self.joint_ratios[:] = 0.0
        self.lasting[:] = 0.0

    @cython.cfunc
    def _allow(self, j: Index, statistic: Index) -> cython.void:
        if not (ratio := self.ratios[j, statistic]):
            return
        if self.is_input[j] or self._follows(j, statistic, fabs(ratio)):
            allowed: float = 0.0
        else:
            allowed = self._by_rule(j, statistic, ratio)
            reach: float = self.reach[j, statistic, UP if ratio > 0 else DOWN]
            if self.slack[self.i, j] and reach > 0:
                widened: float = fabs(ratio) * reach / (reach + self.slack[self.i, j])
                allowed = copysign(min(fabs(allowed), widened), ratio)
        self.ratios[j, statistic] = allowed
        if statistic == STEP and fabs(allowed) <= 1 < fabs(ratio):
            self.step[j] = 0.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _follows(self, j: Index, statistic: Index, ratio: float) -> cython.bint:
        """What moves just when an input does something new is taken to depend on it.

        Its own limits hold again once they have learnt its new level, and its residuals' later.
        """
        if statistic == JUMP and ratio > self.freak and not self.has_input_moved:
            self.follows_for[j] = 0
        begins: cython.bint = self.is_newly_unexplained and ratio > 1 and not self.alarm[j]
        is_moving: cython.bint = self.follows_for[j] > self.following - self.quiet_rows
        if begins or (is_moving and statistic < RESIDUAL and ratio > self.release):
            self.follows_for[j] = self.following
        is_residual: cython.bint = statistic in (RESIDUAL, DRIFT)
        return begins or is_moving or (is_residual and self.follows_for[j] > 0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _by_rule(self, j: Index, statistic: Index, ratio: float) -> float:
        reach: float = self.reach[j, statistic, UP if ratio > 0 else DOWN]
        # Noise has no direction, and the way back from an excused trip is no change.
        is_return: cython.bint = self.excused_for[j] > 0 and statistic in (JUMP, STEP)
        if self.direction[j] and (self.direction[j] * ratio < 0 or statistic == NOISE or is_return):
            allowed: float = 0.0
        elif self.least_change[j] > reach:
            size: float = ratio * reach if reach else self.row[j] - self.center[j]
            # A change of just that much matters.
            allowed = size / self.least_change[j] * (1 + 1e-9)
        else:
            return ratio
        is_evident: cython.bint = fabs(ratio) > 1 and statistic != NOISE
        if statistic in (RESIDUAL, DRIFT):
            is_evident = fabs(ratio) > self.suspicion and (self.excused_for[j] or j == self.suspect)
        if is_evident and fabs(allowed) <= 1:
            self.excused_for[j] = self.residuals.shape[1] + 1
        return allowed

    @cython.cfunc
    @cython.exceptval(check=False)
    def _standing(self, j: Index) -> Index:
        if self.alarm[j] or max(fabs(self.ratios[j, READING]), fabs(self.ratios[j, JUMP])) > 1:
            return DISTRUSTED
        if self.excused_for[j]:
            return OVERLOOKED if self.rows_excused[j] < self.rows_to_adopt else EXCUSED
        is_widened: cython.bint = self.slack[self.i, j] > self.residual_scale[j]
        return EXCUSED if is_widened or self.follows_for[j] else 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _matters(self, j: Index, deviation: float) -> cython.bint:
        return not (self.direction[j] * deviation < 0 or fabs(deviation) < self.least_change[j])

    @cython.cfunc
    def _clear_suspect(self) -> Index:
        """Whose last run of residuals does not matter, and outweighs all that do. Or −1."""
        suspect: Index = -1
        most = rival = 0.0
        for j in range(self.row.shape[0]):
            if not (self.is_input[j] or self.alarm[j] or self.excused_for[j]):
                total: float = 0.0
                for row in range(self.run_length):
                    total += self.residuals[j, row]
                evidence: float = fabs(total) / self.residual_scale[j]
                if self._matters(j, total / self.run_length):
                    rival = max(rival, evidence)
                elif evidence > most:
                    suspect, most = j, evidence
        return suspect if most > self.lead * rival else -1

    @cython.cfunc
    def _keep_from_learning(self, j: Index) -> cython.void:
        """The limits learn at most the level that it is at."""
        for k in range(self.segments.shape[1]):
            self.segments[j, k] = NAN
        for statistic in range(
            0 if self.distrusted[j] == OVERLOOKED else JUMP, self.ratios.shape[1]
        ):
            for side in range(2):
                self.peaks[j, statistic, side] = self.peaks_before[j, statistic, side]
