"""The variables of a stream: which there are, which have gone quiet, and which are stuck."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.messages import EventType
from stream_tme.monitor.window import stacked

News = list[tuple[EventType, str]]

_LEAST_PATIENCE = 20
_PATIENCE_IN_RUNS = 4
_MOVES_BEFORE_STICKING = 20
_ROWS_AT_ONCE = 256


def _counts() -> Ints:
    return np.empty(0, np.int64)


@dataclass
class Runs:
    """For each variable, the run of rows that some condition has lasted, against its habit."""

    current: Ints = field(default_factory=_counts)
    longest: Ints = field(default_factory=_counts)
    alarmed: Mask = field(default_factory=lambda: np.empty(0, bool))

    def extend(self, lasts: Mask, ends: Mask) -> None:
        """Take rows in which the condition `lasts`, `ends`, or neither."""
        total = self.current + np.cumsum(lasts, axis=0)
        at_last_end = np.maximum.accumulate(total * ends, axis=0)
        finished = np.diff(at_last_end, axis=0, prepend=0).max(axis=0)
        over = self.alarmed & ends.any(axis=0)
        # A run that raised the alarm is no habit, but each makes the next alarm slower.
        doubled = 2 * np.maximum(self.longest, _LEAST_PATIENCE // _PATIENCE_IN_RUNS)
        self.longest = np.where(over, doubled, np.maximum(self.longest, finished))
        self.current = total[-1] - at_last_end[-1]
        self.alarmed = self.alarmed & ~over

    def unusual(self) -> Mask:
        return self.current >= np.maximum(_PATIENCE_IN_RUNS * self.longest, _LEAST_PATIENCE)

    def sound(self, alarms: Mask) -> Mask:
        """Gives those that are new."""
        new = alarms & ~self.alarmed
        self.alarmed = self.alarmed | new
        return new

    def rearrange(self, kept: Ints, added: int) -> None:
        self.current = np.pad(self.current[kept], (0, added))
        self.longest = np.pad(self.longest[kept], (0, added))
        self.alarmed = np.pad(self.alarmed[kept], (0, added))


@dataclass
class Roster:
    """Variables in the order of their first reading. Only `review` changes their standing."""

    names: tuple[str, ...] = ()
    last: Floats = field(default_factory=lambda: np.empty(0))
    moves: Ints = field(default_factory=_counts)
    absences: Runs = field(default_factory=Runs)
    repeats: Runs = field(default_factory=Runs)
    ignored: dict[str, float] = field(default_factory=dict)
    """The value at which each of some stuck variables is taken to have no reading."""
    unnamed_width: int | None = None
    """How many values a row without names has, once one has been seen."""
    unreviewed: list[Floats] = field(default_factory=list)

    def place(self, values: Floats, names: tuple[str, ...]) -> Floats:
        """A copy of the rows in the roster's columns. A name is enrolled with its first reading."""
        if names == self.names:
            placed = values.copy()
        else:
            self._enrol(values, names)
            columns = {name: column for column, name in enumerate(self.names)}
            known = [index for index, name in enumerate(names) if name in columns]
            placed = np.full((len(values), len(columns)), np.nan)
            placed[:, [columns[names[index]] for index in known]] = values[:, known]
        self.unreviewed.append(placed)
        return placed

    def heeded(self, rows: Floats) -> Floats:
        if not self.ignored:
            return rows
        stuck = np.array([self.ignored.get(name, np.nan) for name in self.names])
        return np.where(rows == stuck, np.nan, rows)

    def review(self, window: int) -> News:
        """What has happened to the variables since the last review."""
        rows, reviewed, self.unreviewed = stacked(self.unreviewed), len(self.last), []
        if len(self.names) > reviewed:
            self._rearrange(np.arange(reviewed), len(self.names) - reviewed)
        was_gone, was_stuck = self.absences.alarmed, self.repeats.alarmed
        parts = range(0, len(rows), _ROWS_AT_ONCE)
        irregular = [self._follow(rows[start : start + _ROWS_AT_ONCE]) for start in parts]
        if not any(irregular):
            return []
        returned, freed = was_gone & ~self.absences.alarmed, was_stuck & ~self.repeats.alarmed
        left = self.absences.sound(self.absences.unusual() | (self.absences.current >= window))
        stuck = self.repeats.sound(self.repeats.unusual() & (self.moves > _MOVES_BEFORE_STICKING))
        for column in freed.nonzero()[0]:
            self.ignored.pop(self.names[column], None)
        returned[reviewed:] = reviewed > 0
        changes: dict[EventType, Mask] = {
            "variable_joined": returned,
            "variable_left": left,
            "variable_unstuck": freed,
            "variable_stuck": stuck,
        }
        return [(kind, self.names[i]) for kind, mask in changes.items() for i in mask.nonzero()[0]]

    def keep(self, columns: Ints) -> None:
        self.names = tuple(self.names[column] for column in columns)
        self.ignored = {name: self.ignored[name] for name in self.names if name in self.ignored}
        self._rearrange(columns, 0)

    def _follow(self, rows: Floats) -> bool:
        """Count these rows' gaps and repeats. False if all is regular, as it was just before."""
        running = np.count_nonzero(self.absences.current) + np.count_nonzero(self.repeats.current)
        filled = np.concatenate([self.last[None], rows])
        if not running and np.abs(rows - filled[:-1]).min(initial=1) > 0:
            self.last, self.moves = rows[-1].copy(), self.moves + len(rows)
            return False
        absent = np.isnan(rows)
        filled = _carried_forward(filled, absent)
        same = rows == filled[:-1]
        moved = ~(same | absent)
        # A variable cannot be absent before its first reading, nor from a row with no readings.
        missed = absent & ~np.isnan(filled[1:]) & ~absent.all(axis=1, keepdims=True)
        self.absences.extend(missed, ~absent)
        self.repeats.extend(same, moved)
        self.last, self.moves = filled[-1].copy(), self.moves + moved.sum(axis=0)
        return True

    def _enrol(self, values: Floats, names: tuple[str, ...]) -> None:
        known = set(self.names)
        if known.issuperset(names):
            return
        read = ~np.isnan(values)
        new = [index for index in np.flatnonzero(read.any(axis=0)) if names[index] not in known]
        first_rows = read.argmax(axis=0)
        self.names += tuple(names[index] for index in sorted(new, key=lambda i: first_rows[i]))

    def _rearrange(self, kept: Ints, added: int) -> None:
        self.last = np.pad(self.last[kept], (0, added), constant_values=np.nan)
        self.moves = np.pad(self.moves[kept], (0, added))
        self.absences.rearrange(kept, added)
        self.repeats.rearrange(kept, added)


def _carried_forward(filled: Floats, absent: Mask) -> Floats:
    """Each cell that is `absent` from the rows after the first gets the reading before it."""
    if not absent.any():
        return filled
    sources = np.zeros(filled.shape, np.intp)
    sources[1:] = ~absent * np.arange(1, len(filled))[:, None]
    return np.take_along_axis(filled, np.maximum.accumulate(sources, axis=0), axis=0)
