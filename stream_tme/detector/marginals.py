"""Each variable of the memory on its own: where it lies, how far it spreads, and what is junk."""

from dataclasses import dataclass, fields

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.detector import tuning
from stream_tme.detector.memory import Memory
from stream_tme.detector.memory_kernel import Marginal

_COLUMNS_AT_ONCE = 16
"""Keeps the working arrays small."""


@dataclass(eq=False)
class Marginals:
    """One entry for each variable. All are NaN for one that has too few readings."""

    center: Floats
    scale: Floats
    """The standard deviation. Zero for a constant."""
    low: Floats
    high: Floats
    """Readings beyond these two are junk."""
    lasting_low: Floats
    lasting_high: Floats
    """It has stayed beyond these two for a few rows."""
    resolution: Floats
    """The least difference between two readings."""
    values: Floats
    """How many different ones it has."""
    wander: Floats
    """The share of its variance that lies between the eras of the memory, not within them."""

    @classmethod
    def of(cls, memory: Memory, chosen: Mask, absent: Mask | None) -> "Marginals":
        """Of the `chosen` rows, as if the `absent` variables had no readings."""
        # Tyler's centre: under heavy tails a plain mean would lie far from most rows.
        # The floor keeps it from collapsing onto a plant's idle state.
        weights = np.maximum(np.sqrt(memory.weights[chosen], dtype=float), 0.25)
        rows = slice(None) if len(weights) == len(memory) else chosen
        pinned = memory.is_pinned[rows].nonzero()[0]
        fewest = min(tuning.FEWEST_READINGS, len(weights))
        found = np.empty((len(fields(cls)), memory.rows.shape[1]))
        for first in range(0, found.shape[1], _COLUMNS_AT_ONCE):
            series = memory.rows[rows, first : first + _COLUMNS_AT_ONCE].T.copy()
            marginal = Marginal(series, weights, pinned)
            found.T[first : first + len(series)] = [
                marginal.of(j, fewest) for j in range(len(series))
            ]
        if absent is not None:
            found[:, absent] = np.nan
        return cls(*found)

    def without_junk(self, rows: Floats) -> Floats:
        return np.where((rows < self.low) | (rows > self.high), np.nan, rows)

    def rearrange(self, columns: Ints) -> None:
        for each in fields(self):
            setattr(self, each.name, rearranged(getattr(self, each.name), columns))
