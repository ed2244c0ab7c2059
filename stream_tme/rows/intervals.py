"""The readings of open intervals of event time, and the rows that they become.

The rows do not depend on the order in which readings arrive. So columns are sorted by name, the
greater value wins a tie in time, and means are summed exactly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats, Times
from stream_tme.settings import Settings

_MOST_TERMS = 64
# A power of two: it changes no digit, and keeps a sum of huge readings finite.
_HEADROOM = 2.0**40


class Rules(NamedTuple):
    """Lengths of time are in nanoseconds. `stride` is the longer of the other two."""

    interval: int
    lateness: int
    stride: int
    mean: bool
    most_variables: int

    @classmethod
    def of(cls, settings: Settings) -> "Rules":
        if settings.interval is None or settings.lateness is None:
            raise ValueError("long input needs an interval")
        interval, lateness = (
            round(seconds * 1e6) * 1000 for seconds in (settings.interval, settings.lateness)
        )
        mean = settings.aggregate == "mean"
        return cls(interval, lateness, max(interval, lateness), mean, settings.max_variables)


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


Intervals = dict[int, dict[str, Cell]]
"""By their numbers, counted from 1970."""


def place(intervals: Intervals, name: str, value: float, time: int, rules: Rules) -> bool:
    """False if the interval has no room for another variable."""
    cells = intervals.get(number := time // rules.interval)
    if cells is None:
        cells = intervals[number] = {}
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


def as_rows(finished: list[tuple[int, dict[str, Cell]]], rules: Rules) -> Closed | None:
    if not finished:
        return None
    numbers, rows = zip(*finished, strict=True)
    names = tuple(sorted(set().union(*rows)))
    columns = {name: column for column, name in enumerate(names)}
    values = np.full((len(rows), len(names)), np.nan)
    values[
        np.repeat(np.arange(len(rows)), [len(cells) for cells in rows]),
        [columns[name] for cells in rows for name in cells],
    ] = [math.fsum(cell.terms) / cell.count for cells in rows for cell in cells.values()]
    starts = np.array([number * rules.interval for number in numbers], "datetime64[ns]")
    return Closed(names, values * _HEADROOM if rules.mean else values, starts)


def _condensed(terms: list[float]) -> list[float]:
    """A few numbers whose exact sum is that of `terms`."""
    parts: list[float] = []
    while rest := math.fsum([*terms, *(-part for part in parts)]):
        parts.append(rest)
    return parts
