"""The long memory: a bounded sample of all that a stream has shown."""

from dataclasses import dataclass, fields

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, empty_rows, rearranged
from stream_tme.detector import tuning

NO_SEQ = -(2**62)
"""Before every row's. A sibling's rows have negative ones."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(slots=True, eq=False)
class Memory:
    """Rows, oldest first."""

    rows: Floats
    weights: Singles
    """Tyler's weights in the last fit, to start the next from."""
    seqs: Ints
    ranks: Floats
    """Rows with low ranks stay longest. Examples of what is normal are pinned, with 0."""

    @classmethod
    def of(cls, rows: Floats, seqs: Ints, weights: Singles | None = None) -> "Memory":
        """Of a copy of those that are not empty."""
        weights = np.ones(len(rows), np.float32) if weights is None else weights
        # These thin evenly, and fall in step with no daily cycle.
        ranks = (seqs * _GOLDEN_RATIO + 0.5) % 1
        if not np.count_nonzero(missing := np.isnan(rows)):
            return cls(rows.copy(), weights.copy(), seqs.copy(), ranks)
        # Otherwise a sensor that reports rarely would be thinned to nothing.
        shares = 1 - missing.mean(axis=0)
        if shares.min(where=shares > 0, initial=1) < 0.1:
            rarest = np.broadcast_to(shares, rows.shape).min(axis=1, where=~missing, initial=1)
            ranks *= np.minimum(10 * rarest, 1)
        return cls(rows, weights, seqs, ranks)[~empty_rows(rows)]

    @classmethod
    def empty(cls, width: int) -> "Memory":
        return cls.of(np.empty((0, width)), np.empty(0, np.int64))

    @classmethod
    def joined(cls, parts: list["Memory"]) -> "Memory":
        return cls(*(np.concatenate([getattr(x, f.name) for x in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.seqs)

    def __getitem__(self, rows: Mask | Ints) -> "Memory":
        places = rows.nonzero()[0] if rows.dtype == bool else rows
        return Memory(
            self.rows.take(places, 0), self.weights[places], self.seqs[places], self.ranks[places]
        )

    @property
    def is_pinned(self) -> Mask:
        return self.ranks == 0

    def is_between(self, start: int, stop: int) -> Mask:
        return (self.seqs >= start) & (self.seqs < stop)

    def merged(self, other: "Memory", size: int, spared_before: int = NO_SEQ) -> "Memory":
        """At most `size` rows of the two. Of a row that is in both, `other` counts.

        Half of the room is kept for the rows before the seq `spared_before`.
        """
        if not len(other):
            return self
        seqs, sources = np.unique(np.concatenate([other.seqs, self.seqs]), return_index=True)
        ranks = np.concatenate([other.ranks, self.ranks])[sources]
        ranks[np.flatnonzero(ranks == 0)[: -tuning.ADOPTED_ROWS]] = 0.5
        if len(seqs) > size:
            aged = _aged(ranks, seqs, size)
            aged[_lowest(aged[: seqs.searchsorted(spared_before)], size // 2)] = 0
            kept = _lowest(aged, size)
            sources, seqs, ranks = sources[kept], seqs[kept], ranks[kept]
        rows, is_new = np.empty((len(seqs), self.rows.shape[1])), sources < len(other)
        if len(self):
            self.rows.take(sources - len(other), axis=0, out=rows, mode="clip")
        rows[is_new] = other.rows[sources[is_new]]
        return Memory(rows, np.concatenate([other.weights, self.weights])[sources], seqs, ranks)

    def highest_rank_taken(self, size: int) -> float:
        """New rows that rank above it would be thinned out at once."""
        if len(self) < size:
            return 1.0
        return float(_aged(self.ranks, self.seqs, size).max() / (size / 2) ** tuning.AGEING)

    def oddest(self, count: int) -> "Memory":
        """The row with the lowest weight in each of `count` stretches of time."""
        stretches = np.array_split(range(len(self)), count)
        lowest = [each[self.weights[each].argmin()] for each in stretches if len(each)]
        return self[np.array(lowest, int)]

    def erase(self, start: int, stop: int, variables: Mask) -> "Memory":
        """Without these variables' readings between two seqs. None of those rows is pinned."""
        within = self.is_between(start, stop)
        self.rows[np.ix_(within, variables)] = np.nan
        self.ranks[within & self.is_pinned] = 0.5
        return self[~empty_rows(self.rows)]

    def rearrange(self, columns: Ints) -> None:
        self.rows = rearranged(self.rows, columns)


def _lowest(values: Floats, count: int) -> Ints:
    """Their places, in order. Of equal values, the first count."""
    if count >= len(values):
        return np.arange(len(values))
    highest = np.partition(values, count)[count]
    is_taken = values < highest
    is_taken[(values == highest).nonzero()[0][: count - np.count_nonzero(is_taken)]] = True
    return is_taken.nonzero()[0]


def _aged(ranks: Floats, seqs: Ints, size: int) -> Floats:
    return ranks * (seqs[-1] - seqs + size / 2) ** tuning.AGEING
