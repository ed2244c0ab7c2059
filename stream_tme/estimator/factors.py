"""The part of a shape that a few common factors explain."""

import math

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator.spectrum import leading_eigenpairs

_MOST_CHOSEN = 10
# The penalties, as shares of Bai and Ng's, that a factor must beat to be added and to stay.
_TO_ADD, _TO_STAY = 0.85, 0.65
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
        """By Bai and Ng's criterion IC₂, leaning towards the count that was chosen `before`."""
        n, p = self.n, self.p
        penalties = np.arange(self.most + 1) * (n + p) / (n * p) * math.log(min(n, p))
        fewest, most = (
            int(np.argmin(np.log(self.unexplained) + share * penalties))
            for share in (_TO_ADD, _TO_STAY)
        )
        return min(max(before or 0, fewest), most)

    def loadings(self, count: int) -> Floats:
        """(count, p), strongest first, each with a positive sum.

        A sample eigenvalue also holds the variables' own variance, which sampling inflates by
        1 + p / n. That is left to the remainder, but a factor always keeps a tenth of its value.
        """
        values, vectors = np.maximum(self.values[:count], 0), self.vectors[:count]
        own = self.unexplained[count] / (self.p - count) * (1 + self.p / self.n)
        lengths = np.sqrt(np.maximum(values - own, values / 10))
        loadings = vectors * np.copysign(lengths, vectors.sum(axis=1))[:, None]
        explained = np.square(loadings).sum(axis=0)
        room = _MOST_EXPLAINED * self.variances
        return loadings * np.sqrt(room / np.maximum(explained, np.maximum(room, 1e-300)))
