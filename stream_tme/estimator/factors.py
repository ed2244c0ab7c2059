"""The part of a shape that a few common factors explain."""

import math

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator.spectrum import leading_eigenpairs

_MOST_CHOSEN = 10
_PENALTY = 0.75
"""As a share of Bai and Ng's, which is known to be on the high side."""
_LEANING = 1.14
"""A factor must do this much better than the bar to be added, and worse to be dropped."""
_MOST_EXPLAINED = 0.99


class Factors:
    """The principal components of a (p, p) matrix that was estimated from n rows."""

    def __init__(self, matrix: Floats, n: int, wanted: int | None) -> None:
        """Room for `wanted` factors, or for as many as `chosen_count` may choose."""
        self.n, self.p = n, len(matrix)
        if wanted is None:
            wanted = min(_MOST_CHOSEN, self.p // 3, n // 3)
        self.most = min(wanted, self.p - 1, n - 1)
        self.variances = matrix.diagonal()
        self.values, self.vectors = leading_eigenpairs(matrix, max(self.most, 1))
        total = self.variances.sum()
        explained = np.concatenate([[0.0], np.cumsum(self.values[: self.most])])
        self.unexplained = np.maximum(total - explained, 1e-12 * total)

    def chosen_count(self, before: int | None) -> int:
        """The count that the data call for, leaning towards the one that was chosen `before`."""
        return min(max(before or 0, self._count(_LEANING)), self._count(1 / _LEANING))

    def _count(self, strictness: float) -> int:
        """By Bai and Ng's criterion IC₂, among components that outweigh an average variable."""
        n, p = self.n, self.p
        most = np.count_nonzero(self.values[: self.most] > strictness * self.variances.mean())
        penalty = strictness * _PENALTY * (n + p) / (n * p) * math.log(min(n, p))
        return int(np.argmin(np.log(self.unexplained[: most + 1]) + penalty * np.arange(most + 1)))

    def loadings(self, count: int) -> Floats:
        """(count, p), strongest first, each with a positive sum.

        An eigenvalue also holds the variables' own variance, which is left to the remainder. So is
        the share p / n that sampling adds to that, except for the first factor: its direction
        is sure, and it carries the average covariance, which must not come out low.
        """
        values, vectors = self.values[:count], self.vectors[:count]
        own = np.full(count, self.unexplained[count] / (self.p - count))
        own[1:] *= 1 + self.p / self.n
        lengths = np.sqrt(np.maximum(values - own, np.maximum(values / 10, 0)))
        loadings = vectors * np.copysign(lengths, vectors.sum(axis=1))[:, None]
        explained = np.square(loadings).sum(axis=0)
        room = _MOST_EXPLAINED * self.variances
        return loadings * np.sqrt(room / np.maximum(explained, np.maximum(room, 1e-300)))
