"""The choice of a threshold from the data.

Cross-validation thresholds one part of the rows and scores it on the other. An entry's sampling
error is close to Gaussian, so the average score over all splits has a closed form, Stein's, that
needs only a histogram of the entries: no rows are split, and nothing is random.
"""

import math
from functools import cache

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator import triangle_kernel
from stream_tme.estimator.threshold import Rule, shrink

# Sizes and levels are in standard errors.
_BIN = 0.1
_SIZES = _BIN * (np.arange(200) + 0.5)
_LEVELS = _BIN * np.arange(56)
_HELD_OUT = 0.15
"""Rows that score, for each row that is thresholded."""
_FOR_THE_MATRIX = 0.87
"""Lost entries add up along a row while noise partly cancels. So the level that is best for the
matrix as a whole, in the spectral norm, is a little below the best for its entries."""


def chosen_level(entries: Floats, p: int, noise: float, rule: Rule) -> float:
    """The level with the least expected error, for a triangle with standard error `noise`."""
    level = _LEVELS.item(
        triangle_kernel.least_loss(entries, p, noise * _BIN, _held_out_errors(rule))
    )
    # Beyond the largest entry that pure noise would give, a higher level can only lose.
    highest = math.sqrt(2 * math.log(max(len(entries) - p, 2)))
    best = _FOR_THE_MATRIX * level / math.sqrt(1 + _HELD_OUT)
    # Fisher's transform, which keeps the level below a correlation of 1 when rows are few.
    return math.tanh(noise * min(best, highest))


@cache
def _held_out_errors(rule: Rule) -> Floats:
    """For each size x and level: the mean of (η(y) − y)² + 2 σ² η′(y) over y = x + split noise."""
    # Well beyond the highest level, only SCAD's errors still depend on the size.
    sizes = _SIZES if rule == "scad" else _SIZES[: len(_SIZES) // 2]
    trained = np.concatenate([-sizes[::-1], sizes])
    shrunk = np.array([shrink(trained, level, rule) for level in _LEVELS])
    slopes = np.gradient(shrunk, _BIN, axis=1)
    errors = (shrunk - trained) ** 2 + 2 * (1 + _HELD_OUT) * slopes
    chances = np.exp(-(np.subtract.outer(trained, sizes) ** 2) / (2 * _HELD_OUT))
    return (errors @ (chances / chances.sum(axis=0))).T.copy()
