"""The risk and correlations of variables with many missing readings.

A fit sees predictions in the gaps, and those vary too little. So such variables are measured
again from their real readings alone. Where these are few, the last published shape fills in.
"""

import numpy as np
from msgspec import Struct

from stream_tme._arrays import LARGEST, Floats, Ints, Mask, median
from stream_tme.estimator import triangle
from stream_tme.estimator.triangle import Compact
from stream_tme.shape.estimate import LEAST_VARIANCE, Estimate

# Shares of a variable's cells. Among few variables, a smaller share distorts the fit.
_HARMLESS, _DISTORTING = 0.02, 0.25
_FEW_VARIABLES = 20
_MEMORY_READINGS = 25
"""What the last shape is worth, for a variable with no reading in the window."""
_LONGEST_ROW = 8
"""In squared length, beside the upper quartile. Gaussian rows hardly ever reach it."""
_DOUBT_READINGS = 4
"""A row with this many readings is believed by half about its turbulence."""


class Gaps(Struct, frozen=True):
    """The real readings of a window, zero elsewhere, with rows weighted against heavy tails."""

    columns: Ints
    """The variables to measure again."""
    cells: Floats
    observed: Mask
    counts: Floats
    turbulence: Floats | float = 1.0
    """How turbulent the rows were in which each of `columns` was read, beside all rows."""
    efficiency: float = 1.0
    """What a reading is worth with these weights."""

    @classmethod
    def of(cls, estimate: Estimate) -> "Gaps | None":
        """None if no variable has gaps enough to matter."""
        n, p = estimate.rows.shape
        observed = estimate.observed
        if observed is None or n * p - np.count_nonzero(observed) <= _HARMLESS * n:
            return None
        missing = np.bincount(np.flatnonzero(~observed) % p, minlength=p) / n
        if not len(columns := (missing > _HARMLESS).nonzero()[0]):
            return None
        if estimate.n < n:
            observed = observed & ((estimate.weights > 0) | ~estimate.rows.any(axis=1))[:, None]
        read = observed.astype(float)
        cells = estimate.rows * read
        per_row, counts = read @ np.ones(p), np.ones(n) @ read
        squares = np.vecdot(cells, cells)
        if not (count := np.count_nonzero(squares)):
            return None
        sizes = squares / np.maximum(per_row, 1)
        limit = _LONGEST_ROW * np.sort(sizes)[n - count + 3 * count // 4]
        tamed = limit / np.maximum(sizes, limit)
        weights = estimate.weights * per_row
        if not _distorted(missing, per_row) and (total := squares @ weights) > 1e-200:
            cells *= (np.sqrt(weights / total) * np.sqrt(squares @ tamed))[:, None]
            return cls(columns, cells, observed, counts[columns])

        # Among few variables, the complete ones have been distorted too.
        if p < _FEW_VARIABLES:
            columns = np.arange(p)
        cells *= np.sqrt(tamed)[:, None]
        sizes = sizes * tamed / np.mean(sizes * tamed)
        by_row = (per_row * sizes + _DOUBT_READINGS) / (per_row + _DOUBT_READINGS)
        turbulence = (by_row @ read + 1) / (by_row.mean() * counts + 1)
        efficiency = _kurtosis(cells, counts) ** (len(columns) / p / 2 - 1)
        return cls(columns, cells, observed, counts[columns], turbulence[columns], efficiency)

    def mend_scale(self, estimate: Estimate, last: Floats) -> None:
        """Correct it in place. `last` is the last shape's scale, NaN for a newcomer."""
        columns, counts, unit = self.columns, self.counts, estimate.unit
        memory = _MEMORY_READINGS * (1 - counts / len(self.cells))
        # A variable that was read only on calm days has seen less than its share of the risk.
        own_cells = self.cells.T[columns]
        squares = np.vecdot(own_cells, own_cells) / self.turbulence
        expected = np.minimum(last[columns] / unit[columns], 1e100) ** 2
        own = np.where(squares > 0, squares / np.maximum(counts, 1), 1)
        expected = np.where(np.isnan(expected), own, expected)
        variances = (squares + memory * expected) / (counts + memory)
        deviations = unit[columns] * np.sqrt(np.maximum(variances, LEAST_VARIANCE))
        estimate.scale[columns] = np.minimum(deviations, LARGEST)
        estimate.readings = np.full(len(unit), float(estimate.n))
        estimate.readings[columns] = np.minimum(self.efficiency * counts, estimate.n)

    def mend_correlations(self, estimate: Estimate, last: Compact, *, stepped: bool) -> None:
        """Correct them in place. `stepped` says that a reading covers the gap before it."""
        columns, correlations = self.columns, triangle.unpack(estimate.correlations)
        measured, overlaps = _pairwise(self.cells, self.observed, columns, stepped)
        expected = triangle.unpack(last)[columns]
        if (unknown := np.isnan(expected)).any():
            expected = np.where(unknown, _typical(correlations, columns), expected)
        memory = _MEMORY_READINGS * np.maximum(1 - overlaps / len(self.cells), 0)
        mended = expected + overlaps / (overlaps + memory) * (measured - expected)
        correlations[columns], correlations[:, columns] = mended, mended.T
        np.fill_diagonal(correlations, 1)
        estimate.correlations = triangle.pack((correlations + correlations.T) / 2)


def _distorted(missing: Floats, per_row: Floats) -> bool:
    """Whether so many predictions lie in one subspace that Tyler's weights cannot serve."""
    p = len(missing)
    mostly_predicted = float(np.mean(per_row < p / 2))
    most_missed = float(missing.max())
    return most_missed > _DISTORTING * min(p / _FEW_VARIABLES, 1) or mostly_predicted > 0.2 / p


def _kurtosis(cells: Floats, counts: Floats) -> float:
    """The median variable's, as a multiple of a Gaussian's."""
    shares = cells * cells
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    return max(median(counts * np.vecdot(shares.T, shares.T)) / 3, 1.0)


def _pairwise(cells: Floats, observed: Mask, columns: Ints, stepped: bool) -> tuple[Floats, Floats]:
    """The correlations of some variables with all, and how many rows each is worth.

    Steps are matched wherever their spans overlap, as Hayashi and Yoshida do, and count for less
    the longer they are. Matching rows alone would hide the correlation of what trades seldom.
    """
    some = slice(None) if len(columns) == cells.shape[1] else columns
    coverage, spread = observed.astype(float), cells
    if stepped:
        ends, spans = _spans(observed)
        coverage = (ends < len(cells)) / spans
        spread = np.take_along_axis(cells, np.minimum(ends, len(cells) - 1), axis=0)
        spread *= np.sqrt(coverage)
    products = spread[:, some].T @ spread
    if stepped:
        # Each overlap counts once: in its last row, where one of the two steps ends.
        under_way = spread * ~observed
        products -= under_way[:, some].T @ under_way
    squares = spread * spread
    own = squares[:, some].T @ coverage
    other = own.T if isinstance(some, slice) else coverage[:, some].T @ squares
    correlations = products / np.maximum(np.sqrt(own) * np.sqrt(other), 1e-300)
    return correlations.clip(-1, 1), coverage[:, some].T @ coverage


def _spans(observed: Mask) -> tuple[Ints, Ints]:
    """For each cell, the row of the reading that covers it (n if none does), and its span."""
    n = len(observed)
    rows = np.arange(n)[:, None]
    ends = np.minimum.accumulate(np.where(observed, rows, n)[::-1], axis=0)[::-1]
    starts = np.full(observed.shape, -1)
    starts[1:] = np.maximum.accumulate(np.where(observed, rows, -1), axis=0)[:-1]
    return ends, ends - starts


def _typical(correlations: Floats, columns: Ints) -> Floats:
    """What to expect of a newcomer: that it moves with each variable as the others do."""
    means = (correlations.sum(axis=0) - 1) / max(len(correlations) - 1, 1)
    means[columns] = means.mean()
    return means
