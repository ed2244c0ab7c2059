# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""What the other variables predict for each one, in Cython's pure Python mode.

With P the precision and z a standardised row, the residual of variable j is (Pz)ⱼ / Pⱼⱼ: Hawkins's
regression adjustment. Variables that are missing or broken are left out, by sweeping their rows of
P. The rest then predict each of them, and one another, as if those were not there.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, exp, fabs, isnan, log, sqrt

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Indices = cython.typedef(cython.longlong[::1])
Flags = cython.typedef(cython.uchar[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Singles = cython.typedef(cython.float[::1])
Precision = cython.typedef(cython.float[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
EXCUSED = cython.declare(Index, statistics.EXCUSED)
_MANY = cython.declare(Index, 40)
"""Variables, for which a call of BLAS pays."""


@cython.final
@cython.cclass
class Regression:
    """It reads and fills the arrays of one `Row`."""

    readings: Vector
    distrusted: Flags
    is_input: Flags
    residuals: Vector
    expected: Vector
    widening: Vector
    gains: Vector
    trusted: Vector
    whole: Vector

    columns: Indices
    center: Vector
    scale: Vector
    precision: Precision
    length_weights: Vector
    inputs: Indices
    input_precision: Matrix
    knee: float

    cells: Vector
    filled: Singles
    pulls: Singles
    multiply: object
    operands: tuple[Any, Any]

    is_out: Flags
    out: Indices
    count: Index
    swept: Matrix
    """Row i predicts the variable `out[i]`."""
    variances: Vector
    """Of each cell, given those that are not left out."""
    narrowing: Vector
    """Takes a residual to the spread that it has when nothing is left out."""

    def __init__(self, model: Any, row: Any) -> None:
        self.readings, self.distrusted, self.gains = row.readings, row.distrusted, row.gains
        self.residuals, self.expected = row.residuals, row.expected
        self.trusted, self.whole = row.trusted, row.whole
        self.is_input, self.widening = row.is_input, row.widening
        self.inputs, self.input_precision = model.inputs.places, model.inputs.precision
        self.columns, self.precision, self.knee = model.columns, model.precision, tuning.KNEE
        self.center, self.scale = model.marginals.center, model.marginals.scale
        self.length_weights, p = model.length_weights, len(model.columns)
        self.filled, self.pulls = self.operands = np.empty(p, np.float32), np.empty(p, np.float32)
        self.multiply = model.precision.dot
        self.cells, self.variances, self.narrowing = np.empty((3, p))
        self.is_out, self.out, self.swept = np.zeros(p, "u1"), np.empty(p, int), np.empty((0, p))
        self._sweep()

    def run(self) -> None:
        has_changed: cython.bint = False
        for k in range(self.columns.shape[0]):
            j = self.columns[k]
            self.cells[k] = self._compressed((self.readings[j] - self.center[j]) / self.scale[j])
            is_out: cython.bint = isnan(self.cells[k]) or self.distrusted[j] > 0
            has_changed |= is_out != self.is_out[k]
            self.is_out[k], self.filled[k] = is_out, 0 if is_out else self.cells[k]
        if has_changed:
            self._sweep()
        self._predict_left_out()
        self._pull()
        self._measure()

    def expect(self) -> None:
        """Fill in what was `expected` of the last row. Few rows need it."""
        for k in range(self.columns.shape[0]):
            j = self.columns[k]
            cell: float = float(self.filled[k])
            if not self.is_out[k]:
                cell -= float(self.pulls[k]) * self.variances[k]
            if fabs(cell) > self.knee:
                cell = copysign(self.knee * exp(min(fabs(cell) / self.knee - 1, 200.0)), cell)
            self.expected[j] = min(max(self.center[j] + self.scale[j] * cell, -1e300), 1e300)
            self.widening[j] = 1 / self.narrowing[k]

    def expect_all(self, rows: Matrix, left_out: Any, expected: Matrix, widening: Matrix) -> None:
        """The same for other rows."""
        is_left_out: cython.uchar[:, ::1] = left_out.astype(np.uint8, order="C")
        for i in range(rows.shape[0]):
            for j in range(rows.shape[1]):
                self.readings[j], self.distrusted[j] = rows[i, j], is_left_out[i, j]
            self.run()
            self.expect()
            for j in range(rows.shape[1]):
                expected[i, j], widening[i, j] = self.expected[j], self.widening[j]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _compressed(self, cell: float) -> float:
        if fabs(cell) > self.knee:
            return copysign(self.knee * (1 + log(min(fabs(cell) / self.knee, 1e100))), cell)
        return cell

    @cython.cfunc
    def _sweep(self) -> cython.void:
        p = self.columns.shape[0]
        self._list_left_out()
        for i in range(self.count):
            self._pivot(i)
        for k in range(p):
            whole: float = float(self.precision[k, k])
            rest: float = whole
            for i in range(self.count):
                rest -= float(self.precision[k, self.out[i]]) * self.swept[i, k]
            self.variances[k] = 1 / max(rest, 1e-6 * whole)
        for i in range(self.count):
            self.variances[self.out[i]] = fabs(self.swept[i, self.out[i]])
        for k in range(p):
            self.narrowing[k] = 1 / sqrt(self.variances[k] * float(self.precision[k, k]))

    @cython.cfunc
    def _list_left_out(self) -> cython.void:
        p = self.columns.shape[0]
        self.count = 0
        for k in range(p):
            if self.is_out[k]:
                self.out[self.count] = k
                self.count += 1
        if self.count > self.swept.shape[0]:
            self.swept = np.empty((min(2 * self.count, p), p))
        for i in range(self.count):
            for k in range(p):
                self.swept[i, k] = self.precision[self.out[i], k]

    @cython.cfunc
    def _pivot(self, i: Index) -> cython.void:
        """One step of Gauss-Jordan elimination, which leaves the inverse in the pivot's column."""
        p, column = self.swept.shape[1], self.out[i]
        least: float = 1e-6 * float(self.precision[column, column])
        inverse: float = 1 / max(self.swept[i, column], least)
        self.swept[i, column] = 1.0
        for k in range(p):
            self.swept[i, k] *= inverse
        for other in range(self.count):
            if other != i:
                factor: float = self.swept[other, column]
                self.swept[other, column] = 0.0
                for k in range(p):
                    self.swept[other, k] -= factor * self.swept[i, k]

    @cython.cfunc
    def _predict_left_out(self) -> cython.void:
        for i in range(self.count):
            total: float = 0.0
            for k in range(self.columns.shape[0]):
                if not self.is_out[k]:
                    total -= self.swept[i, k] * self.cells[k]
            self.filled[self.out[i]] = total

    @cython.cfunc
    def _pull(self) -> cython.void:
        """Pz."""
        p = self.columns.shape[0]
        if p > _MANY:
            self.multiply(*self.operands)
            return
        self.pulls[:] = 0
        for a in range(p):
            cell: cython.float = self.filled[a]
            for b in range(p):
                self.pulls[b] += cell * self.precision[a, b]

    @cython.cfunc
    def _measure(self) -> cython.void:
        """Each cell that is left out counts as a usual one."""
        residual: float
        p = self.columns.shape[0]
        distance = length = left_out = missing = usual = 0.0
        for k in range(p):
            j, cell = self.columns[k], self.cells[k]
            if self.is_out[k]:
                residual = cell - float(self.filled[k])
                missing += isnan(cell)
                usual += not self.is_input[j]
                left_out += self.length_weights[k] * cell * cell if self._counts(k) else 0.0
            else:
                residual = float(self.pulls[k]) * self.variances[k]
                distance += cell * float(self.pulls[k])
                length += self.length_weights[k] * cell * cell
            self.residuals[j] = self.scale[j] * residual * self.narrowing[k]
            self.gains[j] = residual * residual / self.variances[k]
        usual = usual / float(p) if missing < p else NAN
        distance -= self._distance_of_inputs()
        self.trusted[0], self.trusted[1] = max(distance, 0.0) + usual, length + usual
        self.whole[0] = self.trusted[0] + self._unexplained()
        self.whole[1] = self.trusted[1] + left_out

    @cython.cfunc
    @cython.exceptval(check=False)
    def _counts(self, k: Index) -> cython.bint:
        """Whether a cell that is left out is part of the whole row."""
        j = self.columns[k]
        return not (isnan(self.cells[k]) or self.is_input[j] or self.distrusted[j] >= EXCUSED)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _distance_of_inputs(self) -> float:
        total: float = 0.0
        for a in range(self.inputs.shape[0]):
            for b in range(self.inputs.shape[0]):
                product: float = float(self.filled[self.inputs[a]])
                total += product * float(self.filled[self.inputs[b]]) * self.input_precision[a, b]
        return total

    @cython.cfunc
    def _unexplained(self) -> float:
        """What the readings that are left out add to the distance."""
        total: float = 0.0
        for i in range(self.count):
            a = self.out[i]
            for other in range(self.count if self._counts(a) else 0):
                b = self.out[other]
                if self._counts(b):
                    apart: float = self.cells[a] - float(self.filled[a])
                    apart *= self.cells[b] - float(self.filled[b])
                    total += apart * float(self.precision[a, b])
        return max(total, 0.0)
