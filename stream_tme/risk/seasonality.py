"""How variance depends on the time of day, with the overnight gap as a part of its own.

Time is counted from the last open, so the pattern follows a market through daylight saving. A
market that never closes gets a cycle of 24 hours, and daily rows get no pattern.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.risk import tuning

_MINUTE = 60 * 10**9
_HOUR, _DAY = 60 * _MINUTE, 24 * 60 * _MINUTE
_WAITS, _LONGEST = 15, 2**62
_OVERNIGHT = len(tuning.SLOT_MINUTES) + 1


def _empty_slots() -> Floats:
    return np.zeros((2, _OVERNIGHT + 1))


@dataclass(eq=False)
class Seasonality:
    """Times are nanoseconds since the epoch. Tables hold a sum and a count for each slot."""

    last: int | None = None
    opened: int = 0
    waits: list[int] = field(default_factory=list)
    """Between the last rows; 0 where the clock did not go on."""
    session: int = 0
    """From the open to the last row of the session before; 0 if the market did not close."""
    slot: int | None = None
    """Of the last row, if it was an intraday one."""
    length: int = 1
    """The ordinary rows that the last one is taken to equal, before the pattern corrects it."""
    today: Floats = field(default_factory=_empty_slots)
    pattern: Floats = field(default_factory=_empty_slots)

    @property
    def overnight(self) -> bool:
        """Whether the last row was the first after a close."""
        return self.slot == _OVERNIGHT

    @property
    def current(self) -> float:
        """The last row's variance, as a multiple of an average row's."""
        return self.length * self._factor(self.slot)

    @property
    def interval(self) -> int:
        """The median wait between rows, or 0 while it is unknown."""
        waits = sorted(filter(None, self.waits))
        return waits[_WAITS // 2] if len(waits) > _WAITS // 2 else 0

    def span_to(self, time: int | None) -> int:
        """The rows that a pause until then counts as. `Transform` divides a step by its root."""
        return 1 if time is None or self.last is None else self._span(time - self.last)

    def advance(self, time: int | None) -> float:
        """Move on to a row, and give its variance as a multiple of an average row's."""
        wait = 0 if time is None or self.last is None else max(time - self.last, 0)
        self.length, self.waits = self._span(wait), [*self.waits[1 - _WAITS :], min(wait, _LONGEST)]
        if time is None or self.last is None:
            self.last, self.opened, self.slot = time, time or 0, None
        elif time - self.last >= tuning.CLOSED_HOURS * _HOUR:
            self._end_day()
            self.session = self.last - self.opened
            self.slot = _OVERNIGHT if self.session else None
            self.last = self.opened = time
            if self.overnight:
                # A weekend moves prices hardly more than a night does.
                self.length = self._span(_DAY - self.session)
        elif time > self.last:
            if time - self.opened >= _DAY:
                self._end_day()
                self.opened, self.session = self.opened + _DAY, 0
            self.last, self.slot = time, _slot(time - self.opened)
        else:
            # The clock stood still or went back: stay in the slot, but there is only one open.
            self.last, self.opened = time, min(self.opened, time)
            self.slot = None if self.overnight else self.slot
        return self.current

    def record(self, variance: float) -> None:
        """What the last row showed, in any unit that stays the same all day."""
        if self.slot is not None:
            self.today[:, self.slot] += variance / self.length, 1

    def forecast(self, rows: int = 1) -> float:
        """The sum of the multiples for the next rows, if they come when they are due."""
        if self.last is None or self.slot is None:
            return float(rows)
        elapsed, interval, total = self.last - self.opened, self.interval, 0.0
        for _ in range(rows):
            if elapsed <= self.session < elapsed + interval and self.session:
                total += self._span(_DAY - self.session) * self._factor(_OVERNIGHT)
                elapsed = 0
            else:
                total += self._factor(_slot(elapsed := elapsed + interval))
        return total

    def _span(self, wait: int) -> int:
        """Prices move about a tenth as much while the market is closed."""
        return max(round(wait / interval) // 10, 1) if (interval := self.interval) else 1

    def _factor(self, slot: int | None) -> float:
        if slot is None:
            return 1.0
        total, count = self.pattern[:, slot].tolist()
        return (total + tuning.PATTERN_PRIOR) / (count + tuning.PATTERN_PRIOR)

    def _end_day(self) -> None:
        """Each day is measured by its own mean, so a stormy one counts no more than another."""
        total, count = self.today[:, :_OVERNIGHT].sum(axis=1)
        if total > 0:
            self.today[0] *= count / total
            self.pattern = self.pattern * (1 - tuning.rate(tuning.PATTERN_HALF_LIFE)) + self.today
        self.today = _empty_slots()


def _slot(elapsed: int) -> int:
    return bisect_right(tuning.SLOT_MINUTES, elapsed % _DAY // _MINUTE)
