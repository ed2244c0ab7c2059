"""What the factors leave of a shape, and its sparse version."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle, triangle_kernel
from stream_tme.estimator.repair_kernel import Repair
from stream_tme.estimator.threshold import Rule, shrink


class Survivors(Struct, frozen=True):
    """The entries of the upper triangle that are published, the diagonal among them."""

    places: Ints
    rows: Ints
    columns: Ints
    values: Floats
    level: float
    repair: float = 0.0
    """The size of the repair beside that of the entries off the diagonal, from 0 to 1."""


class Remainder:
    """A matrix from n rows, less BᵀB for loadings B. It and all the parts are triangles."""

    def __init__(self, entries: Floats, n: int, loadings: Floats) -> None:
        p = loadings.shape[1]
        self.n, self.p = n, p
        self.common = triangle.outer(loadings) if len(loadings) else None
        self.entries = self.correlations = entries if self.common is None else entries - self.common
        self.spread: Floats | None = None
        """The roots of the diagonal, unless they are all 1."""
        if np.count_nonzero(self.entries[triangle.diagonal_places(p)] != 1):
            self.correlations, self.spread = self.entries.copy(), np.empty(p)
            triangle_kernel.normalize(self.correlations, 1e-150, self.spread)

    def thresholded(self, judged: Floats, level: float, rule: Rule) -> Survivors:
        """Apply the rule to each entry off the diagonal as if it were the one in `judged`."""
        places, rows, columns = triangle_kernel.exceeding(judged, self.p, level)
        values = self.entries[places]
        if rule != "hard":
            off = rows != columns
            sizes = np.abs(judged[places[off]])
            values[off] *= shrink(sizes, level, rule) / sizes
        return Survivors(places, rows, columns, values, level)

    def repaired(self, survivors: Survivors) -> Survivors:
        spread = np.ones(self.p) if self.spread is None else self.spread
        repair = Repair(survivors.rows, survivors.columns, survivors.values, spread)
        lost = float(self.correlations @ self.correlations) - self.p - repair.squares
        # What thresholding took from a typical row, unless too few rows do more harm.
        doubt = max(math.sqrt(max(2 * lost / self.p, 0)), min(self.p / self.n, 1) ** 2 / 20)
        if found := repair.run(survivors.level, doubt):
            return replace(survivors, values=found[0], repair=found[1])
        return survivors

    def rebuilt(self, survivors: Survivors) -> triangle.Compact:
        """BᵀB plus the survivors."""
        if self.common is None:
            whole = np.zeros(len(self.entries), np.float32)
            whole[survivors.places] = survivors.values
        else:
            whole = self.common.astype(np.float32)
            whole[survivors.places] += survivors.values
        return whole
