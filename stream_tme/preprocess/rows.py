"""Rows as they are modelled, each with its place in the stream."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Times


@dataclass(slots=True, eq=False)
class Rows:
    """Oldest first, with a column for each variable."""

    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    seqs: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    times: Times = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    """Tyler's in the last fit or, for a row that is new since, its verdict's. 0 or NaN for none."""

    def __len__(self) -> int:
        return len(self.seqs)

    def __getitem__(self, rows: slice | Mask) -> "Rows":
        if isinstance(rows, slice):
            return Rows(self.values[rows], self.seqs[rows], self.times[rows], self.weights[rows])
        # Taking by place is several times quicker than by a mask.
        places = rows.nonzero()[0]
        values = self.values.take(places, 0)
        return Rows(values, self.seqs[places], self.times[places], self.weights[places])

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        if len(parts := [part for part in parts if len(part)] or parts[:1]) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))

    def slide(self, new: "Rows") -> None:
        """Put these last in place of as many of the first."""
        for ours, theirs in zip(self._arrays(), new._arrays(), strict=True):
            # NumPy moves one dimension in place, but would copy two.
            cells, kept = ours.reshape(-1, copy=False), ours.size - theirs.size
            cells[:kept] = cells[theirs.size :]
            cells[kept:] = theirs.reshape(-1)

    def _arrays(self) -> tuple[Floats, Ints, Times, Floats]:
        return self.values, self.seqs, self.times, self.weights
