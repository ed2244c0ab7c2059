"""One stream's whole history, in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Times, median
from stream_tme.rows.tables import as_text

SECOND = 10**9
_LONG_WEEKEND = 4 * 86400 * SECOND
_STEPS_OF_A_GAP = 10


@dataclass(frozen=True)
class Recording:
    """`rows` is (n, p), as a monitor takes them. `labels` is true in the faulty ones."""

    name: str
    variables: list[str]
    rows: Floats
    times: Times
    labels: Mask

    @cached_property
    def is_dated(self) -> bool:
        return not np.isnat(self.times).all()

    @cached_property
    def clock(self) -> Ints:
        """Each row's time in nanoseconds. Without any, row n is at n seconds, as a log's n is."""
        if not self.is_dated:
            return np.arange(len(self.rows)) * SECOND
        dated = ~np.isnat(self.times)
        latest = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), dated.argmax()))
        return self.times.view(np.int64)[latest]

    @cached_property
    def step(self) -> int:
        """The usual time that a row takes, also where several rows share each time."""
        steps = np.diff(self.clock)
        forward = steps[steps > 0]
        return round(median(forward) * len(forward) / len(steps)) if len(forward) else SECOND

    def seconds_from(self, row: int) -> float:
        """Nights and weekends count, but not the months between two campaigns."""
        steps = np.diff(self.clock[row:])
        is_gap = (steps < 0) | (steps > max(_LONG_WEEKEND, _STEPS_OF_A_GAP * self.step))
        return float(np.where(is_gap, self.step, steps).sum(dtype=float) + self.step) / SECOND

    def moment(self, time: int) -> str | int:
        """A time of its `clock` as it is published: in ISO 8601, or as the number of a row."""
        if not self.is_dated:
            return int(time) // SECOND
        return str(as_text(np.array([time], "datetime64[ns]"))[0])


def time_of(moment: str | int) -> int:
    """Undoes `Recording.moment`."""
    if isinstance(moment, int):
        return moment * SECOND
    return int(np.datetime64(moment.removesuffix("Z"), "ns").astype(np.int64))


def spells(marked: Mask) -> Ints:
    """The (start, stop) of each unbroken run of true values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
