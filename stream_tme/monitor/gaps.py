"""The risk and correlations of variables with many missing readings.

A fit sees predictions in the gaps, and those vary too little. So such variables are measured
again from their real readings alone. Where these are few, the last published shape fills in.
"""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.monitor.estimate import Estimate, gentle_weights

_HARMLESS_SHARE = 0.02
_MEMORY_READINGS = 15
"""What the last shape is worth, for a variable with no reading in the window."""
_READINGS_TO_SIZE_A_ROW = 20


@dataclass(frozen=True)
class Moments:
    """Correlations, and variances as multiples of the square of `unit`."""

    correlations: Floats
    variances: Floats
    unit: Floats
    readings: Floats
    """For each variable, the length of a window without gaps that would be as precise."""


def gappy_columns(estimate: Estimate) -> Ints:
    if estimate.observed is None:
        return np.empty(0, np.intp)
    n, p = estimate.observed.shape
    harmless = _HARMLESS_SHARE * n
    if n * p - np.count_nonzero(estimate.observed) <= harmless:
        return np.empty(0, np.intp)
    gaps = np.bincount(np.flatnonzero(~estimate.observed) % p, minlength=p)
    return np.flatnonzero(gaps > harmless)


def mend(
    moments: Moments,
    gappy: Ints,
    estimate: Estimate,
    weights: Floats,
    *,
    stepped: bool,
    last_correlations: Floats,
    last_scale: Floats,
) -> None:
    """Correct `moments` in place. What the last shape did not have is NaN in its arrays.

    `stepped` says that rows are differences, so that a reading covers the gap before it.
    """
    assert estimate.observed is not None
    observed = estimate.observed & (weights > 0)[:, None]
    n, p = np.count_nonzero(weights), observed.shape[1]
    cells = estimate.rows * (estimate.scale / moments.unit) * observed
    per_row = np.count_nonzero(observed, axis=1)
    gentle = gentle_weights(estimate, weights)
    if np.median(per_row) < _READINGS_TO_SIZE_A_ROW:
        # Tyler's weights would lean on the predictions, and so would every variable's moments.
        gappy, weights = np.arange(p), gentle
    else:
        squares = np.vecdot(cells, cells)
        weights = weights * per_row
        weights *= (squares @ gentle) / (squares @ weights)
    cells *= np.sqrt(weights)[:, None]

    counts = np.count_nonzero(observed[:, gappy], axis=0)
    squares = np.vecdot(cells, cells, axis=0)[gappy]
    memory = _MEMORY_READINGS * (1 - counts / n) + 1e-9
    last_variances = (last_scale[gappy] / moments.unit[gappy]) ** 2
    known = np.isfinite(last_variances)
    fallback = np.where(squares > 0, squares / np.maximum(counts, 1), np.median(moments.variances))
    last_variances = np.where(known, last_variances, fallback)
    moments.variances[gappy] = (squares + memory * last_variances) / (counts + memory)

    measured, overlaps = _pairwise(cells, observed, gappy, stepped)
    expected = last_correlations[gappy]
    if not known.all():
        expected = np.where(np.isnan(expected), _typical(moments.correlations, gappy), expected)
    trust = overlaps / (overlaps + _MEMORY_READINGS * np.maximum(1 - overlaps / n, 0))
    mended = expected + trust * (measured - expected)
    moments.correlations[gappy], moments.correlations[:, gappy] = mended, mended.T
    np.fill_diagonal(moments.correlations, 1)
    moments.readings[gappy] = np.minimum((counts + memory) ** 2 / np.maximum(counts, memory), n)


def _pairwise(cells: Floats, observed: Mask, gappy: Ints, stepped: bool) -> tuple[Floats, Floats]:
    """The correlations of the gappy variables with all, and how many rows each is worth.

    Steps are matched wherever their spans overlap, as Hayashi and Yoshida do, and count for less
    the longer they are. Matching rows alone would hide the correlation of what trades seldom.
    """
    coverage, spread = observed.astype(float), cells
    if stepped:
        ends, spans = _spans(observed)
        coverage = (ends < len(cells)) / spans
        spread = np.take_along_axis(cells, np.minimum(ends, len(cells) - 1), axis=0)
        spread *= np.sqrt(coverage)
    products = spread[:, gappy].T @ spread
    if stepped:
        # Each overlap counts once: in its last row, where one of the two steps ends.
        under_way = spread * ~observed
        products -= under_way[:, gappy].T @ under_way
    squares = spread * spread
    own, other = squares[:, gappy].T @ coverage, coverage[:, gappy].T @ squares
    correlations = products / np.maximum(np.sqrt(own * other), 1e-300)
    return correlations.clip(-1, 1), coverage[:, gappy].T @ coverage


def _spans(observed: Mask) -> tuple[Ints, Ints]:
    """For each cell, the row of the reading that covers it (n if none does), and its span."""
    n = len(observed)
    rows = np.arange(n)[:, None]
    ends = np.minimum.accumulate(np.where(observed, rows, n)[::-1], axis=0)[::-1]
    starts = np.full(observed.shape, -1)
    starts[1:] = np.maximum.accumulate(np.where(observed, rows, -1), axis=0)[:-1]
    return ends, ends - starts


def _typical(correlations: Floats, gappy: Ints) -> Floats:
    """What to expect of a newcomer: that it moves with the others as they do among themselves."""
    p = len(correlations)
    means = (correlations.sum(axis=0) - 1) / max(p - 1, 1)
    means[gappy] = means.mean()
    return np.tile(means, (len(gappy), 1))
