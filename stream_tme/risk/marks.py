"""The prices that books are marked at, and what becomes of a jump in one of them.

Only the next reading tells a bad print from a real move. Within a session that is seconds away, so
the jump waits for it. A close cannot wait a day: it is booked, and taken back if it is reversed.
"""

from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.risk import tuning


class Moves(Struct, frozen=True):
    """One row's changes of price, whole, however long they took. NaN is no reading."""

    booked: Floats
    """What a holder gains."""
    genuine: Floats
    """What says something of risk: bad prints and splits are taken out."""
    earlier: Floats
    """The jumps that this row decides, and 0 elsewhere. Each is in one of the next three."""
    reversed: Mask
    split: Mask
    lasting: Mask
    taken_back: Mask
    """The reversed ones that had been booked."""


def _cells() -> Floats:
    return np.empty(0)


def _flags() -> Mask:
    return np.empty(0, bool)


@dataclass(eq=False)
class Marks:
    last: Floats = field(default_factory=_cells)
    """Each variable's last reading."""
    prices: Floats = field(default_factory=_cells)
    """The same, but from before a jump that is waiting."""
    has_moved: Mask = field(default_factory=_flags)
    jumps: Floats = field(default_factory=_cells)
    """Those that are undecided, and 0 elsewhere."""
    is_waiting: Mask = field(default_factory=_flags)
    is_split: Mask = field(default_factory=_flags)

    @property
    def doubtful(self) -> Mask:
        """The prices that have been booked, and may yet be taken back."""
        return (self.jumps != 0) & ~self.is_waiting

    def changes(self, readings: Floats, transform: str) -> Floats:
        """Since each variable's last reading."""
        if transform == "log-return":
            return np.log(readings) - np.log(self.last)
        return readings - self.last if transform == "diff" else readings.copy()

    def read(self, readings: Floats) -> None:
        self.last = np.where(np.isnan(readings), self.last, readings)
        self.prices = np.where(self.is_waiting, self.prices, self.last)

    def judge(
        self, changes: Floats, jumped: Mask, deviations: Floats, *, can_wait: bool, are_logs: bool
    ) -> Moves:
        """`deviations` are those that were forecast for these changes."""
        self.has_moved |= np.abs(changes) > 0
        decided = (self.jumps != 0) & ~np.isnan(changes)
        if not np.count_nonzero(decided | jumped):
            return Moves(changes, changes, np.zeros(len(changes)), *[decided] * 4)
        earlier, waited = np.where(decided, self.jumps, 0), decided & self.is_waiting
        net = earlier + changes
        reversed_ = np.abs(net) < np.minimum(tuning.CLIP * deviations, np.abs(earlier) / 2)
        split = decided & self.is_split & ~reversed_
        lasting = decided & ~split & ~reversed_

        new = jumped & ~reversed_
        new_split = new & are_logs & _is_like_a_split(changes, deviations)
        waits = new & can_wait & ~waited
        booked = np.where(waited, net, changes)
        genuine = np.where(reversed_ | waited & lasting, net, changes)
        genuine -= np.where(new_split, changes, 0)
        booked[waits] = genuine[waits] = np.nan
        self.jumps = np.where(new, changes, self.jumps - earlier)
        self.is_waiting = self.is_waiting & ~decided | waits
        self.is_split = self.is_split & ~decided | new_split
        return Moves(booked, genuine, earlier, reversed_, split, lasting, reversed_ & ~waited)

    def is_cash(self, column: int) -> bool:
        """A round price that has never moved. At any other, it is more likely a stale stock."""
        return not self.has_moved[column] and self.last[column] in tuning.PRICES_OF_CASH

    def rearrange(self, columns: Ints) -> None:
        self.last, self.prices = rearranged(self.last, columns), rearranged(self.prices, columns)
        for name in ("has_moved", "jumps", "is_waiting", "is_split"):
            setattr(self, name, rearranged(getattr(self, name), columns, 0))


def _is_like_a_split(log_returns: Floats, deviations: Floats) -> Mask:
    """Three for two, two for one, one for ten and so on, give or take an ordinary move."""
    ratios = np.exp(np.abs(log_returns))
    may_be_in_halves = (ratios < 3) & (log_returns < 0)
    nearest = np.where(may_be_in_halves, np.round(2 * ratios) / 2, np.round(ratios))
    is_near = np.abs(np.log(ratios / nearest)) < tuning.SPLIT_TOLERANCE * deviations
    return is_near & (np.abs(log_returns) > tuning.SPLIT)
