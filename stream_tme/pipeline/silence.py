"""Which streams have had no record for much longer than they have ever paused."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.pipeline.silence_kernel import COLUMNS, Pauses
from stream_tme.rows.block import NO_TIME, Block

_LEAST_IDLE_SECONDS = 60.0
"""A shorter wait may be the network's, or a producer's that gathers its records."""


class Silence(NamedTuple):
    key: str
    time: float
    """When it was noticed, in seconds on the clock of the log."""


@dataclass(eq=False)
class SilenceWatch:
    """For one ordered log of records, whose times are its clock."""

    rows: dict[str, int] = field(default_factory=dict)
    """Each stream's, in the table."""
    table: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    latest: Floats = field(default_factory=lambda: np.zeros(5))
    counted: Floats = field(default_factory=lambda: np.zeros(1))

    def advance(self, block: Block, start: int, stop: int) -> dict[int, list[Silence]]:
        """Over these records. It gives the silences by the position before which they fall."""
        streams = np.full(block.size, -1)
        for run in sorted(block.runs, key=lambda each: each.positions[0]):
            streams[run.positions] = self.rows.setdefault(run.content.key, len(self.rows))
        if added := len(self.rows) - len(self.table):
            self.table = np.vstack([self.table, np.zeros((added, COLUMNS))])
        times = block.times()[start:stop]
        seconds = np.where(times == NO_TIME, np.nan, times / 1e9)
        found: dict[int, list[Silence]] = {}
        if fallen := Pauses(self).run(streams[start:stop], seconds):
            keys = list(self.rows)
            for position, row, time in fallen:
                found.setdefault(start + position + 1, []).append(Silence(keys[row], time))
        return {position: sorted(each) for position, each in found.items()}

    def is_any_overdue(self, seconds: float) -> bool:
        return seconds >= _LEAST_IDLE_SECONDS and bool(Pauses(self).overdue(seconds))

    def wait(self, seconds: float) -> list[Silence]:
        """The log has had no record at all for this long."""
        pauses, keys = Pauses(self), list(self.rows)
        pauses.mark_silent(overdue := pauses.overdue(seconds))
        return sorted(Silence(keys[row], pauses.time() + seconds) for row in overdue)

    def forget(self, keys: Iterable[str]) -> None:
        if gone := self.rows.keys() & set(keys):
            kept = {key: row for key, row in self.rows.items() if key not in gone}
            self.table = self.table[list(kept.values())]
            self.rows = {key: row for row, key in enumerate(kept)}
