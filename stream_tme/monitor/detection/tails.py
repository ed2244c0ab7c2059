"""The upper tail of a statistic, from a sample of it that may hold outliers."""

import math

import numpy as np

from stream_tme._arrays import Floats

CHANCES = np.array([1.0, 0.75, 0.5, 0.25, 0.1, 0.03])
"""Of exceeding each quantile that is kept. Beyond the last, the tail is taken as exponential."""
MEDIAN = 2

_APART = 1e-5 * np.arange(len(CHANCES))
_TAIL_ROWS_TO_TRUST = 10
_BULK_TO_TAIL = 0.75
_CAUTION = 25  # A sample of this many rows has its slope doubled, for it is likely to fall short.
_MOST_EXCESS = 7
_MOST_STRAYS = 0.2
_VALLEY_WIDTHS = np.array([[0.9], [2.7], [8.1]])
_WIDE_VALLEY = 1.5
_SIGNIFICANCE = 2.5


def tail_of(series: Floats, *, least_slope: float, least_spread: float, smooth: bool) -> Floats:
    """The quantiles at `CHANCES`, and then the mean excess beyond the last of them.

    The least slope and spread keep a statistic that takes few values from looking precise.
    """
    ordered = _without_strays(series, np.sort(series), least_spread)
    ranks = np.minimum(((1 - CHANCES) * len(ordered)).astype(np.intp), len(ordered) - 1)
    quantiles = ordered[ranks] + _APART
    excess = ordered[ranks[-1] :] - ordered[ranks[-1]]
    count = len(excess) - 1
    # Strays too few to show a valley must not stretch the tail either.
    from_tail = np.minimum(excess, _MOST_EXCESS * excess[count // 2]).sum() / max(count, 1)
    # A thin tail leans on the bulk. That of a smooth series is always thin: a few excursions.
    from_bulk = _BULK_TO_TAIL * (quantiles[-2] - quantiles[MEDIAN]) / math.log(5)
    trust = count / (count + _TAIL_ROWS_TO_TRUST) * (0.5 if smooth else 1)
    slope = from_tail**trust * from_bulk ** (1 - trust) * (1 + _CAUTION / len(ordered))
    # A bounded statistic piles up at its bound, which moves from fit to fit.
    return np.append(quantiles, max(slope, from_bulk / 2, least_slope))


def _without_strays(series: Floats, ordered: Floats, least_spread: float) -> Floats:
    """Leave out lone outliers: values beyond a valley in the density.

    A valley is a safer sign than a flag: leaving out all flagged rows would lower the limit a
    little at every fit. Values that come in runs are a way of operating, and stay.
    """
    n = len(ordered)
    top = ordered[int((1 - _MOST_STRAYS) * n) :]
    widths = _VALLEY_WIDTHS * max(top[0] - ordered[n // 2], least_spread)
    ends = top.searchsorted(top + widths, side="right")
    inside = ends - np.arange(1, len(top) + 1)
    # A valley holds fewer values than some stretch as wide beyond it. If it is very wide, strays
    # may be spread too thinly for that, and a good part of all that lie beyond will do.
    peaks = np.maximum.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
    beyond = np.take_along_axis(peaks, np.minimum(ends, len(top) - 1), axis=1)
    beyond = np.maximum(beyond, (widths > _WIDE_VALLEY) * (len(top) - ends) // 2)
    depths = (beyond - inside) / np.sqrt(beyond + inside + 1)
    width, start = np.unravel_index(depths.argmax(), depths.shape)
    if depths[width, start] < _SIGNIFICANCE:
        return ordered
    strays = series > top[start] + widths[width, 0] / 2
    count, in_runs = np.count_nonzero(strays), np.count_nonzero(strays[1:] & strays[:-1])
    return ordered[: n - count] if 2 * in_runs < count else ordered
