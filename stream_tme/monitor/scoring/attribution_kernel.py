# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""What is left of a row's distance as its variables are ignored one by one.

It is in Cython's pure Python mode, as `kernel.py` is.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Flags = cython.typedef(cython.uchar[::1])


@cython.final
@cython.cclass
class Elimination:
    """A Cholesky factorisation of the precision, pivoted on at `most` that many variables.

    It forms only their columns of the precision, which is as large as the model.
    """

    model: object
    transposed: object
    arrays: tuple  # type: ignore[type-arg]
    pulls: Vector
    """The row times the precision."""
    diagonal: Vector
    column: Vector
    factor: Matrix
    spent: Flags
    steps: Index

    def __init__(self, model: Any, most: int) -> None:
        p = len(model.marginals.columns)
        self.model, self.spent = model, np.empty(p, np.uint8)
        self.arrays = (*np.empty((3, p)), np.empty((most, p)))
        self.pulls, self.diagonal, self.column, self.factor = self.arrays

    def peel(self, view: int, whitened: Any, missing: Flags, shares: Vector) -> None:
        """The share that goes when the worst variable is ignored, then the next, and so on.

        Peeling keeps the neighbours of one faulty variable from being blamed along with it.
        """
        self._start(view, whitened)
        self.spent[:] = missing
        distance: float = float(np.dot(whitened, whitened)) + 1e-30
        worst: Index = -1
        for _ in range(self.factor.shape[0]):
            if worst >= 0:
                self._ignore(worst)
            worst, most = -1, 0.0
            for k in range(self.pulls.shape[0]):
                gain = self.pulls[k] * self.pulls[k] / self.diagonal[k] + 1e-30
                if gain > most and not self.spent[k]:
                    worst, most = k, gain
            if worst < 0:
                return
            shares[worst] = most / distance

    def predict(self, view: int, cells: Any, distrusted: Flags, means: Vector) -> None:
        """Each cell's conditional mean, given the others that are trusted. The rest must be 0."""
        self._start(view, np.dot(self.model.whiteners[view], cells))
        self.spent[:] = 0
        p = means.shape[0]
        for j in range(p):
            if distrusted[j]:
                means[j] = self._ignore(j)
        row: cython.float[::1] = cells
        diagonal: cython.float[::1] = self.model.precision_diagonals[view]
        for j in range(p - 1, -1, -1):
            if not distrusted[j]:
                means[j] = float(row[j]) - self.pulls[j] / float(diagonal[j])
                continue
            # Back substitution.
            self.steps -= 1
            for k in range(j + 1, p):
                if distrusted[k]:
                    means[j] += self.factor[self.steps, k] * means[k]
            means[j] /= -self.factor[self.steps, j]

    @cython.cfunc
    def _start(self, view: int, whitened: Any) -> cython.void:
        pulls, diagonal, _, _ = self.arrays
        self.transposed, self.steps = self.model.whiteners[view].T, 0
        pulls[:] = np.dot(self.transposed, whitened)
        diagonal[:] = self.model.precision_diagonals[view]

    @cython.cfunc
    def _ignore(self, j: Index) -> float:
        """Gives the signed root of the distance that goes with it."""
        _, _, column, factor = self.arrays
        column[:] = np.dot(self.transposed, self.transposed[j])
        if self.steps:
            column -= np.dot(factor[: self.steps, j], factor[: self.steps])
        root = sqrt(self.diagonal[j])
        gone = self.pulls[j] / root
        for k in range(self.column.shape[0]):
            entry = 0.0 if self.spent[k] else self.column[k] / root
            self.factor[self.steps, k] = entry
            self.pulls[k] -= entry * gone
            self.diagonal[k] = max(self.diagonal[k] - entry * entry, 1e-6 * self.diagonal[k])
        self.factor[self.steps, j], self.spent[j] = root, True
        self.steps += 1
        return gone
