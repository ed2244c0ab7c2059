"""Positive definiteness for a thresholded matrix, at no cost to its zeros or its diagonal.

Barely positive is not enough: an optimiser piles into any direction that thresholding has left
with next to no variance. So the eigenvalues are lifted to a margin that grows with the doubt about
them.
"""

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle_kernel
from stream_tme.estimator.routines import lapack
from stream_tme.estimator.spectrum import least_eigenvalue

_WIDEST_MARGIN = 0.5
_LEAST_MARGIN = 1e-4
_LONGEST_PULL = 0.9


def positive_definite(
    p: int, rows: Ints, columns: Ints, values: Floats, *, level: float, doubt: float
) -> Floats:
    """Values for the entries above a unit diagonal, p × p: the same array, if they will do.

    The smaller of two changes is made. One shrinks all entries by one factor. The other first pulls
    them in by up to the level, as far as noise can have pushed them out, and spares the strong.
    """
    # A variable with a near twin really has little variance of its own.
    closest = np.zeros(p)
    triangle_kernel.greatest_of_each(rows, columns, values, closest)
    margins = _WIDEST_MARGIN * min(doubt, 1) * np.maximum(1 - closest, 0) + _LEAST_MARGIN
    pattern = _Pattern(rows * p + columns, margins)
    if not len(values) or pattern.clears(values, 1):
        return values

    sizes = np.abs(values)
    pull = np.minimum(level * np.maximum(1 - sizes * sizes, 0), _LONGEST_PULL * sizes)
    pulled = values - np.copysign(pull, values)
    slack, pulled_slack = min(pattern.slack(values), 0), pattern.slack(pulled)
    # The least eigenvalue is concave along a line, so interpolating it errs on the safe side.
    diagonal_slack = 1 - margins.max()
    shrunk = values / (1 - slack / diagonal_slack)
    if pulled_slack > 0:
        pulled = values + (pulled - values) * (slack / (slack - pulled_slack))
    else:
        pulled /= 1 - pulled_slack / diagonal_slack
    values = min(shrunk, pulled, key=lambda each: float(np.linalg.norm(each - values)))
    # A large matrix's slack is only an estimate.
    step = 0.002
    while not pattern.clears(values, 0.5):
        values, step = values / (1 + step), 2 * step
    return values


class _Pattern(Struct, frozen=True):
    """Where the entries lie, and how much of each variable's variance must be left over."""

    places: Ints
    margins: Floats

    def clears(self, values: Floats, share_of_margin: float) -> bool:
        matrix = self._less_margins(values, share_of_margin)
        return lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0

    def slack(self, values: Floats) -> float:
        return least_eigenvalue(self._less_margins(values, 1))

    def _less_margins(self, values: Floats, share: float) -> Floats:
        p = len(self.margins)
        upper = np.zeros(p * p)
        upper[:: p + 1] = 1 - share * self.margins
        upper[self.places] = values
        return upper.reshape(p, p).T
