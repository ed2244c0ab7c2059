"""What the factors leave of a shape, and its sparse version."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.estimator.repair import positive_definite
from stream_tme.estimator.threshold import Rule, shrink


@dataclass(frozen=True)
class Survivors:
    """The entries of the upper triangle that are published, the diagonal among them."""

    places: Ints
    rows: Ints
    columns: Ints
    values: Floats
    level: float
    repair: float = 0.0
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
        self.spread = np.sqrt(np.maximum(self.entries[self.diagonal], 1e-150))
        self.correlations = self.entries
        if (self.spread != 1).any():
            self.correlations = triangle.outer(1 / self.spread[None])
            self.correlations *= self.entries

    def thresholded(self, sizes: Floats, level: float, rule: Rule) -> Survivors:
        """Apply the rule to each entry as if it had this size. The diagonal is left alone."""
        kept = sizes > level
        kept[self.diagonal] = True
        places = np.flatnonzero(kept)
        rows, columns = triangle.coordinates(places, self.diagonal)
        values = self.entries[places]
        if rule != "hard":
            off = rows != columns
            sizes = sizes[places[off]]
            values[off] *= shrink(sizes, level, rule) / sizes
        return Survivors(places, rows, columns, values, level)

    def repaired(self, survivors: Survivors) -> Survivors:
        p, off = len(self.diagonal), np.flatnonzero(survivors.rows != survivors.columns)
        rows, columns = survivors.rows[off], survivors.columns[off]
        units = self.spread[rows] * self.spread[columns]
        before = survivors.values[off] / units
        lost = float(self.correlations @ self.correlations - p - before @ before)
        # What thresholding took from a typical row, unless too few rows do more harm.
        doubt = max(math.sqrt(max(2 * lost / p, 0)), min(p / self.n, 1) ** 2 / 20)
        after = positive_definite(p, rows, columns, before, level=survivors.level, doubt=doubt)
        if after is before:
            return survivors
        values = survivors.values.copy()
        values[off] = after * units
        repair = float(np.linalg.norm(after - before) / np.linalg.norm(before))
        return replace(survivors, values=values, repair=repair)

    def rebuilt(self, survivors: Survivors) -> triangle.Compact:
        """BᵀB plus the survivors."""
        whole = np.zeros(len(self.entries), np.float32)
        if self.common is not None:
            whole[:] = self.common
        whole[survivors.places] += survivors.values
        return whole
