"""The long memory: a bounded sample of all that a stream has shown."""

from dataclasses import dataclass, fields

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, rearranged
from stream_tme.monitor import tuning

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(slots=True)
class Memory:
    """Rows, oldest first. They include those that wait to be learnt."""

    rows: Floats
    averages: Floats
    """Each variable's EWMA before the row."""
    weights: Singles
    """(n, 3): Tyler's weights in the last fit, to start the next from."""
    seqs: Ints
    waits: Ints
    """How old each row must be to be learnt."""
    ranks: Floats
    """Rows with low ranks stay longest."""

    @classmethod
    def of(cls, rows: Floats, averages: Floats, weights: Singles, seqs: Ints) -> "Memory":
        # These ranks thin evenly, and fall in step with no daily cycle.
        ranks = (seqs * _GOLDEN_RATIO + 0.5) % 1
        if (missing := np.isnan(rows)).any():
            # Otherwise a sensor that reports rarely would be thinned to nothing.
            shares = np.where(missing, 1, 1 - missing.mean(axis=0))
            ranks *= np.minimum(10 * shares.min(axis=1), 1)
        return cls(rows, averages, weights, seqs, np.zeros(len(seqs), np.int64), ranks)

    @classmethod
    def joined(cls, parts: list["Memory"]) -> "Memory":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, rows: Mask | Ints | slice) -> "Memory":
        return Memory(*(getattr(self, each.name)[rows] for each in fields(self)))

    def is_learnt(self, now: int) -> Mask:
        return now - self.seqs > self.waits

    def thinned(self, now: int, size: int) -> "Memory":
        """At most `size` rows that are learnt, and all that wait."""
        learnt = self.is_learnt(now)
        if np.count_nonzero(learnt) <= size:
            return self
        order = np.where(learnt, self._aged_ranks(now, size), np.inf)
        return self[~learnt | (order < np.partition(order, size)[size])]

    def adopt(self, start: int, end: int, now: int, size: int) -> None:
        """Learn these rows at once, and rank them to take their share of the memory."""
        adopted = (self.seqs >= start) & (self.seqs <= end)
        aged, others = self._aged_ranks(now, size), ~adopted & self.is_learnt(now)
        self.waits[adopted] = 0
        if adopted.any() and others.any():
            share = tuning.ADOPTED_SHARE
            ours, theirs = np.sort(aged[adopted]), np.sort(aged[others])
            factor = theirs[: int((1 - share) * size)][-1] / ours[: int(share * size)][-1]
            self.ranks[adopted] *= min(factor, 1)

    def rearrange(self, columns: Ints) -> None:
        self.rows = rearranged(self.rows, columns)
        self.averages = rearranged(self.averages, columns)

    def _aged_ranks(self, now: int, size: int) -> Floats:
        return self.ranks * (now - self.seqs + size / 2) ** tuning.AGEING
