"""A table of periods or single times: a maintenance log, or the file of `--exclude`."""

import re
from collections.abc import Collection, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream_tme.rows.block import Unreadable, quoted
from stream_tme.rows.tables import as_text
from stream_tme.rows.times import TimeReader, form_of, is_clock, order_of
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.period_columns import (
    Columns,
    find_columns,
    is_plain_heading,
    squeezed,
)
from stream_tme_connectors.files.sheet import Line, read_sheet

_SECOND = 10**9
_DAY = 86400 * _SECOND
_UNITS = {
    "s|secs?|seconds?": _SECOND,
    "m|mins?|minutes?": 60 * _SECOND,
    "h|hrs?|hours?": 3600 * _SECOND,
    "d|days?": _DAY,
}
_NO_END = re.compile(r"[-–—?]*|n/?a|none|null|nan|nat", re.I)
_STILL_OPEN = re.compile(r"ongoing|(still )?open|now|present|in progress|.*\b9999\b.*", re.I)
_FOR_GOOD = int(np.datetime64("2200", "ns").astype(np.int64))


class Period(NamedTuple):
    """`start` and `end` are nanoseconds since 1970, and both belong to it."""

    line: int
    start: int
    end: int
    key: str | None
    note: str
    has_end: bool
    """Otherwise it is a single time, or a single day."""
    is_by_day: bool
    """Whether its start is a date with no time of day."""


class PeriodTable(NamedTuple):
    periods: list[Period]
    columns: Columns


def read_periods(path: Path, settings: Settings) -> list[dict[str, str]]:
    """Each has a `start` and an `end` in ISO 8601, and may have a `key`. Raises `UserError`."""
    found = []
    for period in read_period_table(path, settings).periods:
        if not (period.has_end or period.is_by_day):
            raise UserError(f"{path}, line {period.line}: the period has no end")
        start, end = map(str, as_text(np.array([period.start, period.end], "datetime64[ns]")))
        found.append({"start": start, "end": end} | ({"key": period.key} if period.key else {}))
    return found


def read_period_table(path: Path, settings: Settings, keys: Collection[str] = ()) -> PeriodTable:
    """The streams' `keys`, where known, find their column and may be spelt loosely in it."""
    lines = read_sheet(path)
    if pattern := settings.time_format:
        lines = [Line(x.number, [_as_iso(cell, pattern) for cell in x.cells]) for x in lines]
    columns, lines = find_columns(lines, settings, keys)
    if not lines and (not columns.headings or any(map(is_plain_heading, columns.headings))):
        return PeriodTable([], columns)
    if not columns.start:
        headings = f"; its columns are {', '.join(map(quoted, columns.headings))}"
        raise UserError(
            f"{path} has no column of times: it needs 'start' and 'end', or one time in each line"
            + (headings if columns.headings else "")
        )
    return PeriodTable(list(_periods(path, lines, columns, settings, keys)), columns)


def _as_iso(cell: str, pattern: str) -> str:
    """The table may write its times as the history does, or in a usual way."""
    try:
        moment = datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return cell
    return (moment if re.search("%[HIXc]", pattern) else moment.date()).isoformat()


def _periods(
    path: Path, lines: list[Line], columns: Columns, settings: Settings, keys: Collection[str]
) -> Iterator[Period]:
    dates = (line.cell(column) for line in lines for column in columns.start + columns.end)
    order = next(filter(None, map(order_of, dates)), settings.date_order)
    reader, spellings = TimeReader(settings.timezone, order), {squeezed(x): x for x in keys}
    for line in lines:
        try:
            start, end, has_end, is_by_day = _times(line, columns, reader)
        except Unreadable as error:
            raise UserError(f"{path}, line {line.number}: {error}") from None
        if (key := line.cell(columns.key)) not in keys:
            key = spellings.get(squeezed(key), key)
        note = ", ".join(filter(None, map(line.cell, columns.remarks)))
        yield Period(line.number, start, end, key or None, note, has_end, is_by_day)


def _times(line: Line, columns: Columns, reader: TimeReader) -> tuple[int, int, bool, bool]:
    first, last, length = (
        " ".join(cell for cell in map(line.cell, each) if not _NO_END.fullmatch(cell))
        for each in (columns.start, columns.end, [columns.duration])
    )
    if not first or is_clock(first):
        raise Unreadable("bad_time", "it has no date for its start")
    start = reader.read(first, columns.heading(columns.start[0]))
    is_by_day = form_of(first) == "date"
    if _STILL_OPEN.fullmatch(last):
        end = _FOR_GOOD
    elif is_clock(last):
        # A night's work ends on the next day.
        end = reader.read(f"{_date_of(first)} {last}")
        end += _DAY * (end < start)
    elif last or not length:
        end = reader.read(last or first, columns.heading((columns.end or columns.start)[0]))
        if form_of(last or first) == "date":
            end = reader.read(f"{last or first} 23:59:59.999999")
    else:
        end = start + _length(length, columns.heading(columns.duration))
        if is_by_day:
            # It may have begun at any time of that day.
            end += _DAY - 1000
    if end < start:
        raise Unreadable("bad_time", f"it ends at {quoted(last)}, before its start {quoted(first)}")
    return start, end, bool(last or length), is_by_day


def _date_of(stamp: str) -> str:
    return re.split(r"[T ,]+\d\d?:", stamp)[0]


def _length(cell: str, heading: str) -> int:
    """Such as "1:30", "1h 30min", or "1.5" under "Downtime (hours)"."""
    if re.fullmatch(r"\d{1,5}(:\d\d){1,2}", cell):
        parts = zip(map(int, cell.split(":")), (3600, 60, 1), strict=False)
        return sum(count * seconds for count, seconds in parts) * _SECOND
    term = r"(\d{1,9}(?:[.,]\d+)?) ?([a-z]*) ?"
    terms = re.findall(term, cell.lower()) if re.fullmatch(f"({term}){{1,3}}", cell.lower()) else []
    stated = next(filter(None, map(_unit, re.findall("[a-z]+", heading.lower()))), 0)
    units = [_unit(word) if word else stated for _, word in terms]
    if not terms or not all(units):
        why = "is no duration such as 90 min or 1:30; a plain number needs a unit in its heading"
        raise Unreadable("bad_time", f"{quoted(cell)} {why}")
    sizes = (float(number.replace(",", ".")) for number, _ in terms)
    total = sum(size * unit for size, unit in zip(sizes, units, strict=True))
    return int(min(total, 36_500 * _DAY))


def _unit(word: str) -> int:
    return next((unit for spellings, unit in _UNITS.items() if re.fullmatch(spellings, word)), 0)
