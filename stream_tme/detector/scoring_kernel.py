# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Takes each row through the stages, to its score and its blame, in Cython's pure Python mode.

The kernels are compiled where there is a C compiler, and else run as they stand. A row's result
depends on it and the rows before it alone, so single rows and batches get the same bits. Each class
holds on to the arrays of its arguments, so that a call costs next to nothing. A local is declared
where Cython would else make it a Python object.
"""

import warnings
from typing import Any

import cython
from cython.cimports.libc.math import exp, fabs, floor, isnan, log, sqrt

from stream_tme.detector import statistics, tuning
from stream_tme.detector.alarms_kernel import Alarms
from stream_tme.detector.allowances_kernel import Allowing
from stream_tme.detector.joint_kernel import JointStatistics
from stream_tme.detector.regression_kernel import Regression
from stream_tme.detector.sequence_kernel import Sequence
from stream_tme.detector.variable_kernel import VariableStatistics
from stream_tme.preprocess.angles import TURN

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Flags = cython.typedef(cython.uchar[::1])
FlagTable = cython.typedef(cython.uchar[:, ::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
READING = cython.declare(Index, statistics.READING)
JUMP = cython.declare(Index, statistics.JUMP)
DISTRUSTED = cython.declare(Index, statistics.DISTRUSTED)
CONSTANT_MOVED = cython.declare(Index, statistics.REASONS.index("constant_moved"))


@cython.final
@cython.cclass
class Scoring:
    """Fills the arrays of some `Scores`."""

    variables: object
    regression: object
    sequence: object
    joint_statistics: object
    alarm_rules: object
    allowing: object

    readings: Vector
    distrusted: Flags
    is_input: Flags
    is_blameless: Flags
    ratios: Matrix
    joint: Vector
    joint_ratios: Vector
    lasting: Vector
    trusted: Vector
    whole: Vector
    gains: Vector
    predicted: Vector

    residuals: Matrix
    alarm: Vector
    joint_alarm: Vector

    center: Vector
    scale: Vector
    angles: Indices
    floor: float
    large_row: float
    threshold: float
    oddness_scale: float

    seq: Index
    rows: Matrix
    clock: Vector
    splits: Matrix
    scores: Vector
    weights: Vector
    reasons: Indices
    statistics: Matrix
    alarms: FlagTable
    left_out: FlagTable
    blame: Matrix
    expected: Matrix

    def __init__(self, yardstick: Any, recent: Any, row: Any, scores: Any) -> None:
        self.variables = VariableStatistics(yardstick, recent, row)
        self.regression = Regression(yardstick.model, row)
        self.sequence = Sequence(yardstick, recent, row)
        self.joint_statistics = JointStatistics(yardstick, recent, row)
        self.alarm_rules = Alarms(yardstick, recent, row)
        self.allowing = yardstick.description and Allowing(yardstick, recent, row, scores)
        self.is_input, self.is_blameless = row.is_input, row.is_blameless
        self.left_out = scores.left_out
        self.readings, self.distrusted, self.ratios = row.readings, row.distrusted, row.ratios
        self.joint, self.joint_ratios, self.lasting = row.joint, row.joint_ratios, row.lasting
        self.trusted, self.whole = row.trusted, row.whole
        self.gains, self.predicted = row.gains, row.expected
        self.residuals, self.alarm = recent.residuals, recent.alarm
        self.joint_alarm, self.angles = recent.joint_alarm, yardstick.model.angles
        marginals, calibration = yardstick.model.marginals, yardstick.calibration
        self.center, self.scale, self.floor = (
            marginals.center,
            marginals.scale,
            yardstick.model.floor,
        )
        self.threshold, self.oddness_scale = calibration.threshold, calibration.oddness_scale
        self.seq, self.rows, self.clock = scores.seq, scores.rows, scores.clock
        self.splits, self.scores, self.reasons = scores.splits, scores.scores, scores.reasons
        self.weights, self.statistics, self.alarms = (
            scores.weights,
            scores.statistics,
            scores.alarms,
        )
        self.large_row = tuning.LARGE_ROW
        self.blame, self.expected = scores.blame, scores.expected

    def run(self, first: Index, stop: Index) -> None:
        width = self.readings.shape[0]
        for i in range(first, stop):
            is_known: cython.bint = self._read(i)
            oddness: float = self._measure(i) if self.allowing is None else self._allow(i)
            for j in range(width):
                self.left_out[i, j] = self.distrusted[j]
            self.scores[i] = NAN
            self.weights[i] = (self.whole[1] + self.floor) / (self.whole[0] + self.floor)
            for k in range(self.joint.shape[0]):
                self.statistics[i, k] = self.joint[k] if is_known else NAN
            if is_known:
                self.alarm_rules.run()
                self._judge(i, oddness)
            for j in range(width):
                self.alarms[i, j] = cython.cast(Index, self.alarm[j])
            self.alarms[i, width] = cython.cast(Index, self.joint_alarm[0])

    @cython.cfunc
    def _measure(self, i: Index) -> float:
        """Takes the row through all the statistics, and gives its oddness."""
        self.variables.of_readings(self.clock[i])
        self._distrust_splits(i)
        self.regression.run()
        self._weigh_spikes(i)
        self.variables.of_residuals()
        self.sequence.run(self.seq + i)
        return self.joint_statistics.run()

    @cython.cfunc
    def _allow(self, i: Index) -> float:
        """The same, with the allowances for inputs and rules after each stage."""
        self.allowing.begin(i)
        self.variables.of_readings(self.clock[i])
        self.allowing.for_readings()
        self._distrust_splits(i)
        self.regression.run()
        while self.allowing.excuses_a_spike():
            self.regression.run()
        self._weigh_spikes(i)
        self.variables.of_residuals()
        self.allowing.for_residuals()
        self.sequence.run(self.seq + i)
        oddness: float = self.joint_statistics.run()
        self.allowing.for_joint()
        return oddness

    @cython.cfunc
    def _read(self, i: Index) -> cython.bint:
        """True if the row has a reading that can be judged. No difference of two may overflow."""
        is_known: cython.bint = False
        for j in range(self.readings.shape[0]):
            self.rows[i, j] = self.readings[j] = min(max(self.rows[i, j], -1e300), 1e300)
            is_known |= not isnan(self.readings[j] - self.center[j])
        for k in range(self.angles.shape[0]):
            j = self.angles[k]
            turn: float = TURN
            if not isnan(turns := (self.readings[j] - self.center[j]) / turn):
                self.rows[i, j] = self.readings[j] = self.readings[j] - turn * floor(turns + 0.5)
        return is_known

    @cython.cfunc
    def _distrust_splits(self, i: Index) -> cython.void:
        for j in range(self.splits.shape[1] if self.splits.shape[0] else 0):
            if self.splits[i, j] > 1 and not self.is_input[j]:
                self.distrusted[j] = DISTRUSTED

    @cython.cfunc
    def _weigh_spikes(self, i: Index) -> cython.void:
        """By Tyler's weight of the rest of their row: under heavy tails whole rows are large."""
        weight: float = 1 / sqrt(max(1.0, self.trusted[1] / self.large_row))
        for j in range(self.ratios.shape[0]):
            if self.scale[j] > 0 and not self.alarm[j]:
                self.ratios[j, READING] *= weight
                self.ratios[j, JUMP] *= weight
            if self.splits.shape[0] and self.splits[i, j] > 1 and not self.is_input[j]:
                self.ratios[j, JUMP] = max(fabs(self.ratios[j, JUMP]), self.splits[i, j])

    @cython.cfunc
    def _judge(self, i: Index, oddness: float) -> cython.void:
        """The limits decide which side of the threshold a row is on, and its oddness how far."""
        reasons: Index = 0
        worst: float = 0.0
        count = self.ratios.shape[1]
        for j in range(self.ratios.shape[0]):
            for statistic in range(count):
                if (ratio := fabs(self.ratios[j, statistic])) > 1:
                    reasons |= 1 << (CONSTANT_MOVED if self.scale[j] == 0 else statistic)
                    worst = max(worst, ratio)
        for k in range(self.lasting.shape[0]):
            if (ratio := max(self.joint_ratios[k], self.lasting[k])) > 1:
                reasons |= 1 << (count + k)
                worst = max(worst, ratio)
        self.reasons[i] = reasons
        if reasons:
            excess: float = _softplus(oddness) + float(tuning.EXCESS_SHARE) * log(worst)
            self.scores[i] = self.threshold + max(excess, 1e-9)
            self._blame(i, reasons >> count)
        else:
            surprise: float = _surprise(oddness / self.oddness_scale)
            self.scores[i] = self.threshold * _under_one(surprise / self.threshold)

    @cython.cfunc
    def _blame(self, i: Index, joint_reasons: Index) -> cython.void:
        width = self.ratios.shape[0]
        for j in range(width):
            ratio: float = 0.0
            for statistic in range(self.ratios.shape[1]):
                ratio = max(ratio, fabs(self.ratios[j, statistic]))
            self.blame[i, j] = 1 + log(ratio) if ratio > 1 else 0.0
        if joint_reasons & ((1 << self.lasting.shape[0]) - 1):
            self._peel(i)
        self.regression.expect()
        for j in range(width):
            self.expected[i, j] = self.predicted[j]
            # Before a jump, the variable's own residual was a guide too.
            last, before = self.residuals[j, 1], self.residuals[j, 2]
            if fabs(self.ratios[j, JUMP]) > 1 and not isnan(last + before):
                self.expected[i, j] += last if fabs(last) < fabs(before) else before

    @cython.cfunc
    def _peel(self, i: Index) -> cython.void:
        """Leave out the variable that explains most of the distance, then the next, and so on.

        So the neighbours of a faulty variable are not blamed with it.
        """
        whole: float = self.whole[0] + 1e-30
        is_explained: cython.bint = False
        for j in range(self.gains.shape[0]):
            if self.distrusted[j] and self.gains[j] >= 0 and not self.is_blameless[j]:
                self.blame[i, j] = max(self.blame[i, j], min(self.gains[j] / whole + 1e-30, 1.0))
                is_explained = self.whole[0] > 2 * self.trusted[0]
        for k in range(self.lasting.shape[0]):
            is_explained &= self.lasting[k] <= 1
        for _ in range(tuning.MOST_CONTRIBUTORS):
            worst: Index = -1
            most: float = 0.0
            for j in range(self.gains.shape[0]):
                if (
                    not (self.distrusted[j] or self.is_blameless[j])
                    and self.gains[j] + 1e-30 > most
                ):
                    worst, most = j, self.gains[j] + 1e-30
            is_slight: cython.bint = most < float(tuning.LEAST_SHARE) * whole
            if worst < 0 or (is_slight and is_explained):
                return
            self.blame[i, worst] = max(self.blame[i, worst], min(most / whole, 1.0))
            if is_slight:
                return
            self.distrusted[worst] = is_explained = True
            self.regression.run()


@cython.cfunc
@cython.exceptval(check=False)
def _softplus(value: float) -> float:
    return max(value, 0.0) + log(1 + exp(-fabs(value)))


@cython.cfunc
@cython.exceptval(check=False)
def _surprise(deviations: float) -> float:
    """−log₁₀ of the chance to lie this far above the median, if the tail is exponential."""
    return 0.3 + 0.55 * deviations if deviations > 0 else 0.3 / (1 - 2 * deviations)


@cython.cfunc
@cython.exceptval(check=False)
def _under_one(value: float) -> float:
    """As it is up to 0.8, and from there ever nearer to 1."""
    return value if value <= 0.8 else 1 - 0.04 / (value - 0.6)


if not cython.compiled:
    warnings.warn(
        "stream-tme was installed without a C compiler, so it is over ten times slower. "
        "Install one, and then this package again.",
        stacklevel=1,
    )
