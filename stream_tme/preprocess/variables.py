"""The variables of a stream: which there are, which have gone quiet, and which are stuck."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.messages import EventType
from stream_tme.preprocess import kernel


def _counts() -> Ints:
    return np.empty(0, np.int64)


@dataclass(eq=False)
class RunLengths:
    """For each variable, how many rows some condition has lasted, now and at the most."""

    current: Ints = field(default_factory=_counts)
    longest: Ints = field(default_factory=_counts)
    reported: Mask = field(default_factory=lambda: np.empty(0, bool))

    def rearrange(self, columns: Ints) -> None:
        self.current, self.longest, self.reported = (
            rearranged(each, columns, 0) for each in (self.current, self.longest, self.reported)
        )


@dataclass(eq=False)
class Variables:
    """In the order of their first reading. Only `review` changes their standing."""

    names: tuple[str, ...] = ()
    last: Floats = field(default_factory=lambda: np.empty(0))
    moves: Ints = field(default_factory=_counts)
    absences: RunLengths = field(default_factory=RunLengths)
    repeats: RunLengths = field(default_factory=RunLengths)
    ignored: dict[str, float] = field(default_factory=dict)
    """The value at which each of some stuck variables is taken to have no reading."""
    unnamed_width: int = 0
    """How many values a row without names has, once one has been seen."""
    unreviewed: list[Floats] = field(default_factory=list)
    announced: dict[str, list[str]] = field(default_factory=dict)
    """For each variable, the things that are said only once and have been said."""

    def newcomers(self, values: Floats, names: tuple[str, ...]) -> tuple[tuple[str, ...], int]:
        """The names whose first reading is in the first row, and the rows before another's is."""
        if names == self.names or (known := set(self.names)).issuperset(names):
            return (), len(values)
        new = [column for column, name in enumerate(names) if name not in known]
        read = ~np.isnan(values[:, new])
        later = read[:, ~read[0]].any(axis=1)
        added = tuple(names[column] for column in compress(new, read[0]))
        return added, int(later.argmax()) or len(values)

    def place(self, values: Floats, names: tuple[str, ...]) -> Floats:
        """A copy of the rows, with a column for each variable."""
        if names == self.names:
            placed = values.copy()
        else:
            columns = {name: column for column, name in enumerate(names)}
            placed = rearranged(values, np.array([columns.get(n, -1) for n in self.names], int))
        self.unreviewed.append(placed)
        return placed

    def among(self, names: tuple[str, ...]) -> Ints:
        """The columns of those of `names` that the stream has."""
        wanted = set(names)
        return np.flatnonzero([name in wanted for name in self.names]) if names else _counts()

    def without_ignored(self, rows: Floats) -> Floats:
        if not self.ignored:
            return rows
        stuck = np.array([self.ignored.get(name, np.nan) for name in self.names])
        return np.where(rows == stuck, np.nan, rows)

    def ignore(self, column: int) -> None:
        """Take a stuck variable's reading as no reading, until it moves."""
        self.ignored[self.names[column]] = float(self.last[column])

    def is_news(self, name: str, topic: str) -> bool:
        """True only the first time that it is asked."""
        said = self.announced.setdefault(name, [])
        if is_new := topic not in said:
            said.append(topic)
        return is_new

    def review(self, window: int, held: tuple[str, ...]) -> list[tuple[EventType, int]]:
        """What has happened to which column since the last review. `held` ones may be silent."""
        parts, self.unreviewed = self.unreviewed, []
        changes = kernel.review(self, parts, window, self.among(held).tolist() if held else [])
        for kind, column in changes:
            if kind == "variable_unstuck":
                self.ignored.pop(self.names[column], None)
        return changes

    def rearrange(self, columns: Ints, added: tuple[str, ...]) -> None:
        """Keep these columns. Each -1, at the end, is one of the `added` names."""
        self.names = (*(self.names[column] for column in columns if column >= 0), *added)
        self.ignored = {name: self.ignored[name] for name in self.names if name in self.ignored}
        self.announced = {n: self.announced[n] for n in self.names if n in self.announced}
        self.last, self.moves = rearranged(self.last, columns), rearranged(self.moves, columns, 0)
        self.unreviewed = [rearranged(rows, columns) for rows in self.unreviewed]
        self.absences.rearrange(columns)
        self.repeats.rearrange(columns)
