"""What every format decodes to: records with the same fields, seen by column."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import msgspec
import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.rows.block import Unreadable
from stream_tme.rows.layout import Layout
from stream_tme.rows.numbers import DecimalMark, Numbers
from stream_tme.rows.times import DateOrder, TimeReader
from stream_tme.settings import Settings

Texts = list[str | None]

_ROWS_WORTH_NUMPY = 10
_FIRST_EPOCHS = (10**9, 10**12, 10**15, 10**18)
_ISO_IN_UTC = re.compile(r"(?:(?:19|20)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?Z\n)++", re.ASCII)


class Spelling:
    """How cells are written. A file may say more of that than the settings do."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.decimals: dict[str, DecimalMark | None] = {}
        self.order: DateOrder | None = settings.date_order
        self.zone = settings.timezone
        self.has_days_from_1904 = False
        self._numbers = cache(partial(Numbers, settings.missing))
        self._times = cache(TimeReader)
        self._is_missing = self.numbers().is_missing

    def numbers(self, field: str = "", unit: str | None = None) -> Numbers:
        return self._numbers(self.decimals.get(field), unit)

    def times(self, order: DateOrder | None = None) -> TimeReader:
        pattern = self.settings.time_format
        return self._times(self.zone, self.order or order, pattern, self.has_days_from_1904)

    def is_missing(self, cell: object) -> bool:
        return self._is_missing(cell) if type(cell) is str else cell is None


class Columns(ABC):
    """A cell is text, a number, a truth value or None. A format may know quicker ways to read."""

    layout: Layout
    spelling: Spelling
    series = ""
    """The measurement and tags that the fields come under."""
    is_stamped = False
    """Whether a broker has dated the records."""
    streams: Ints | None = None
    """A number for each row's stream, if there may be several."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def cells(self, field: str, step: int = 1) -> list[Any]: ...

    def labels(self, field: str) -> list[str]:
        return list(map(label_of, self.cells(field)))

    def distinct(self, field: str) -> Iterable[Any]:
        return dict.fromkeys(self.cells(field))

    def instants(self, field: str, reader: TimeReader, hint: str) -> Ints | None:
        """What `reader` would make of a column, if there is a quicker way to get it."""
        if len(self) < _ROWS_WORTH_NUMPY or reader.pattern:
            return None
        if set(map(type, cells := self.cells(field))) == {int}:
            return _epochs(cells, reader, hint)
        with suppress(TypeError, ValueError):
            if _ISO_IN_UTC.fullmatch(text := "\n".join(cells) + "\n"):
                times = np.array(text.split("Z\n")[:-1], "M8[ns]").view(np.int64)
                return times if len(times) == len(cells) else None
        return None

    def numbers(self, field: str, unit: str | None) -> tuple[Floats, Texts | None]:
        """The values, and if any cell is no number, the text of each that is none."""
        numbers, cells = self.spelling.numbers(field, unit), self.cells(field)
        if numbers.decimal != ",":
            with suppress(msgspec.ValidationError):
                plain = np.array(msgspec.convert(cells, list[float], strict=False))
                return numbers.without_sentinels(plain), None
        read = {x: numbers.read(text_of(x)) for x in {y for y in cells if type(y) in (str, bool)}}
        values = [read[x] if type(x) in (str, bool) else _number(x) for x in cells]
        floats = numbers.without_sentinels(np.array(values, np.float64))
        if None not in values:
            return floats, None
        return floats, [
            text_of(x) if y is None else None for x, y in zip(cells, values, strict=True)
        ]

    def matrix(
        self, fields: Sequence[str], units: Sequence[str | None]
    ) -> tuple[Floats, dict[str, Texts]]:
        """As `numbers`, with a column for each field."""
        columns, texts = np.empty((len(fields), len(self))), {}
        for place, (field, unit) in enumerate(zip(fields, units, strict=True)):
            columns[place], unread = self.numbers(field, unit)
            if unread:
                texts[field] = unread
        return np.ascontiguousarray(columns.T), texts


def _epochs(cells: list[int], reader: TimeReader, hint: str) -> Ints | None:
    """Numbers of these lengths spell no date, so between two that have one unit, all have."""
    low, high = min(cells), max(cells)
    if any(first <= low and high < 10 * first for first in _FIRST_EPOCHS):
        with suppress(Unreadable):
            if (unit := reader.read(low, hint) // low) * high == reader.read(high, hint):
                return np.array(cells, np.int64) * unit
    return None


def text_of(cell: object) -> str:
    return str(cell).lower() if type(cell) is bool else str(cell).strip()


def label_of(cell: object) -> str:
    """A key or a name. The numbers 7 and 7.0 and the text "7" are the same one."""
    if type(cell) is float and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else text_of(cell)


def _number(cell: float | int | None) -> float:
    if type(cell) is int and cell.bit_length() >= 1024:
        return math.inf
    return math.nan if cell is None else cell
