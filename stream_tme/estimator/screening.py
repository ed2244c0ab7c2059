"""The paper's screen: rows whose weights stand apart from the rest are outliers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats, Mask
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.solver import Alpha, fit_window

_PEAK_SHARE = 0.7
_DEVIATIONS = 2.0
_BINS_PER_BANDWIDTH = 16
_REACH = 256  # Bandwidths from the median within which the mode is looked for.
_SAME = 1e-7  # Weights that agree this closely differ only by the solver's tolerance.


def screen_weights(weights: ArrayLike) -> Mask:
    """True for each weight more than two deviations from the inliers' mean.

    The mean is the mode of a kernel density estimate, and the deviation is that of a Gaussian as
    wide as the density at 0.7 of its peak. A weight of 0, a row at the origin, is no outlier.

    Choose it to drop rows before a refit. It marks about 4% of clean rows, too many for an alarm.

    >>> screen_weights([1.0, 1.1, 0.9, 1.05, 0.95, 0.2]).tolist()
    [False, False, False, False, False, True]
    """
    values = np.asarray(weights, dtype=np.float64)
    if values.ndim != 1:
        raise ValueError(f"weights must be a vector, not an array of shape {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("weights must be finite")
    judged = values != 0
    if not judged.any():
        return judged
    mode, deviation = inlier_bell(values[judged])
    return judged & (np.abs(values - mode) > _DEVIATIONS * deviation)


def inlier_bell(weights: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of the inliers' weights."""
    median = float(np.median(weights))
    # The bandwidth of MATLAB's ksdensity, which the paper uses.
    spread = float(np.median(np.abs(weights - median))) / 0.6745
    if spread <= _SAME * abs(median):
        return median, _SAME * abs(median)
    bandwidth = spread * (4 / (3 * len(weights))) ** 0.2
    bin_width = bandwidth / _BINS_PER_BANDWIDTH
    near = weights[np.abs(weights - median) < _REACH * bandwidth]
    origin = near.min() - 4 * bandwidth
    density = _density((near - origin) / bin_width)
    peak = int(density.argmax())
    height = _PEAK_SHARE * density[peak]
    width = _descent_to(height, density[peak:]) + _descent_to(height, density[peak::-1])
    deviation = width * bin_width / (2 * math.sqrt(-2 * math.log(_PEAK_SHARE)))
    return origin + peak * bin_width, deviation


def _density(positions: Floats) -> Floats:
    """A Gaussian kernel estimate at 0, 1, 2, ..., each point shared between its two bins."""
    tail = 4 * _BINS_PER_BANDWIDTH
    bins = positions.astype(np.int64)
    size = bins.max() + tail + 2
    upper_share = positions - bins
    counts = np.bincount(bins, 1 - upper_share, size) + np.bincount(bins + 1, upper_share, size)
    kernel = np.exp(-0.5 * (np.arange(-tail, tail + 1) / _BINS_PER_BANDWIDTH) ** 2)
    return np.convolve(counts, kernel, mode="same")


def _descent_to(height: float, slope: Floats) -> float:
    """How far along `slope`, which starts above `height`, it first falls to it."""
    below = int(np.argmax(slope < height))
    return below - (height - slope[below]) / (slope[below - 1] - slope[below])


def refit_screened(rows: Floats, fit: Fit, alpha: Alpha) -> tuple[Fit, Mask]:
    """The fit of `rows` without those that `fit` shows to be outliers, and which those are."""
    outliers = screen_weights(fit.weights)
    if not outliers.any():
        return fit, outliers
    return fit_window(rows[~outliers], alpha, fit.weights[~outliers]), outliers
