# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""Positive definiteness for a thresholded matrix, at no cost to its zeros or its diagonal.

Barely positive is not enough: an optimiser piles into any direction that thresholding has left
with next to no variance. So the eigenvalues are lifted to a margin that grows with the doubt about
them. This is in Cython's pure Python mode.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, sqrt

from stream_tme.estimator.routines import lapack
from stream_tme.estimator.spectrum import least_eigenvalue

Indices = cython.typedef(cython.longlong[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

_WIDEST_MARGIN = cython.declare(cython.double, 0.5)
_LEAST_MARGIN = cython.declare(cython.double, 1e-4)
_LONGEST_PULL = cython.declare(cython.double, 0.9)


@cython.final
@cython.cclass
class Repair:
    """Of the entries of an upper triangle whose diagonal has the roots `spread`."""

    squares = cython.declare(cython.double, visibility="readonly")
    """Of the `correlations`."""
    rows: Indices
    columns: Indices
    values: Vector
    spread: Vector
    correlations: Vector
    """With zero for the diagonal."""
    margins: Vector
    """How much of each variable's variance must be left over."""

    def __init__(self, rows: Any, columns: Any, values: Any, spread: Any) -> None:
        self.rows, self.columns, self.values, self.spread = rows, columns, values, spread
        self.correlations, self.margins = np.zeros(len(values)), np.zeros(len(spread))
        self.squares = 0.0
        for k in range(self.values.shape[0]):
            a, b = self.rows[k], self.columns[k]
            if a != b:
                self.correlations[k] = self.values[k] / (self.spread[a] * self.spread[b])
                self.squares += self.correlations[k] * self.correlations[k]

    def run(self, level: float, doubt: float) -> tuple[Any, float] | None:
        """New values, and their change beside the entries off the diagonal. None if those will do.

        The smaller of two changes is made. One shrinks all entries by one factor. The other first
        pulls them in by up to the level, as far as noise can have pushed them out, and spares the
        strong.
        """
        diagonal_slack: float = 1 - self._set_margins(doubt)
        before = self.correlations
        if not self.squares or self._clears(before, 1.0):
            return None
        after: Vector = np.empty(before.shape[0])
        for k in range(before.shape[0]):
            size: float = fabs(before[k])
            pull: float = min(level * max(1 - size * size, 0.0), _LONGEST_PULL * size)
            after[k] = before[k] - copysign(pull, before[k])
        slack: float = min(least_eigenvalue(self._less_margins(before, 1.0)), 0.0)
        pulled_slack: float = least_eigenvalue(self._less_margins(after, 1.0))
        # The least eigenvalue is concave along a line, so interpolating it errs on the safe side.
        if pulled_slack > 0:
            self._mix(after, slack / (slack - pulled_slack), pulled_slack / (pulled_slack - slack))
        else:
            self._mix(after, 1 / (1 - pulled_slack / diagonal_slack), 0.0)
        shrinkage: float = 1 / (1 - slack / diagonal_slack)
        if 1 - shrinkage <= self._change(after):
            self._mix(after, 0.0, shrinkage)
        # A large matrix's slack is only an estimate.
        step: float = 0.002
        while not self._clears(after, 0.5):
            self._mix(after, 1 / (1 + step), 0.0)
            step *= 2
        return self._as_values(after), self._change(after)

    @cython.cfunc
    def _set_margins(self, doubt: float) -> float:
        """Gives the widest. A variable with a near twin really has little variance of its own."""
        closest, widest = self.margins, 0.0
        for k in range(self.correlations.shape[0]):
            a, b, size = self.rows[k], self.columns[k], fabs(self.correlations[k])
            closest[a], closest[b] = max(closest[a], size), max(closest[b], size)
        for j in range(closest.shape[0]):
            own: float = max(1 - closest[j], 0.0)
            self.margins[j] = _WIDEST_MARGIN * min(doubt, 1.0) * own + _LEAST_MARGIN
            widest = max(widest, self.margins[j])
        return widest

    @cython.cfunc
    def _mix(self, after: Vector, own_share: float, original_share: float) -> cython.void:
        for k in range(after.shape[0]):
            after[k] = own_share * after[k] + original_share * self.correlations[k]

    @cython.cfunc
    def _change(self, after: Vector) -> float:
        total: float = 0.0
        for k in range(after.shape[0]):
            total += (after[k] - self.correlations[k]) * (after[k] - self.correlations[k])
        return sqrt(total / self.squares)

    @cython.cfunc
    def _clears(self, correlations: Vector, share_of_margin: float) -> cython.bint:
        matrix = self._less_margins(correlations, share_of_margin)
        return lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0

    @cython.cfunc
    def _less_margins(self, correlations: Vector, share: float) -> Any:
        matrix = np.zeros((self.margins.shape[0], self.margins.shape[0]))
        upper: Matrix = matrix
        for k in range(correlations.shape[0]):
            upper[self.rows[k], self.columns[k]] = correlations[k]
        for j in range(self.margins.shape[0]):
            upper[j, j] = 1 - share * self.margins[j]
        return matrix.T

    @cython.cfunc
    def _as_values(self, correlations: Vector) -> Any:
        repaired = np.empty(correlations.shape[0])
        each: Vector = repaired
        for k in range(correlations.shape[0]):
            a, b = self.rows[k], self.columns[k]
            each[k] = correlations[k] * (self.spread[a] * self.spread[b])
            each[k] = self.values[k] if a == b else each[k]
        return repaired
