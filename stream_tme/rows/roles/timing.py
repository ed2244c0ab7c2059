"""The fields that give a stream's times, and how their cells are put together."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.rows.block import NO_TIME, Unreadable, quoted
from stream_tme.rows.columns import Columns, label_of
from stream_tme.rows.numbers import read_number
from stream_tme.rows.times import DateOrder, TimeReader, is_clock, start_of

MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0*)?)?$")
_SECONDS = {"doy": 86400, "hour": 3600, "minute": 60, "second": 1}
_CLOCKS = TimeReader("UTC", None)


@dataclass(frozen=True)
class Timing:
    """`parts` says what each field holds: "text" for a time or a piece of one as people write it;
    else "year", "month", "day", "doy", "hour", "minute", "second", "hhmm", "hhmmss", or "" for one
    that only repeats the others. `hint` is the name to read a lone number by.
    """

    fields: tuple[str, ...]
    parts: tuple[str, ...]
    hint: str = ""
    order: DateOrder | None = None

    def read(self, columns: Columns) -> tuple[Ints, dict[int, Unreadable]]:
        """Nanoseconds, and what is wrong with each row that has none though it is filled in."""
        reader, is_missing = columns.spelling.times(self.order), columns.spelling.is_missing
        if len(self.fields) > 1:
            cells = list(zip(*map(columns.cells, self.fields), strict=True))
        elif (quick := columns.instants(self.fields[0], reader, self.hint)) is not None:
            return quick, {}
        else:
            cells = columns.cells(self.fields[0])
        times, faults = dict.fromkeys(cells, NO_TIME), {}
        for cell in times:
            try:
                whole = self._joined(cell, reader) if type(cell) is tuple else cell
                times[cell] = reader.read(whole, self.hint)
            except Unreadable as fault:
                if not is_missing(cell[0] if type(cell) is tuple else cell):
                    faults[cell] = fault.with_traceback(None)
        at_fault = {row: faults[x] for row, x in enumerate(cells) if x in faults} if faults else {}
        return np.array([times[cell] for cell in cells], np.int64), at_fault

    def _joined(self, cells: tuple[Any, ...], reader: TimeReader) -> str:
        texts = list(map(label_of, cells))
        if reader.pattern:
            return " ".join(texts)
        if self.parts[0] == "text":
            texts[0] = MIDNIGHT.sub("", texts[0])
            if set(self.parts) == {"text"}:
                return " ".join(map(start_of, texts)).strip()
        try:
            clock = sum(map(_seconds, self.parts, texts))
            if self.parts[0] == "text":
                return f"{texts[0]} {clock // 3600:.0f}:{clock // 60 % 60:02.0f}:{clock % 60:06.3f}"
            by_part = dict(zip(self.parts, texts, strict=True))
            year, month, day = (int(float(by_part.get(x, 1))) for x in ("year", "month", "day"))
            year += 0 if year > 99 else 2000 if year < 69 else 1900
            # A fraction of a day is rarely written to better than a second.
            since = timedelta(seconds=round(clock, 0 if self.parts[-1] == "doy" else 6))
            return (datetime(year, month, day) + since).isoformat()
        except (ValueError, TypeError, OverflowError):
            raise Unreadable("bad_time", f"{quoted(', '.join(texts))} is not a time") from None


def _seconds(part: str, text: str) -> float:
    """What a cell adds to the start of its day, or of its year."""
    if part in ("hhmm", "hhmmss") and is_clock(text):
        return _CLOCKS.read(text) / 1e9
    if part in ("text", "", "year", "month", "day"):
        return 0
    if (number := read_number(text)) is None or number < 0:
        raise ValueError
    if part in _SECONDS:
        if number > (366.99 if part == "doy" else 24 if part == "hour" else 60):
            raise ValueError
        return (number - (part == "doy")) * _SECONDS[part]
    minutes, second = divmod(number, 100) if part == "hhmmss" else (number, 0)
    if max(minutes % 100, second) >= 60 or minutes > 2400:
        raise ValueError
    return minutes // 100 * 3600 + minutes % 100 * 60 + second
