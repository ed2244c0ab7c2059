"""The names that a stream has room for, and how it tells stray ones from new variables."""

import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.rows.block import Rows
from stream_tme.settings import Settings

_WINDOWS_KEPT = 2
"""A monitor drops a variable after a window without readings, and its next refit."""
_PATIENCE = 10
"""Rows in which a variable is expected to come again."""
_FEW_STRAYS = 50
_STRAYS_REMEMBERED = 4096


@dataclass(eq=False)
class Names:
    """It follows the rows on their way to the monitor, so that no decision waits for a fit."""

    rows: int = 0
    read_at: dict[str, int] = field(default_factory=dict)
    """Each variable, with the count of `rows` at its last reading."""
    unread: dict[str, int] = field(default_factory=dict)
    """Names that have had no reading yet, with the count at which they came."""
    once: dict[str, int] = field(default_factory=dict)
    """Those that have been in one record only, with the count at which they came."""
    strays: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Checksums of the latest names that were turned away."""

    def __len__(self) -> int:
        return len(self.read_at) + len(self.unread)

    def __contains__(self, name: object) -> bool:
        return name in self.read_at or name in self.unread

    def new_among(self, names: Iterable[str]) -> list[str]:
        read_at, unread = self.read_at, self.unread
        return [name for name in names if name not in read_at and name not in unread]

    def note_repeats(self, names: Iterable[str]) -> None:
        for name in names if self.once else ():
            self.once.pop(name, None)

    def note_rows(self, rows: Rows) -> None:
        self.rows += len(rows.times)
        read_at = dict.fromkeys(rows.names, self.rows)
        if np.isnan(rows.values[-1]).any():
            is_read = ~np.isnan(rows.values[::-1])
            ages = np.where(is_read.any(axis=0), is_read.argmax(axis=0), -1).tolist()
            read_at = {x: self.rows - n for x, n in zip(rows.names, ages, strict=True) if n >= 0}
        self.read_at |= read_at
        for name in read_at if self.unread else ():
            self.unread.pop(name, None)

    def forget_departed(self, spared: Collection[str], settings: Settings) -> None:
        oldest = self.rows - _WINDOWS_KEPT * settings.window
        for names in (self.read_at, self.unread):
            for name in [name for name, at in names.items() if at < oldest]:
                if name not in spared and name not in settings.hold:
                    del names[name]

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            for counts in (self.read_at, self.unread, self.once):
                counts.pop(name, None)

    def returning(self, new: list[str]) -> list[str]:
        """Those of these new names that were turned away lately. The others are noted as such."""
        sums = np.array([zlib.crc32(name.encode(errors="replace")) for name in new], np.int64)
        has_come = np.isin(sums, self.strays)
        self.strays = np.append(self.strays, sums[~has_come])[-_STRAYS_REMEMBERED:].copy()
        return list(compress(new, has_come))

    def add(self, new: list[str], *, is_first_time: bool) -> None:
        self.unread |= dict.fromkeys(new, self.rows)
        if is_first_time:
            self.once |= dict.fromkeys(new, self.rows)

    def has_strays(self, is_beside_others: bool, settings: Settings) -> bool:
        """Whether so many names have come only once that the next is likely to as well.

        Names that come in records of their own get more time, for they may be taking turns.
        """

        def exceeds(allowed: int, patience: int) -> bool:
            overdue = sum(self.rows - at >= patience for at in self.once.values())
            return overdue > max(allowed, len(self) - len(self.once))

        many = settings.max_variables // 10
        if is_beside_others:
            return exceeds(_FEW_STRAYS, _PATIENCE) or exceeds(many, 2)
        return exceeds(many, _PATIENCE)
