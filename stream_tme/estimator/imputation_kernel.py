# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""Missing cells, filled with what the rest of their row predicts. In Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

from stream_tme.estimator.routines import lapack

Index = cython.typedef(cython.Py_ssize_t)
Singles = cython.typedef(cython.float[:, ::1])
Matrix = cython.typedef(cython.double[:, ::1])

_MANY = cython.declare(Index, 32)
"""Missing cells in a row, for which a call of LAPACK pays."""


@cython.final
@cython.cclass
class Imputation:
    """Writes to the `missing` cells of the `rows`, which it begins by putting at the centre."""

    count = cython.declare(Index, visibility="readonly")
    rows: Singles
    missing: cython.uchar[:, ::1]
    counts: cython.longlong[::1]
    columns: cython.longlong[::1]
    """Those that the last row lacked."""
    factor: Matrix
    """The lower Cholesky factor of their block of the precision."""
    solution: cython.double[::1]

    def __init__(self, rows: Any, missing: Any) -> None:
        self.rows, self.missing, self.count = rows, missing.view(np.uint8), 0
        self.counts = np.zeros(len(rows), np.int64)
        most: Index = 0
        for i in range(self.rows.shape[0]):
            count: cython.int = 0
            for j in range(self.rows.shape[1]):
                count += 1 if self.missing[i, j] else 0
            for j in range(self.rows.shape[1] if count else 0):
                self.rows[i, j] = 0 if self.missing[i, j] else self.rows[i, j]
            self.counts[i], self.count, most = count, self.count + count, max(most, count)
        self.columns = np.zeros(most, np.int64)
        self.factor, self.solution = np.empty((most, most)), np.empty(most)

    def variances(self, weights: cython.float[::1]) -> Any:
        """The weighted mean square of each variable's real readings."""
        sums = np.zeros((2, self.rows.shape[1]), np.float32)
        total: Singles = sums
        for i in range(self.rows.shape[0]):
            weight: cython.float = weights[i]
            if self.counts[i]:
                for j in range(self.rows.shape[1]):
                    if not self.missing[i, j]:
                        total[0, j] += weight * self.rows[i, j] * self.rows[i, j]
                        total[1, j] += weight
                continue
            for j in range(self.rows.shape[1]):
                total[0, j] += weight * self.rows[i, j] * self.rows[i, j]
                total[1, j] += weight
        return sums[0] / (sums[1] + 1e-20)

    def run(self, precision: Singles) -> None:
        """To their conditional means.

        A row's distance under `precision` is then that of its readings alone under their own
        covariance. Each row's result is independent of the other rows, bit for bit.
        """
        factored: Index = 0
        for i in range(self.rows.shape[0]):
            if count := self.counts[i]:
                if self._list_missing(i) or count != factored:
                    self._factor(precision, count)
                    factored = count
                self._solve(precision, i, count)

    @cython.cfunc
    def _list_missing(self, i: Index) -> cython.bint:
        """True if that changed the `columns`."""
        count: Index = 0
        has_changed: cython.bint = False
        for j in range(self.rows.shape[1]):
            if self.missing[i, j]:
                has_changed |= self.columns[count] != j
                self.columns[count], self.rows[i, j] = j, 0
                count += 1
        return has_changed

    @cython.cfunc
    def _factor(self, precision: Singles, count: Index) -> cython.void:
        for a in range(count):
            for b in range(a + 1):
                self.factor[a, b] = precision[self.columns[a], self.columns[b]]
        if count > _MANY:
            block: Any = np.asarray(self.factor)[:count, :count].T
            factor, failed = lapack.dpotrf(block)
            if not failed:
                block[:] = factor
                return
        for a in range(count):
            for b in range(a + 1):
                rest: float = self.factor[a, b]
                for k in range(b):
                    rest -= self.factor[a, k] * self.factor[b, k]
                least: float = 1e-7 * self.factor[a, a]
                self.factor[a, b] = rest / self.factor[b, b] if b < a else sqrt(max(rest, least))

    @cython.cfunc
    def _solve(self, precision: Singles, i: Index, count: Index) -> cython.void:
        for a in range(count):
            pull: float = 0.0
            for j in range(self.rows.shape[1]):
                pull -= float(precision[self.columns[a], j]) * float(self.rows[i, j])
            for k in range(a):
                pull -= self.factor[a, k] * self.solution[k]
            self.solution[a] = pull / self.factor[a, a]
        for a in range(count - 1, -1, -1):
            cell: float = self.solution[a] / self.factor[a, a]
            self.rows[i, self.columns[a]] = cell
            for k in range(a):
                self.solution[k] -= self.factor[a, k] * cell
