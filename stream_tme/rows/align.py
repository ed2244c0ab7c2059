"""Readings to rows, by a clock of event time that follows what most recent records say."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from msgspec.structs import replace

from stream_tme.messages import Reject, RejectCause
from stream_tme.rows.intervals import Cell, Closed, Intervals, Rules, as_rows, place
from stream_tme.settings import Settings

_MOST_HELD = 1000
# How many readings in a row must be ahead of the clock before it follows them.
_WITNESSES = 3
_WITNESSES_OF_ONE_VARIABLE = 20
_WITNESSES_OF_A_LEAP = 100
_LEAP_NS = 10 * 86400 * 10**9
_LEAP_INTERVALS = 100
_MOST_OBJECTIONS = 16
# The clock readily returns into a gap that it jumped, but not over rows that it has given.
_INTERVALS_TO_UNDO_A_JUMP = 3
_INTERVALS_TO_GO_BACK = 10
_STRIDES_OF_A_STRAGGLER = 4
# To take the clock back, the readings behind it must outnumber those on it by over 3 to 2.
_VOTES_FOR, _VOTES_AGAINST = 2, 3
_EARLIEST_NS = -(2**63) + 1


@dataclass(slots=True)
class Held:
    """A record from off the clock, with the reject that it becomes if it is disbelieved."""

    name: str
    value: float
    time: int
    reject: Reject
    objections: int = 0
    others: dict[str, float] = field(default_factory=dict)
    """The further readings of a wide record."""
    is_known: bool = False
    """Whether its variable also reports on the clock."""


@dataclass
class Aligner:
    """The half-built rows of one stream. An interval closes when `clock` is a lateness past it.

    One reading moves the clock by a stride at most: the interval or the lateness, whichever is
    longer. A reading further ahead is held. If those that follow are ahead too, time has really
    jumped, as it does overnight. If they carry on from the clock, its date was wrong. Readings
    far behind are held too: if they prevail, it was the clock that was wrong, and it goes back.
    """

    clock: int | None = None
    intervals: dict[int, dict[str, Cell]] = field(default_factory=dict)
    held: list[Held] = field(default_factory=list)
    streak: int = 0
    """How many readings in a row have been held: the last so many of `held`."""
    behind: list[Held] = field(default_factory=list)
    votes: int = 0
    """For the readings that are `behind`."""
    gap: tuple[int, int] | None = None
    """The start and end of the clock's latest long jump."""

    @property
    def waiting(self) -> int:
        return len(self.held) + len(self.behind)

    def names(self) -> Iterator[str]:
        """Of the readings that are not yet in a row, with repeats."""
        for cells in self.intervals.values():
            yield from cells
        for reading in (*self.held, *self.behind):
            yield reading.name
            yield from reading.others

    def forget(self, names: Sequence[str]) -> None:
        """Take these variables out of the half-built rows."""
        for cells, name in product(self.intervals.values(), names):
            cells.pop(name, None)
        for reading in (*self.held, *self.behind):
            reading.others = {x: value for x, value in reading.others.items() if x not in names}
            if reading.name in names and reading.others:
                reading.name, reading.value = reading.others.popitem()

    def add(
        self,
        names: Sequence[str],
        values: Sequence[float],
        times: Sequence[int],
        settings: Settings,
        reject: Callable[[int, RejectCause, str], Reject],
        others: Sequence[dict[str, float]] = (),
    ) -> tuple[Closed | None, list[Reject]]:
        """Take readings, timed in nanoseconds. `reject` describes the one at an index.

        Wide records give their first readings so, and the rest as `others`.
        """
        step = _Step(self, rules := Rules.of(settings))
        interval, lateness, stride = rules[:3]
        floor = 0.0 if settings.transform == "log-return" else -math.inf
        rest: dict[str, float] = {}
        for index, (name, value, time) in enumerate(zip(names, values, times, strict=True)):
            clock = self.clock
            if others:
                rest = others[index]
            if not floor < value < math.inf:
                if not math.isnan(value):
                    step.rejects.append(reject(index, "bad_value", _why_bad(name, value)))
            elif time - interval < _EARLIEST_NS:
                step.rejects.append(reject(index, "bad_time", "the time is too long ago"))
            elif clock is None or time > clock + stride:
                step.hold_ahead(Held(name, value, time, reject(index, "future", ""), 0, rest))
            elif time - time % interval + interval <= clock - lateness:
                late = reject(index, "late", _why_late(time, clock, lateness))
                step.hold_behind(Held(name, value, time, late, 0, rest), clock)
            elif not step.take(name, value, time, rest, clock):
                step.rejects.append(reject(index, "limit", _why_too_many(rules)))
        return as_rows(step.finished, rules), step.rejects

    def finish(self, settings: Settings) -> tuple[Closed | None, list[Reject]]:
        """Close every interval. Held readings count unless those after them said otherwise."""
        step = _Step(self, rules := Rules.of(settings))
        step.settle()
        return as_rows(step.finished, rules), step.rejects


