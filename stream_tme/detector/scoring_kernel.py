# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Takes each row through the stages, to its score and its blame, in Cython's pure Python mode.

The kernels are compiled where there is a C compiler, and else run as they stand. A row's result
depends on it and the rows before it alone, so single rows and batches get the same bits. Each class
holds on to the arrays of its arguments, so that a call costs next to nothing. A local is declared
where Cython would else make it a Python object.
"""

import warnings
from functools import partial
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
class Results:
    """The arrays of some `Scores`."""

    allowing: object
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

    def __init__(self, scores: Any, allowing: Any) -> None:
        self.allowing, self.seq, self.splits = allowing, scores.seq, scores.splits
        self.rows, self.clock, self.statistics = scores.rows, scores.clock, scores.statistics
        self.scores, self.weights, self.reasons = scores.scores, scores.weights, scores.reasons
        self.alarms, self.left_out = scores.alarms, scores.left_out
        self.blame, self.expected = scores.blame, scores.expected


@cython.final
@cython.cclass
class Scoring:
    """Lasts as long as a model. It moves `recent` on past the rows that it scores."""

    yardstick: object
    recent: object
    row: object
    variables: object
    regression: object
    sequence: object
    joint_statistics: object
    alarm_rules: object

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

    def __init__(self, model: Any, recent: Any, row: Any) -> None:
        self.yardstick, self.recent, self.row = None, recent, row
        self.variables = VariableStatistics(model, recent, row)
        self.regression = Regression(model, row)
        self.sequence = Sequence(model, recent, row)
        self.joint_statistics = JointStatistics(model, recent, row)
        self.alarm_rules = Alarms(model, recent, row)
        self.is_input, self.is_blameless = row.is_input, row.is_blameless
        self.readings, self.distrusted, self.ratios = row.readings, row.distrusted, row.ratios
        self.joint, self.joint_ratios, self.lasting = row.joint, row.joint_ratios, row.lasting
        self.trusted, self.whole = row.trusted, row.whole
        self.gains, self.predicted = row.gains, row.expected
        self.residuals, self.alarm = recent.residuals, recent.alarm
        self.joint_alarm, self.angles = recent.joint_alarm, model.angles
        self.center, self.scale = model.marginals.center, model.marginals.scale
        self.floor, self.large_row = model.floor, tuning.LARGE_ROW

    def of(self, scores: Any, yardstick: Any) -> Any:
        """A function of `first` and `stop`, which fills in those rows of the scores."""
        if yardstick is not self.yardstick:
            for stage in (self.variables, self.sequence, self.joint_statistics, self.alarm_rules):
                stage.heed(yardstick)
            self.yardstick, calibration = yardstick, yardstick.calibration
            self.threshold, self.oddness_scale = calibration.threshold, calibration.oddness_scale
        allowing = yardstick.description and Allowing(yardstick, self.recent, self.row, scores)
        return partial(self.run, Results(scores, allowing))

    def run(self, out: Results, first: Index, stop: Index) -> None:
        width = self.readings.shape[0]
        for i in range(first, stop):
            is_known: cython.bint = self._read(out, i)
            oddness: float = self._measure(out, i) if out.allowing is None else self._allow(out, i)
            for j in range(width):
                out.left_out[i, j] = self.distrusted[j]
            out.scores[i] = NAN
            out.weights[i] = (self.whole[1] + self.floor) / (self.whole[0] + self.floor)
            for k in range(self.joint.shape[0]):
                out.statistics[i, k] = self.joint[k] if is_known else NAN
            if is_known:
                self.alarm_rules.run()
                self._judge(out, i, oddness)
            for j in range(width):
                out.alarms[i, j] = cython.cast(Index, self.alarm[j])
            out.alarms[i, width] = cython.cast(Index, self.joint_alarm[0])

    @cython.cfunc
    def _measure(self, out: Results, i: Index) -> float:
        """Takes the row through all the statistics, and gives its oddness."""
        self.variables.of_readings(out.clock[i])
        self._distrust_splits(out, i)
        self.regression.run()
        self._weigh_spikes(out, i)
        self.variables.of_residuals()
        self.sequence.run(out.seq + i)
        return self.joint_statistics.run()

    @cython.cfunc
    def _allow(self, out: Results, i: Index) -> float:
        """The same, with the allowances for inputs and rules after each stage."""
        out.allowing.begin(i)
        self.variables.of_readings(out.clock[i])
        out.allowing.for_readings()
        self._distrust_splits(out, i)
        self.regression.run()
        while out.allowing.excuses_a_spike():
            self.regression.run()
        self._weigh_spikes(out, i)
        self.variables.of_residuals()
        out.allowing.for_residuals()
        self.sequence.run(out.seq + i)
        oddness: float = self.joint_statistics.run()
        out.allowing.for_joint()
        return oddness

    @cython.cfunc
    def _read(self, out: Results, i: Index) -> cython.bint:
        """True if the row has a reading that can be judged. No difference of two may overflow."""
        is_known: cython.bint = False
        for j in range(self.readings.shape[0]):
            out.rows[i, j] = self.readings[j] = min(max(out.rows[i, j], -1e300), 1e300)
            is_known |= not isnan(self.readings[j] - self.center[j])
        for k in range(self.angles.shape[0]):
            j = self.angles[k]
            turn: float = TURN
            if not isnan(turns := (self.readings[j] - self.center[j]) / turn):
                out.rows[i, j] = self.readings[j] = self.readings[j] - turn * floor(turns + 0.5)
        return is_known

    @cython.cfunc
    def _distrust_splits(self, out: Results, i: Index) -> cython.void:
        for j in range(out.splits.shape[1] if out.splits.shape[0] else 0):
            if out.splits[i, j] > 1 and not self.is_input[j]:
                self.distrusted[j] = DISTRUSTED

    @cython.cfunc
    def _weigh_spikes(self, out: Results, i: Index) -> cython.void:
        """By Tyler's weight of the rest of their row: under heavy tails whole rows are large."""
        weight: float = 1 / sqrt(max(1.0, self.trusted[1] / self.large_row))
        for j in range(self.ratios.shape[0]):
            if self.scale[j] > 0 and not self.alarm[j]:
                self.ratios[j, READING] *= weight
                self.ratios[j, JUMP] *= weight
            if out.splits.shape[0] and out.splits[i, j] > 1 and not self.is_input[j]:
                self.ratios[j, JUMP] = max(fabs(self.ratios[j, JUMP]), out.splits[i, j])

    @cython.cfunc
    def _judge(self, out: Results, i: Index, oddness: float) -> cython.void:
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
        out.reasons[i] = reasons
        if reasons:
            excess: float = _softplus(oddness) + float(tuning.EXCESS_SHARE) * log(worst)
            out.scores[i] = self.threshold + max(excess, 1e-9)
            self._blame(out, i, reasons >> count)
        else:
            surprise: float = _surprise(oddness / self.oddness_scale)
            out.scores[i] = self.threshold * _under_one(surprise / self.threshold)

    @cython.cfunc
    def _blame(self, out: Results, i: Index, joint_reasons: Index) -> cython.void:
        width = self.ratios.shape[0]
        for j in range(width):
            ratio: float = 0.0
            for statistic in range(self.ratios.shape[1]):
                ratio = max(ratio, fabs(self.ratios[j, statistic]))
            out.blame[i, j] = 1 + log(ratio) if ratio > 1 else 0.0
        if joint_reasons & ((1 << self.lasting.shape[0]) - 1):
            self._peel(out, i)
        self.regression.expect()
        for j in range(width):
            out.expected[i, j] = self.predicted[j]
            # Before a jump, the variable's own residual was a guide too.
            last, before = self.residuals[j, 1], self.residuals[j, 2]
            if fabs(self.ratios[j, JUMP]) > 1 and not isnan(last + before):
                out.expected[i, j] += last if fabs(last) < fabs(before) else before

    @cython.cfunc
    def _peel(self, out: Results, i: Index) -> cython.void:
        """Leave out the variable that explains most of the distance, then the next, and so on.

        So the neighbours of a faulty variable are not blamed with it.
        """
        whole: float = self.whole[0] + 1e-30
        is_explained: cython.bint = False
        for j in range(self.gains.shape[0]):
            if self.distrusted[j] and self.gains[j] >= 0 and not self.is_blameless[j]:
                out.blame[i, j] = max(out.blame[i, j], min(self.gains[j] / whole + 1e-30, 1.0))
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
            out.blame[i, worst] = max(out.blame[i, worst], min(most / whole, 1.0))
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
        "stream-tme was installed without a C compiler, so it is about 100 times slower. "
        "Install one, and then this package again.",
        stacklevel=1,
    )
