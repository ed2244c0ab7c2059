"""Incidents' traces, joined from their pieces and held within a budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.messages import Trace

MOST_ROWS = 800
_BYTES_OF_A_TIME = 80
# Each gives two rows, so thinning leaves room and is seldom needed.
_STRETCHES = MOST_ROWS // 4


def is_sound(piece: Trace) -> bool:
    """Whether it has rows and names, and its lists fit them."""
    tables = piece.values, piece.expected, piece.low, piece.high
    lengths = {len(table) for table in tables} | {len(piece.times)}
    widths = {len(row) for table in tables for row in table}
    return bool(piece.seqs and piece.names) and (lengths, widths) == (
        {len(piece.seqs)},
        {len(piece.names)},
    )


@dataclass(frozen=True, slots=True)
class Track:
    """All that is known of one incident's trace. It never changes, so any thread may read it.

    `table` is (4, variables, rows): values, expected, low and high, with NaN for none.
    """

    start: int
    names: tuple[str, ...]
    units: dict[str, str]
    seqs: Ints
    times: list[str | None]
    table: Floats
    left_out: frozenset[str] = frozenset()

    @classmethod
    def of(cls, piece: Trace) -> Self:
        table = np.array([piece.values, piece.expected, piece.low, piece.high], float).swapaxes(
            1, 2
        )
        return cls(
            piece.incident, piece.names, piece.units, np.array(piece.seqs), piece.times, table
        )

    @property
    def size(self) -> int:
        return self.table.nbytes + _BYTES_OF_A_TIME * len(self.seqs)

    def joined(self, *later: "Track") -> "Track":
        """Pieces may overlap or come again. Of each row the latest stays."""
        parts = (self, *later)
        known = dict.fromkeys(name for part in parts for name in part.names)
        names = tuple(name for name in known if name not in self.left_out)
        parts = parts[::-1]
        seqs, rows = np.unique(np.concatenate([part.seqs for part in parts]), return_index=True)
        whole = replace(
            self,
            names=names,
            units={name: unit for part in parts for name, unit in part.units.items()},
            times=[time for part in parts for time in part.times],
            table=np.concatenate([part._table_of(names) for part in parts], axis=2),
        )
        return whole._of_rows(rows, seqs)._thinned()

    def narrowed(self, names: Sequence[str]) -> "Track":
        kept = tuple(name for name in names if name in self.names) or self.names[:1]
        left_out = self.left_out.union(self.names).difference(kept)
        return replace(self, names=kept, table=self._table_of(kept), left_out=left_out)

    def _table_of(self, names: tuple[str, ...]) -> Floats:
        if names == self.names:
            return self.table
        places = {name: place for place, name in enumerate(self.names)}
        padded = np.pad(self.table, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        return padded[:, [places.get(name, -1) for name in names]]

    def _of_rows(self, rows: Ints, seqs: Ints) -> "Track":
        times = [self.times[row] for row in rows.tolist()]
        return replace(self, seqs=seqs, times=times, table=self.table[:, :, rows])

    def _thinned(self) -> "Track":
        """Of each stretch, the rows where the first variable is furthest above and below.

        Stretches are shortest around the start. A missing reading counts as the furthest above.
        """
        if len(self.seqs) <= MOST_ROWS:
            return self
        age = self.seqs - self.start
        place = np.sign(age) * np.sqrt(np.abs(age))
        stretch = ((place - place[0]) * (_STRETCHES / (place[-1] - place[0]))).astype(int)
        order = np.lexsort((self.table[0, 0] - np.nan_to_num(self.table[1, 0]), stretch))
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
        rows = np.unique([0, len(age) - 1, *order[firsts], *order[firsts - 1]])
        return self._of_rows(rows, self.seqs[rows])
