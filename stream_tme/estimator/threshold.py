"""Thresholding: the step that makes a shape sparse."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Rule = Literal["hard", "soft", "scad"]

_SCAD_KNEE = 3.7  # Fan and Li's choice, in units of the level.


def paper_level(n: int, p: int) -> float:
    return math.sqrt(math.log(p) / n)


def hard_threshold(shape: ArrayLike, level: float) -> "csr_array":
    """The entries of `shape`, (p, p), that exceed `level` in size, and all of its diagonal.

    Choose it when most pairs are unrelated. The paper's level is √(log p / n). The result need not
    be positive definite.

    >>> hard_threshold([[0.1, 0.2, 0.5], [0.2, 1.0, -0.3], [0.5, -0.3, 1.9]], 0.25).toarray()
    array([[ 0.1,  0. ,  0.5],
           [ 0. ,  1. , -0.3],
           [ 0.5, -0.3,  1.9]])
    """
    from scipy.sparse import csr_array

    matrix = np.asarray(shape, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"shape must be a square matrix, not an array of shape {matrix.shape}")
    if not level >= 0:
        raise ValueError(f"level must be 0 or more, not {level!r}")
    p = len(matrix)
    # Written so that NaN is kept, and is found among the few survivors.
    kept = ~((matrix <= level) & (matrix >= -level))
    np.fill_diagonal(kept, True)
    places = np.flatnonzero(kept)
    values = matrix.ravel()[places]
    if not np.isfinite(values).all():
        raise ValueError("shape must be finite")
    row_starts = np.searchsorted(places, np.arange(p + 1) * p)
    return csr_array((values, places % max(p, 1), row_starts), shape=(p, p))


def shrink(values: Floats, level: float, rule: Rule) -> Floats:
    """Each of `values` under a rule. All zero what is at most `level` in size.

    Hard keeps the rest, soft pulls it in by `level`, and SCAD goes from soft to hard with size.
    """
    sizes = np.abs(values)
    if rule == "hard":
        return np.where(sizes > level, values, 0.0)
    pull: Floats | float = level
    if rule == "scad":
        pull = np.clip((_SCAD_KNEE * level - sizes) / (_SCAD_KNEE - 2), 0.0, level)
    return np.where(sizes > level, values - np.copysign(pull, values), 0.0)
