"""Positive definiteness for a thresholded matrix, at no cost to its zeros or its diagonal.

Barely positive is not enough: an optimiser piles into any direction that thresholding has left
with next to no variance. So the eigenvalues are lifted to a margin that grows with the doubt about
them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator.spectrum import least_eigenvalue

_WIDEST_MARGIN = 0.4
_LEAST_MARGIN = 1e-4
_LONGEST_PULL = 0.9


def repaired(
    p: int, rows: Ints, columns: Ints, values: Floats, *, level: float, doubt: float
) -> Floats:
    """New values for the entries above the unit diagonal of a p × p matrix.

    Entries are first pulled in by up to the level, as far as noise can have pushed them out, which
    spares the strong ones. If that is not enough, all shrink by one factor.
    """
    sizes = np.abs(values)
    # A variable with a near twin really has little variance of its own.
    closest = np.zeros(p)
    np.maximum.at(closest, rows, sizes)
    np.maximum.at(closest, columns, sizes)
    margins = _WIDEST_MARGIN * min(doubt, 1) * np.maximum(1 - closest, 0) + _LEAST_MARGIN
    pattern = _Pattern(rows, columns, margins)
    if not len(values) or pattern.clears(values, 1):
        return values

    pull = np.minimum(level * np.maximum(1 - sizes * sizes, 0), _LONGEST_PULL * sizes)
    pulled = values - np.copysign(pull, values)
    slack, pulled_slack = pattern.slack(values), pattern.slack(pulled)
    # The least eigenvalue is concave along a line, so interpolating it errs on the safe side.
    if pulled_slack > max(slack, 0):
        values = values + (pulled - values) * max(slack / (slack - pulled_slack), 0)
    else:
        if pulled_slack > slack:
            values, slack = pulled, pulled_slack
        values = values / (1 - min(slack, 0) / (1 - margins.max()))
    # A large matrix's slack is only an estimate.
    step = 0.002
    while not pattern.clears(values, 0.5):
        values, step = values / (1 + step), 2 * step
    return values


@dataclass(frozen=True)
class _Pattern:
    """Where the entries lie, and how much of each variable's variance must be left over."""

    rows: Ints
    columns: Ints
    margins: Floats

    def clears(self, values: Floats, share_of_margin: float) -> bool:
        matrix = self._less_margins(values, share_of_margin)
        return dpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0

    def slack(self, values: Floats) -> float:
        return least_eigenvalue(self._less_margins(values, 1))

    def _less_margins(self, values: Floats, share: float) -> Floats:
        upper = np.diag(1 - share * self.margins)
        upper[self.rows, self.columns] = values
        return upper.T
