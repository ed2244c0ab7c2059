"""Weighted averages of the latest rows, which show a shift that no single row does."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Singles

SPAN = 16
WITNESSES = 5


def _kernel(decay: float) -> Singles:
    weights = decay ** np.arange(SPAN)[::-1]
    return (weights / weights.sum()).astype(np.float32)


# A small shift needs many rows to show. Size answers at once, and must fall as soon.
ROW_KERNEL, SIZE_KERNEL = _kernel(1.0), _kernel(0.5)


@dataclass(slots=True)
class Trail:
    """Whitened rows and their log-sizes. All but the first `SPAN` − 1 end an average."""

    rows: Singles
    sizes: Singles

    @classmethod
    def at_rest(cls, p: int) -> "Trail":
        sizes = np.full(SPAN - 1, math.log(p), np.float32)
        return cls(np.zeros((SPAN - 1, p), np.float32), sizes)

    def followed_by(self, rows: Singles, sizes: Singles) -> "Trail":
        return Trail(
            np.concatenate((self.rows[1 - SPAN :], rows)),
            np.concatenate((self.sizes[1 - SPAN :], sizes)),
        )

    def averages(self, ordinary: float) -> tuple[Singles, Singles]:
        """The average row and the average log-size, as of each row.

        A row larger than `ordinary` counts only as far as two of the latest rows bear it out, one
        of them among the last two. So a lone spike leaves no wake, nor does a fault that has ended.
        """
        weights, sizes = ROW_KERNEL, _spans(self.sizes)
        if np.count_nonzero(self.sizes > ordinary):
            twice = np.sort(sizes[:, -WITNESSES:])[:, -2]
            borne_out = np.minimum(twice, np.maximum(sizes[:, -1], sizes[:, -2]))[:, None]
            excess = np.maximum(sizes - np.maximum(borne_out, ordinary), 0)
            weights, sizes = ROW_KERNEL * np.exp(-excess), sizes - excess
        return np.vecmat(weights, _spans(self.rows)), np.vecdot(sizes, SIZE_KERNEL)


def _spans(array: NDArray[Any]) -> NDArray[Any]:
    """As `sliding_window_view` of a contiguous array, at a tenth of its cost."""
    shape = (len(array) - SPAN + 1, SPAN, *array.shape[1:])
    return np.ndarray(shape, array.dtype, array, 0, (array.strides[0], *array.strides))
