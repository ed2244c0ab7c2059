"""The upper tail of a statistic, from a sample of it that may hold outliers."""

import math

import numpy as np

from stream_tme._arrays import Floats

CHANCES = np.array([1.0, 0.75, 0.5, 0.25, 0.1, 0.03])
"""Of exceeding each quantile that is kept. Beyond the last, the tail is taken as exponential."""
MEDIAN = 2

_LEAST_SLOPE = 1e-3
_APART = 1e-5 * np.arange(len(CHANCES))
_TAIL_ROWS_TO_TRUST = 10
_BULK_TO_TAIL = 0.7
_MOST_STRAYS = 0.2
_VALLEY_WIDTH = 0.9
_MOST_EXCESS = 7


def tail_of(series: Floats, *, smooth: bool) -> Floats:
    """The quantiles at `CHANCES`, and then the mean excess beyond the last of them."""
    ordered = _without_strays(series, np.sort(series))
    ranks = np.minimum(((1 - CHANCES) * len(ordered)).astype(np.intp), len(ordered) - 1)
    quantiles = ordered[ranks] + _APART
    excess = ordered[ranks[-1] :] - ordered[ranks[-1]]
    count = len(excess) - 1
    # Strays too few to show a valley must not stretch the tail either.
    excess = np.minimum(excess, _MOST_EXCESS * excess[len(excess) // 2])
    # A thin tail leans on the bulk. That of a smooth series is always thin: a few excursions.
    from_bulk = _BULK_TO_TAIL * (quantiles[-2] - quantiles[MEDIAN]) / math.log(5)
    from_tail = excess.sum() / max(count, 1)
    trust = count / (count + _TAIL_ROWS_TO_TRUST) * (0.5 if smooth else 1)
    slope = max(from_tail, _LEAST_SLOPE) ** trust * max(from_bulk, _LEAST_SLOPE) ** (1 - trust)
    return np.append(quantiles, slope)


def _without_strays(series: Floats, ordered: Floats) -> Floats:
    """Leave out lone outliers: values beyond a valley in the density.

    A valley is a safer sign than a flag: leaving out all flagged rows would lower the limit a little
    at every fit. Values that come in runs are a way of operating, and stay.
    """
    n = len(ordered)
    first = int((1 - _MOST_STRAYS) * n)
    top, width = ordered[first:], _VALLEY_WIDTH * (ordered[first] - ordered[n // 2])
    above = np.arange(len(top) - 1, -1, -1)
    inside = above - (len(top) - np.searchsorted(top, top + width, side="right"))
    # Even a Cauchy tail has over half of what is above a value within this width of it.
    valleys = np.flatnonzero((inside < 0.4 * above - 1.1 * np.sqrt(above)) & (width > 0))
    if not len(valleys):
        return ordered
    limit = top[valleys[(inside[valleys] / above[valleys]).argmin()]] + width / 2
    strays = series > limit
    count, in_runs = np.count_nonzero(strays), np.count_nonzero(strays[1:] & strays[:-1])
    return ordered[: n - count] if 2 * in_runs < count else ordered
