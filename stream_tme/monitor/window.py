"""Rows that a stream keeps: the window itself, and those waiting to enter it."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Times


@dataclass(slots=True)
class Window:
    """Rows, oldest first, with a column for each variable of the roster."""

    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    seqs: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    times: Times = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    """Each row's weight in the last fit, a guess for a row that is new since, or NaN."""

    def __len__(self) -> int:
        return len(self.seqs)

    def __getitem__(self, rows: slice | Mask) -> "Window":
        return Window(self.values[rows], self.seqs[rows], self.times[rows], self.weights[rows])

    def followed_by(self, newer: "Window", limit: int) -> "Window":
        """The last `limit` rows of both."""
        newer = newer[-limit:]
        older = self[max(len(self) + len(newer) - limit, 0) :]
        return Window(
            stacked([older.values, newer.values]),
            np.concatenate([older.seqs, newer.seqs]),
            np.concatenate([older.times, newer.times]),
            np.concatenate([older.weights, newer.weights]),
        )

    def keep(self, columns: Ints) -> None:
        self.values = self.values.take(columns[columns < self.values.shape[1]], axis=1)

    def within(self, seconds: float) -> "Window":
        """The rows at most this much older than the last that has a time."""
        dated = self.times[~np.isnat(self.times)]
        if not len(dated):
            return self
        return self[~(self.times < dated[-1] - np.timedelta64(round(seconds * 1e6), "us"))]


@dataclass(slots=True)
class Backlog:
    """The latest rows, held until it is known whether they belong to an incident."""

    values: list[Floats] = field(default_factory=list)
    times: list[Times] = field(default_factory=list)
    statistics: list[Floats] = field(default_factory=list)
    """What each row measured when it was judged; NaN if it was not."""

    def add(self, values: Floats, times: Times, statistics: Floats) -> None:
        self.values.append(values)
        self.times.append(times)
        self.statistics.append(statistics)

    def erase(self, column: int, rows: int) -> None:
        """Make the last so many readings of a variable missing."""
        self.values = [stacked(self.values)]
        self.values[0][-rows:, column] = np.nan

    def keep(self, columns: Ints) -> None:
        self.values = [block.take(columns, axis=1) for block in self.values]

    def take(self, next_seq: int) -> tuple[Window, Floats]:
        """Empty the backlog into its rows and their statistics."""
        times, statistics = np.concatenate(self.times), np.concatenate(self.statistics)
        seqs = np.arange(next_seq - len(times), next_seq)
        rows = Window(stacked(self.values), seqs, times, np.full(len(times), np.nan))
        self.values, self.times, self.statistics = [], [], []
        return rows, statistics


def empty_rows(values: Floats) -> Mask:
    return np.logical_and.reduce(np.isnan(values), axis=1)


def stacked(blocks: list[Floats]) -> Floats:
    """Blocks of rows as one array. Earlier ones may lack the columns of later variables."""
    width = blocks[-1].shape[1]
    if blocks[0].shape[1] != width:
        blocks = [_widened(block, width) for block in blocks]
    return np.concatenate(blocks)


def _widened(block: Floats, width: int) -> Floats:
    wide = np.full((len(block), width), np.nan)
    wide[:, : block.shape[1]] = block
    return wide