class _Step:
    """One call's changes to an aligner, and the intervals and rejects that come of them."""

    def __init__(self, state: Aligner, rules: Rules) -> None:
        self.finished: list[tuple[int, dict[str, Cell]]] = []
        self.rejects: list[Reject] = []
        self._state, self._rules = state, rules
        self._leap = max(_LEAP_NS, _LEAP_INTERVALS * rules.interval, rules.stride)
        """A jump in time that no weekend or holiday explains."""
        self._next_close = -math.inf

    def take(self, name: str, value: float, time: int, rest: dict[str, float], clock: int) -> bool:
        """A record on the clock. False if some reading of it found no room."""
        state = self._state
        fits = place(state.intervals, name, value, time, self._rules)
        if rest:
            fits &= _place_all(state.intervals, rest, time, self._rules)
        if time > clock:
            state.clock = time
        if state.behind:
            state.votes -= _VOTES_AGAINST
            if state.votes <= 0:
                self._reject_behind()
        if state.held:
            state.streak = 0
            # Stored readings that have nearly caught up must not be overtaken at the last.
            self._release(time, time + self._rules.stride)
            self._object(time, name)
        elif time >= self._next_close:
            self._close_due()
        return fits

    def hold_ahead(self, reading: Held) -> None:
        state = self._state
        reading.is_known = any(reading.name in cells for cells in state.intervals.values())
        if self._may_be_live(reading):
            for earlier in state.held:
                if earlier.name == reading.name and earlier.time < reading.time:
                    earlier.objections = 0
        state.held.append(reading)
        state.streak += 1
        witnesses = state.held[-state.streak :]
        if state.streak >= _MOST_HELD or self._convincing(witnesses):
            earliest = min(range(state.streak), key=lambda index: witnesses[index].time)
            state.streak -= earliest
            self._release(witnesses[earliest].time)
            self._object(witnesses[earliest].time, witnesses[earliest].name)
        elif len(state.held) >= _MOST_HELD:
            if self._is_live(oldest := state.held[0]):
                self._release(oldest.time)
            else:
                self._disbelieve(state.held.pop(0))

    def hold_behind(self, reading: Held, clock: int) -> None:
        state, interval = self._state, self._rules.interval
        is_in_gap = self._is_in_gap(reading)
        if not is_in_gap and clock - reading.time <= _STRIDES_OF_A_STRAGGLER * self._rules.stride:
            self.rejects.append(reading.reject)
            return
        behind = state.behind
        is_news = bool(behind) and behind[-1].time // interval != reading.time // interval
        behind.append(reading)
        state.votes += _VOTES_FOR
        needed = _INTERVALS_TO_UNDO_A_JUMP if is_in_gap else _INTERVALS_TO_GO_BACK
        if len(behind) < _MOST_HELD and not (is_news and self._spread(behind) >= needed):
            return
        # One variable's old readings say nothing of the time at which the others are.
        current = set().union(*state.intervals.values())
        shared = current & {name for each in behind for name in (each.name, *each.others)}
        if reading.time > behind[0].time and (is_in_gap or 2 * len(shared) >= len(current)):
            self._go_back()
        else:
            self._reject_behind()

    def settle(self) -> None:
        state = self._state
        if self._spread(state.behind) > 1 and self._is_in_gap(state.behind[-1]):
            self._go_back()
        self._reject_behind()
        witnesses = state.held[len(state.held) - state.streak :]
        unconfirmed = len({(each.name, each.time) for each in witnesses}) < _WITNESSES
        for reading in sorted(state.held, key=lambda each: each.time):
            ahead = 0 if state.clock is None else reading.time - state.clock
            doubted = ahead > self._leap and (unconfirmed or reading.objections)
            outvoted = reading.objections >= _WITNESSES and ahead > self._rules.stride
            if doubted or (outvoted and not self._is_live(reading)):
                self._disbelieve(reading)
            else:
                self._admit(reading)
        state.held, state.streak = [], 0
        self._close(math.inf)

    def _convincing(self, witnesses: list[Held]) -> bool:
        state, (interval, lateness, *_) = self._state, self._rules
        first, last = witnesses[0], witnesses[-1]
        # A batch stamped with one wrong time is one witness: real time moves on. To wait until
        # the first of their intervals would close delays none of their rows.
        start, end = sorted([first.time, last.time])
        if len(witnesses) < _WITNESSES or (end - lateness) // interval <= start // interval:
            return False
        ahead = 0 if state.clock is None else start - state.clock
        if ahead > self._leap:
            return len(witnesses) >= _WITNESSES_OF_A_LEAP
        # One variable that is far ahead of the others may just have a wrong clock.
        alone = ahead > _LEAP_INTERVALS * interval and first.name == last.name
        if alone and set().union(*state.intervals.values()) - {first.name, *first.others}:
            return len(witnesses) >= _WITNESSES_OF_ONE_VARIABLE
        return True

    def _may_be_live(self, reading: Held) -> bool:
        """A gateway may send live readings between stored ones, which are then on the clock."""
        return reading.is_known and reading.time - (self._state.clock or 0) <= self._leap

    def _is_live(self, reading: Held) -> bool:
        """Live readings keep coming, where a wrong date is soon put right."""
        alike = [each for each in self._state.held if each.name == reading.name]
        return self._may_be_live(reading) and self._spread(alike) >= _WITNESSES

    def _is_in_gap(self, reading: Held) -> bool:
        gap = self._state.gap
        return gap is not None and gap[0] < reading.time < gap[1] - self._rules.stride

    def _spread(self, readings: list[Held]) -> int:
        return len({each.time // self._rules.interval for each in readings})

    def _object(self, time: int, name: str) -> None:
        """A true time speaks against the readings before the streak that would make it late."""
        state = self._state
        for reading in state.held[: len(state.held) - state.streak]:
            if reading.name == name or not reading.is_known:
                reading.objections += time < reading.time - self._rules.lateness
            if reading.objections >= _MOST_OBJECTIONS:
                self._disbelieve(reading)
        state.held = [each for each in state.held if each.objections < _MOST_OBJECTIONS]

    def _release(self, trusted: int, limit: float = math.inf) -> None:
        """Admit the held readings that the clock can reach in strides from a trusted time."""
        state = self._state
        if state.clock is not None and (jump := trusted - state.clock) > self._rules.stride:
            start, end = state.gap or (0, 0)
            state.gap = (state.clock, trusted) if 2 * jump > end - start else state.gap
        clock = state.clock = trusted if state.clock is None else max(state.clock, trusted)
        for reading in sorted(state.held, key=lambda each: each.time):
            if reading.time > max(min(clock + self._rules.stride, limit), clock):
                break
            self._admit(reading)
            clock = max(clock, reading.time)
        streak = state.held[len(state.held) - state.streak :]
        state.streak = sum(each.time > clock for each in streak)
        state.held = [each for each in state.held if each.time > clock]
        self._close_due()

    def _go_back(self) -> None:
        """Give the rows that the wrong clock began, and carry on from the readings behind it."""
        state = self._state
        self._close(math.inf)
        reach = state.behind[-1].time + self._rules.stride
        state.clock, state.gap, state.streak = None, None, 0
        for reading in state.behind:
            if reading.time <= reach:
                self._admit(reading)
        state.behind = [each for each in state.behind if each.time > reach]
        self._reject_behind()
        self._close_due()

    def _admit(self, reading: Held) -> None:
        state = self._state
        state.clock = reading.time if state.clock is None else max(state.clock, reading.time)
        readings = {reading.name: reading.value, **reading.others}
        if not _place_all(state.intervals, readings, reading.time, self._rules):
            why = _why_too_many(self._rules)
            self.rejects.append(replace(reading.reject, cause="limit", reason=why))

    def _disbelieve(self, reading: Held) -> None:
        time = np.datetime_as_string(np.datetime64(reading.time, "ns"), "ms", "UTC")
        reason = f"its time, {time}, is far ahead of the records around it"
        self.rejects.append(replace(reading.reject, reason=reason))

    def _reject_behind(self) -> None:
        self.rejects += [reading.reject for reading in self._state.behind]
        self._state.behind, self._state.votes = [], 0

    def _close_due(self) -> None:
        assert self._state.clock is not None
        interval, lateness, *_ = self._rules
        first_open = (self._state.clock - lateness) // interval
        self._close(first_open)
        self._next_close = (first_open + 1) * interval + lateness

    def _close(self, before: float) -> None:
        intervals = self._state.intervals
        for number in sorted(number for number in intervals if number < before):
            self.finished.append((number, intervals.pop(number)))


def _place_all(intervals: Intervals, readings: dict[str, float], time: int, rules: Rules) -> bool:
    placed = [place(intervals, name, value, time, rules) for name, value in readings.items()]
    return all(placed)


def _why_bad(name: str, value: float) -> str:
    if math.isinf(value):
        return f"{name!r} is infinite"
    return f"{name!r} is {value:g}, but a log return needs a price above zero"


def _why_late(time: int, clock: int, lateness: int) -> str:
    return (
        f"it is {(clock - time) / 1e9:,.12g} s behind the newest record, and its interval has"
        f" closed: the lateness (--lateness) is {lateness / 1e9:,.12g} s"
    )


def _why_too_many(rules: Rules) -> str:
    return f"its interval already has {rules.most_variables} variables (--max-variables)"
