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


def tail_of(series: Floats, *, smooth: bool) -> Floats:
    """The quantiles at `CHANCES`, and then the mean excess beyond the last of them."""
    ordered = _without_strays(series, np.sort(series))
    ranks = np.minimum(((1 - CHANCES) * len(ordered)).astype(np.intp), len(ordered) - 1)
    quantiles = ordered[ranks] + _APART
    beyond = ordered[ranks[-1] + 1 :]
    # A thin tail leans on the bulk. That of a smooth series is always thin: a few excursions.
    from_bulk = _BULK_TO_TAIL * (quantiles[-2] - quantiles[MEDIAN]) / math.log(5)
    from_tail = (beyond.sum() - len(beyond) * ordered[ranks[-1]]) / max(len(beyond), 1)
    trust = len(beyond) / (len(beyond) + _TAIL_ROWS_TO_TRUST) * (0.5 if smooth else 1)
    slope = max(from_tail, _LEAST_SLOPE) ** trust * max(from_bulk, _LEAST_SLOPE) ** (1 - trust)
    return np.append(quantiles, slope)


def _without_strays(series: Floats, ordered: Floats) -> Floats:
    """Leave out lone outliers: values beyond a gap that the tail below does not explain.

    A gap is a safer sign than a flag: leaving out all flagged rows would lower the limit a little
    at every fit. Values that come in runs are a way of operating, and stay.
    """
    n = len(ordered)
    spread = ordered[int((1 - _MOST_STRAYS) * n)] - ordered[n // 2]
    top = ordered[int((1 - _MOST_STRAYS) * n) :]
    above = np.arange(len(top) - 1, 0, -1)
    # A few values may lie in the gap itself, and the fewer lie beyond it, the wider it must be.
    gaps = top[np.arange(1, len(top)) + above // 10] - top[:-1]
    found = np.flatnonzero(gaps > spread * np.maximum(0.9, 6 / above))
    if not len(found) or spread <= 0:
        return ordered
    kept = n - above[found[0]] + above[found[0]] // 20
    strays = series > ordered[kept - 1]
    in_runs = np.count_nonzero(strays[1:] & strays[:-1])
    return ordered[:kept] if 2 * in_runs < n - kept else ordered
