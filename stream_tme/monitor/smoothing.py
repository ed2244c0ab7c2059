"""Weighted averages of the latest rows, which show a shift that no single row does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Singles

SPAN = 16
_DECAY = 0.8
_KERNEL = (_DECAY ** np.arange(SPAN)[::-1] / (_DECAY ** np.arange(SPAN)).sum()).astype(np.float32)
NOISE_SHARE = float(_KERNEL @ _KERNEL)
"""The variance of an average of independent rows, as a share of theirs."""
_WITNESSES = 3
_POWER = 1.0


def averages(
    rows: Singles, sizes: Singles, ordinary: float, stride: int = 1
) -> tuple[Singles, Singles]:
    """The average row and the average log-size over each run of `SPAN` rows.

    A row larger than `ordinary` counts only as far as two of the run's latest rows bear it out.
    So a lone spike leaves no trail, and neither does a fault that has ended.
    """
    weights, sizes = _KERNEL, _runs(sizes, stride)
    if sizes.max() > ordinary:
        borne_out = np.sort(sizes[:, -_WITNESSES:])[:, -2, None]
        excess = np.maximum(sizes - np.maximum(borne_out, ordinary), 0)
        weights, sizes = _KERNEL * np.exp(-_POWER * excess), sizes - excess
    return np.vecmat(weights, _runs(rows, stride)), np.vecdot(sizes, _KERNEL)


def _runs(array: NDArray[Any], stride: int) -> NDArray[Any]:
    """As `sliding_window_view` of a contiguous array, at a tenth of its cost."""
    step = array.strides[0] if len(array) > 1 else 0
    shape = ((len(array) - SPAN) // stride + 1, SPAN, *array.shape[1:])
    return np.ndarray(shape, array.dtype, array, strides=(stride * step, *array.strides))
