"""Long input to rows: readings of one variable each, grouped into intervals of event time.

The rows do not depend on the order in which readings arrive within the lateness. So columns are
sorted by name, the greater value wins a tie in time, and means are summed exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Floats, Times
from stream_tme.messages import Reject, RejectCause
from stream_tme.settings import Settings

_MOST_HELD = 1000
# How many readings in a row must be ahead of the clock before it follows them.
_WITNESSES = 3
_WITNESSES_OF_ONE_VARIABLE = 20
_WITNESSES_OF_A_LEAP = 100
_LEAP_NS = 10 * 86400 * 10**9
_LEAP_INTERVALS = 100
_MOST_OBJECTIONS = 16
_MOST_TERMS = 64
# A power of two: it changes no digit, and keeps a sum of huge readings finite.
_HEADROOM = 2.0**40
_EARLIEST_NS = -(2**63) + 1


class Closed(NamedTuple):
    """Finished intervals: a row each, dated by its start, with NaN where there was no reading."""

    names: tuple[str, ...]
    values: Floats
    times: Times


@dataclass(slots=True)
class Cell:
    """One variable in one interval: its last value, or terms whose sum is that of its values."""

    time: int
    count: int
    terms: list[float]


@dataclass(slots=True)
class Held:
    """A reading from beyond the clock, with the reject that it becomes if it is disbelieved."""

    name: str
    value: float
    time: int
    reject: Reject
    objections: int = 0


class _Rules(NamedTuple):
    interval: int
    lateness: int
    stride: int
    mean: bool
    most_variables: int

    @classmethod
    def of(cls, settings: Settings) -> "_Rules":
        if settings.interval is None or settings.lateness is None:
            raise ValueError("long input needs an interval")
        interval, lateness = (
            round(seconds * 1e6) * 1000 for seconds in (settings.interval, settings.lateness)
        )
        mean = settings.aggregate == "mean"
        return cls(interval, lateness, max(interval, lateness), mean, settings.max_variables)


@dataclass
class Aligner:
    """The half-built rows of one stream. An interval closes when `clock` is a lateness past it.

    One reading moves the clock by a stride at most: the interval or the lateness, whichever is
    longer. A reading further ahead is held. If those that follow are ahead too, time has really
    jumped, as it does overnight. If they carry on from the clock, its date was wrong.
    """

    clock: int | None = None
    intervals: dict[int, dict[str, Cell]] = field(default_factory=dict)
    held: list[Held] = field(default_factory=list)
    streak: int = 0
    """How many readings in a row have been held: the last so many of `held`."""

    def add(
        self,
        names: Sequence[str],
        values: Sequence[float],
        times: Sequence[int],
        settings: Settings,
        reject: Callable[[int, RejectCause, str], Reject],
    ) -> tuple[Closed | None, list[Reject]]:
        """Take readings, timed in nanoseconds. `reject` describes the one at an index."""
        rules = _Rules.of(settings)
        interval, lateness, stride = rules[:3]
        floor = 0.0 if settings.transform == "log-return" else -math.inf
        rejects: list[Reject] = []
        for index, (name, value, time) in enumerate(zip(names, values, times, strict=True)):
            clock = self.clock
            if not floor < value < math.inf:
                if not math.isnan(value):
                    rejects.append(reject(index, "bad_value", _why_bad(name, value)))
            elif time - interval < _EARLIEST_NS:
                rejects.append(reject(index, "bad_time", "the time is too long ago"))
            elif clock is None or time > clock + stride:
                self._hold(Held(name, value, time, reject(index, "future", "")), rules, rejects)
            elif time - time % interval + interval <= clock - lateness:
                rejects.append(reject(index, "late", _why_late(time, clock, lateness)))
            else:
                if not self._place(name, value, time, rules):
                    rejects.append(reject(index, "limit", _why_too_many(rules)))
                self.clock = time if time > clock else clock
                if self.held:
                    self.streak = 0
                    self._trust(time, rules, rejects)
        if self.clock is None:
            return None, rejects
        return self._close((self.clock - lateness) // interval, rules), rejects

    def finish(self, settings: Settings) -> tuple[Closed | None, list[Reject]]:
        """Close every interval. Held readings count unless those after them said otherwise."""
        rules = _Rules.of(settings)
        rejects: list[Reject] = []
        witnesses = self.held[len(self.held) - self.streak :]
        unconfirmed = len({(each.name, each.time) for each in witnesses}) < _WITNESSES
        for reading in sorted(self.held, key=lambda each: each.time):
            ahead = 0 if self.clock is None else reading.time - self.clock
            doubted = ahead > _leap(rules) and (unconfirmed or reading.objections)
            if doubted or (reading.objections >= _WITNESSES and ahead > rules.stride):
                rejects.append(self._disbelieve(reading))
            else:
                self._admit(reading, rules, rejects)
        self.held, self.streak = [], 0
        return self._close(math.inf, rules), rejects

    def _place(self, name: str, value: float, time: int, rules: _Rules) -> bool:
        cells = self.intervals.get(number := time // rules.interval)
        if cells is None:
            cells = self.intervals[number] = {}
        if rules.mean:
            value /= _HEADROOM
        cell = cells.get(name)
        if cell is None:
            if len(cells) >= rules.most_variables:
                return False
            cells[name] = Cell(time, 1, [value])
        elif rules.mean:
            cell.count += 1
            cell.terms.append(value)
            if len(cell.terms) > _MOST_TERMS:
                cell.terms = _condensed(cell.terms)
        elif time > cell.time or (time == cell.time and value > cell.terms[0]):
            cell.time, cell.terms[0] = time, value
        return True

    def _hold(self, reading: Held, rules: _Rules, rejects: list[Reject]) -> None:
        self.held.append(reading)
        self.streak += 1
        if self.streak < _WITNESSES and len(self.held) < _MOST_HELD:
            return
        witnesses = self.held[-self.streak :]
        if self.streak < _MOST_HELD and not self._convincing(witnesses, rules):
            if len(self.held) >= _MOST_HELD:
                rejects.append(self._disbelieve(self.held.pop(0)))
            return
        earliest = min(range(self.streak), key=lambda index: witnesses[index].time)
        self.streak -= earliest
        self._trust(witnesses[earliest].time, rules, rejects)

    def _convincing(self, witnesses: list[Held], rules: _Rules) -> bool:
        # A batch stamped with one wrong time is one witness: real time moves on.
        first, last = witnesses[0], witnesses[-1]
        if first.time // rules.interval == last.time // rules.interval:
            return False
        ahead = 0 if self.clock is None else min(first.time, last.time) - self.clock
        if ahead > _leap(rules):
            return len(witnesses) >= _WITNESSES_OF_A_LEAP
        # One variable that is far ahead of the others may just have a wrong clock.
        alone = ahead > _LEAP_INTERVALS * rules.interval and first.name == last.name
        if alone and set().union(*self.intervals.values()) - {first.name}:
            return len(witnesses) >= _WITNESSES_OF_ONE_VARIABLE
        return len(witnesses) >= _WITNESSES

    def _trust(self, time: int, rules: _Rules, rejects: list[Reject]) -> None:
        """A true time speaks against the readings before the streak that would make it late."""
        self._release(time, rules, rejects)
        for reading in self.held[: len(self.held) - self.streak]:
            reading.objections += time < reading.time - rules.lateness
        rejects += [self._disbelieve(x) for x in self.held if x.objections >= _MOST_OBJECTIONS]
        self.held = [each for each in self.held if each.objections < _MOST_OBJECTIONS]

    def _release(self, trusted: int, rules: _Rules, rejects: list[Reject]) -> None:
        """Admit the held readings that the clock can reach in strides from a trusted time."""
        clock = self.clock = trusted if self.clock is None else max(self.clock, trusted)
        for reading in sorted(self.held, key=lambda each: each.time):
            if reading.time > clock + rules.stride:
                break
            self._admit(reading, rules, rejects)
            clock = max(clock, reading.time)
        self.streak = sum(each.time > clock for each in self.held[len(self.held) - self.streak :])
        self.held = [each for each in self.held if each.time > clock]

    def _admit(self, reading: Held, rules: _Rules, rejects: list[Reject]) -> None:
        self.clock = reading.time if self.clock is None else max(self.clock, reading.time)
        if not self._place(reading.name, reading.value, reading.time, rules):
            rejects.append(replace(reading.reject, cause="limit", reason=_why_too_many(rules)))

    def _disbelieve(self, reading: Held) -> Reject:
        reason = f"its time, {_text(reading.time)}, is far ahead of the records around it"
        return replace(reading.reject, reason=reason)

    def _close(self, before: float, rules: _Rules) -> Closed | None:
        numbers = sorted(number for number in self.intervals if number < before)
        if not numbers:
            return None
        rows = [self.intervals.pop(number) for number in numbers]
        names = tuple(sorted(set().union(*rows)))
        columns = {name: column for column, name in enumerate(names)}
        values = np.full((len(rows), len(names)), np.nan)
        values[
            np.repeat(np.arange(len(rows)), [len(cells) for cells in rows]),
            [columns[name] for cells in rows for name in cells],
        ] = [math.fsum(cell.terms) / cell.count for cells in rows for cell in cells.values()]
        starts = np.array([number * rules.interval for number in numbers], "datetime64[ns]")
        return Closed(names, values * _HEADROOM if rules.mean else values, starts)


def _leap(rules: _Rules) -> int:
    """A jump in time that no weekend or holiday explains."""
    return max(_LEAP_NS, _LEAP_INTERVALS * rules.interval, rules.stride)


def _condensed(terms: list[float]) -> list[float]:
    """A few numbers whose exact sum is that of `terms`."""
    parts: list[float] = []
    while rest := math.fsum([*terms, *(-part for part in parts)]):
        parts.append(rest)
    return parts


def _text(time: int) -> str:
    return str(np.datetime_as_string(np.datetime64(time, "ns"), unit="ms", timezone="UTC"))


def _why_bad(name: str, value: float) -> str:
    if math.isinf(value):
        return f"{name!r} is infinite"
    return f"{name!r} is {value:g}, but a log return needs a price above zero"


def _why_late(time: int, clock: int, lateness: int) -> str:
    return (
        f"it is {(clock - time) / 1e9:,.12g} s behind the newest record, and its interval has"
        f" closed: the lateness (--lateness) is {lateness / 1e9:,.12g} s"
    )


def _why_too_many(rules: _Rules) -> str:
    return f"its interval already has {rules.most_variables} variables (--max-variables)"
