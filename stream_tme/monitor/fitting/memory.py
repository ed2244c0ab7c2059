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
    """Rows with low ranks stay longest. Those that an operator called normal have 0, and stay."""

    @classmethod
    def of(cls, rows: Floats, averages: Floats, weights: Singles, seqs: Ints) -> "Memory":
        """It takes the arrays for its own."""
        # These ranks thin evenly, and fall in step with no daily cycle.
        ranks = (seqs * _GOLDEN_RATIO + 0.5) % 1
        if (missing := np.isnan(rows)).any():
            # Otherwise a sensor that reports rarely would be thinned to nothing.
            shares = np.broadcast_to(1 - missing.mean(axis=0), rows.shape)
            ranks *= np.minimum(10 * shares.min(axis=1, where=~missing, initial=1), 1)
        # The range of such readings is still finite.
        for each in (rows, averages):
            each.clip(-1e300, 1e300, out=each)
        return cls(rows, averages, weights, seqs, np.zeros(len(seqs), np.int64), ranks)

    def __getitem__(self, rows: Mask | Ints | slice) -> "Memory":
        return Memory(*(getattr(self, each.name)[rows] for each in fields(self)))

    def keep(self, rows: Ints) -> None:
        """Only these. One array is copied at a time."""
        for each in fields(self):
            setattr(self, each.name, getattr(self, each.name).take(rows, axis=0))

    def extend(self, newer: "Memory") -> None:
        """It takes the arrays from `newer`, so that each is freed before the next is copied."""
        for name in (each.name for each in fields(self)):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(newer, name)]))
            delattr(newer, name)

    def merged(self, other: "Memory") -> "Memory":
        """Of a row that is in both, `other` counts."""
        both = other[:]
        both.extend(self[:])
        both.keep(np.unique(both.seqs, return_index=True)[1])
        return both

    @property
    def is_pinned(self) -> Mask:
        return self.ranks == 0

    def is_between(self, start: int, end: int) -> Mask:
        return (self.seqs >= start) & (self.seqs <= end)

    def is_learnt(self, now: int) -> Mask:
        return now - self.seqs > self.waits

    def thin(self, now: int, size: int) -> None:
        """Keep at most `size` rows that are learnt, and all that wait."""
        learnt = self.is_learnt(now)
        if np.count_nonzero(learnt) > size:
            order = np.where(learnt, self._aged_ranks(now, size), np.inf)
            self.keep(np.flatnonzero(~learnt | (order < np.partition(order, size)[size])))

    def adopt(self, start: int, end: int, now: int, size: int) -> None:
        """Learn these rows at once, and rank them to take their share of the memory."""
        adopted = self.is_between(start, end) & ~self.is_pinned
        aged, others = self._aged_ranks(now, size), ~adopted & self.is_learnt(now)
        self.waits[adopted] = 0
        if adopted.any() and others.any():
            share = tuning.ADOPTED_SHARE
            ours, theirs = np.sort(aged[adopted]), np.sort(aged[others])
            factor = theirs[: int((1 - share) * size)][-1] / ours[: int(share * size)][-1]
            self.ranks[adopted] *= min(factor, 1)

    def oddest(self, count: int) -> "Memory":
        """The row with the lowest weight in each of `count` stretches of time."""
        weights, stretches = self.weights.min(axis=1), np.array_split(range(len(self.seqs)), count)
        lowest = [each[weights[each].argmin()] for each in stretches if len(each)]
        return self[np.array(lowest, int)]

    def pinning(self, examples: "Memory", start: int, end: int) -> "Memory":
        """With the rows from `start` to `end` learnt at once, and these of them kept for good."""
        memory = self.merged(examples)
        memory.waits[memory.is_between(start, end)] = 0
        memory.ranks[memory.is_between(start, end) & memory.is_pinned] = 0.5
        memory.ranks[np.isin(memory.seqs, examples.seqs)] = 0
        most = int(tuning.ADOPTED_SHARE * tuning.MEMORY_ROWS)
        memory.ranks[np.flatnonzero(memory.is_pinned)[:-most]] = 0.5
        return memory

    def rearrange(self, columns: Ints) -> None:
        self.rows = rearranged(self.rows, columns)
        self.averages = rearranged(self.averages, columns)

    def _aged_ranks(self, now: int, size: int) -> Floats:
        return self.ranks * (now - self.seqs + size / 2) ** tuning.AGEING
