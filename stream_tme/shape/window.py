"""The latest rows of a stream, which its published shape describes."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Ints, Mask, empty_rows, rearranged
from stream_tme.preprocess.rows import Rows
from stream_tme.shape import kernel


@dataclass(slots=True, eq=False)
class Window:
    rows: Rows = field(default_factory=Rows)
    pending: list[Rows] = field(default_factory=list)
    """Newer rows, held until it is known whether they belong to an incident."""

    def add(self, rows: Rows) -> None:
        self.pending.append(rows)

    def admit(self, size: int, excluded: Iterable[tuple[int, int]], held_from: int | None) -> None:
        """Take in the pending rows, except the `excluded` ranges of seq and those to be held."""
        if not self.pending:
            return
        new, self.pending = Rows.joined(self.pending), []
        admitted = ~empty_rows(new.values)
        first = new.seqs.item(0)
        for start, end in excluded:
            if end >= first:
                admitted &= (new.seqs < start) | (new.seqs > end)
        if held_from is not None:
            held = admitted & (new.seqs >= held_from)
            admitted &= ~held
            self.pending = [new[held & (new.seqs > new.seqs[-1] - size)]] if held.any() else []
        if np.count_nonzero(admitted) < len(new) or len(new) > size:
            new = new[admitted][-size:]
        # The detector's weights, at the level and spread of those in the last fit.
        new.weights = kernel.match_spread(new.weights, self.rows.weights)
        if len(self.rows) == size:
            self.rows.slide(new)
        else:
            self.rows = Rows.joined([self.rows[max(len(self.rows) + len(new) - size, 0) :], new])

    def clear(self) -> None:
        """Forget all rows but the pending ones."""
        self.rows = self.rows[:0]

    def discard_pending(self) -> None:
        self.pending = []

    def drop_older(self, seconds: float, fewest: int) -> bool:
        """Keep the rows within this time of the last. False, keeping all, if too few would stay.

        One row dated far ahead must not empty the window; after a true gap, more will follow.
        """
        times, recent = self.rows.times, self.rows
        if len(dated := times[~np.isnat(times)]):
            recent = recent[~(times < dated[-1] - np.timedelta64(round(seconds * 1e6), "us"))]
        if len(recent) >= fewest:
            self.rows = recent
        return len(recent) >= fewest

    def erase(self, columns: int | Mask, since: int) -> None:
        """Make these variables' readings missing, from this seq on."""
        for part in (self.rows, *self.pending):
            part.values[part.seqs.searchsorted(since) :, columns] = np.nan

    def rearrange(self, columns: Ints) -> None:
        for part in (self.rows, *self.pending):
            part.values = rearranged(part.values, columns)
