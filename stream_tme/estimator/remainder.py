"""What the factors leave of a shape, and its sparse version."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.estimator.repair import repaired
from stream_tme.estimator.threshold import Rule, shrink


@dataclass(frozen=True)
class Survivors:
    """The entries of the upper triangle that are published, the diagonal among them."""

    places: Ints
    rows: Ints
    columns: Ints
    values: Floats
    repair: float
    """The size of the repair beside that of the entries off the diagonal, from 0 to 1."""


class Remainder:
    """A (p, p) matrix from n rows, less BᵀB for loadings B. All its parts are triangles."""

    def __init__(self, matrix: Floats, n: int, loadings: Floats) -> None:
        self.n = n
        self.diagonal = triangle.diagonal_places(len(matrix))
        self.entries = triangle.pack(matrix)
        self.common = triangle.outer(loadings) if len(loadings) else None
        if self.common is not None:
            self.entries -= self.common
        variances = self.entries[self.diagonal]
        self.correlations = self.entries
        if (variances != 1).any():
            self.correlations = triangle.outer(np.maximum(variances, 1e-150)[None] ** -0.5)
            self.correlations *= self.entries

    def thresholded(self, sizes: Floats, level: float, rule: Rule, *, repair: bool) -> Survivors:
        """Apply the rule to each entry as if it had this size. The diagonal is left alone."""
        kept = sizes > level
        kept[self.diagonal] = True
        places = np.flatnonzero(kept)
        rows, columns = triangle.coordinates(places, self.diagonal)
        values = self.entries[places]
        off = np.flatnonzero(rows != columns)
        shares = np.ones(len(off))
        if rule != "hard":
            shares = shrink(sizes[places[off]], level, rule) / sizes[places[off]]
        size_of_repair = 0.0
        if repair and len(off):
            p, before = len(self.diagonal), self.correlations[places[off]] * shares
            lost = float(self.correlations @ self.correlations - p - before @ before)
            # What thresholding took from a typical row, unless too few rows do more harm.
            doubt = max(math.sqrt(max(2 * lost / p, 0)), (p / self.n) ** 2)
            after = repaired(p, rows[off], columns[off], before, level=level, doubt=doubt)
            if after is not before:
                size_of_repair = float(np.linalg.norm(after - before) / np.linalg.norm(before))
                shares *= after / before
        values[off] *= shares
        return Survivors(places, rows, columns, values, size_of_repair)

    def rebuilt(self, survivors: Survivors) -> triangle.Compact:
        """BᵀB plus the survivors."""
        whole = np.zeros(len(self.entries), np.float32)
        if self.common is not None:
            whole[:] = self.common
        whole[survivors.places] += survivors.values
        return whole
