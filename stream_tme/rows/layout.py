"""The part that each field of a record plays, worked out once for each set of field names."""

import math
import struct
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import msgspec

from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Unreadable, quoted
from stream_tme.rows.documents import Fields
from stream_tme.rows.envelopes.scopes import Scope, scope_of
from stream_tme.rows.numbers import ANY_UNIT, Numbers
from stream_tme.rows.quotes import mid_price
from stream_tme.rows.shortcut import Shortcut
from stream_tme.rows.times import TimeReader, form_of, is_clock
from stream_tme.rows.units import unit_of
from stream_tme.settings import Settings

_FLOATS = tuple[float, ...]
_LONGEST_HALF_OF_A_TIME = 18


class Layout:
    """Reads the documents that have these fields in this order.

    `names` are the fields that may be variables. Which of them hold text is up to each document.
    """

    def __init__(self, fields: tuple[str, ...], settings: Settings) -> None:
        if len(longest := max(fields, key=len, default="")) > naming.LONGEST_NAME:
            raise Unreadable("limit", f"the name {quoted(longest)} is too long")
        self.fields = fields
        self._settings = settings
        self._numbers = Numbers(settings.missing)
        self._long_values = Numbers(settings.missing, unit=ANY_UNIT)
        self._times = TimeReader(settings.timezone, settings.date_order)
        scope = self._scope = scope_of(fields)
        inside = [field for field in fields if scope.has(field)]
        self.key, self.name = (
            (naming.find(wanted, inside) or naming.find(wanted, fields)) if wanted else None
            for wanted in (settings.key_field, settings.name)
        )
        self.values = _one_or_two(settings.value, inside, fields)
        self.device = scope.device
        self.is_plain = scope == Scope()
        taken = naming.find_all(settings.ignore, fields) | {self.key, self.name, *self.values}
        self.series = [field for field in scope.series if field not in taken]
        self._envelope_times = [field for field in scope.times if field not in taken]
        self._free = [x for x in (inside if scope.times else fields) if x not in taken]
        self._given_time = _one_or_two(settings.time, inside, fields)
        self._named_times = naming.named_as_time(self._free)
        taken |= {*self._given_time, *self._named_times}

        named = (
            naming.select(settings.fields, fields) if settings.fields else {x: x for x in inside}
        )
        self.sources = [x for x in fields if x in named and x not in taken]
        self.names = tuple(named[source] for source in self.sources)
        self._pick = _picker(self.sources)
        self._pack = struct.Struct(f"{len(self.names)}d").pack
        self._identifiers = {i for i, x in enumerate(self.sources) if naming.is_identifier(x)}
        self._maybe_times = {i for i, x in enumerate(self.sources) if naming.may_be_time(x)}
        self._may_be_labels = sorted(self._identifiers | self._maybe_times)
        self._unusual = self._may_be_labels
        self._shortcut: tuple[tuple[str, ...], Shortcut | None, list[int]] | None = None

    def key_of(self, fields: Fields) -> str | None:
        """Raises `Unreadable` for a record that only says that a row is gone."""
        if (deletion := self._scope.deletion) and fields.get(deletion[0]) in deletion[1]:
            raise Unreadable("empty", "it tells of a deletion, and holds no new row")
        return None if self.key is None else _label(fields[self.key], self.key)

    def device_of(self, fields: Fields) -> str | None:
        return None if self.device is None else _label(fields.get(self.device), self.device)

    def series_of(self, fields: Fields) -> str:
        if not self.series:
            return ""
        series = ".".join([_label(fields.get(name), name) or "" for name in self.series])
        return _label(series, "its tags") or ""

    def time_of(self, fields: Fields) -> tuple[int | None, Sequence[str]]:
        """Nanoseconds, and the fields that gave them. None if the document says nothing of time."""
        sources = self._given_time if self._settings.time else self._find_time(fields)
        if not sources:
            return None, sources
        value = fields[sources[0]]
        if value is None or (type(value) is str and self._numbers.is_missing(value)):
            return NO_TIME, sources
        if len(sources) == 2:
            value = f"{value} {fields[sources[1]]}"
        return self._times.read(value, sources[0]), sources

    def row_of(self, fields: Fields, time_fields: Sequence[str]) -> tuple[bytes, dict[str, str]]:
        """The packed values of `names`, and the text of those that are not numbers."""
        cells = self._pick(fields)
        row: Sequence[Any]
        texts: dict[str, str] = {}
        try:
            row = msgspec.convert(self._tamed(cells, self._unusual, time_fields, texts), _FLOATS)
        except msgspec.ValidationError:
            # Only for speed: the next document will likely have its text in the same places.
            others = (i for i, cell in enumerate(cells) if type(cell) is not float)
            self._unusual = sorted({*self._may_be_labels, *others})
            row = self._tamed(cells, self._unusual, time_fields, texts := {})
        if len(texts) == len(cells) and not self._has_readings(texts):
            raise Unreadable("empty", self._why_no_numbers(texts))
        return self._pack(*row), texts

    def quick_row_of(
        self, cells: Sequence[Any], time_fields: Sequence[str]
    ) -> tuple[bytes, dict[str, str]]:
        """As `row_of`, for the cells that the latest shortcut read."""
        assert self._shortcut is not None
        texts: dict[str, str] = {}
        return self._pack(*self._tamed(cells, self._shortcut[2], time_fields, texts)), texts

    def shortcut(self, text_names: tuple[str, ...]) -> Shortcut | None:
        """For the documents that have text in these fields. None if a name needs escaping."""
        if self._shortcut is None or self._shortcut[0] != text_names:
            texts = (i for i, name in enumerate(self.names) if name in text_names)
            unusual = sorted({*self._may_be_labels, *texts})
            numeric = set(self.sources) - {self.sources[i] for i in unusual}
            others = sorted(set(self.fields) - set(self.sources))
            is_plain = all(x.isprintable() and '"' not in x and "\\" not in x for x in self.fields)
            shortcut = Shortcut(self.sources, others, numeric) if is_plain else None
            self._shortcut = text_names, shortcut, unusual
        return self._shortcut[1]

    def reading_of(self, fields: Fields) -> tuple[str, float]:
        """The name and value of a long record."""
        name = None if self.name is None else _label(fields[self.name], self.name)
        if name is None:
            raise Unreadable("malformed", f"it has no {quoted(self._settings.name)} (--name)")
        if not self.values:
            raise Unreadable("malformed", f"it has no {quoted(self._settings.value)} (--value)")
        value = self._long_value(fields, self.values[0])
        if len(self.values) == 2:
            value = mid_price(value, self._long_value(fields, self.values[1]))
        return name, value

    def _long_value(self, fields: Fields, field: str) -> float:
        if (value := self._number(fields[field])) is None:
            text = _text(fields[field])
            if (value := self._long_values.read(text)) is None:
                raise Unreadable("bad_value", why_not_a_number(field, text))
        return value

    def _tamed(
        self, cells: Sequence[Any], unusual: list[int], times: Sequence[str], texts: dict[str, str]
    ) -> Sequence[Any]:
        """The cells with the `unusual` ones as floats. Those that are text go into `texts`."""
        if unusual:
            cells = list(cells)
            for i in unusual:
                cell = cells[i]
                number = self._number(cell)
                if number is None or (i in self._may_be_labels and self._is_label(i, cell, times)):
                    texts[self.names[i]], number = _text(cell), math.nan
                cells[i] = number
        return cells

    def _number(self, cell: object) -> float | None:
        if type(cell) is str:
            return self._numbers.read(cell)
        if type(cell) is int:
            return float(cell) if cell.bit_length() < 1024 else math.inf
        if cell is None:
            return math.nan
        return cell if type(cell) is float else None

    def _is_label(self, column: int, cell: object, time_fields: Sequence[str]) -> bool:
        """Whether a number identifies or dates its record, and so measures nothing."""
        if self.sources[column] in time_fields:
            return True
        if type(cell) is str and cell.isascii() and cell.isdigit():
            cell = int(cell)
        return type(cell) is int and (column in self._identifiers or naming.looks_like_epoch(cell))

    def _has_readings(self, texts: dict[str, str]) -> bool:
        return reads_units(self._settings) and any(map(unit_of, texts.values()))

    def _find_time(self, fields: Fields) -> Sequence[str]:
        found = self._own_time(fields)
        if not self._envelope_times or (found and naming.is_timelike(fields[found[0]])):
            return found
        return [name for name in self._envelope_times if fields.get(name)][:1]

    def _own_time(self, fields: Fields) -> Sequence[str]:
        if self._named_times:
            value = fields[self._named_times[0]]
            if type(value) is not str or len(value) > _LONGEST_HALF_OF_A_TIME:
                return self._named_times[:1]
            if form_of(value) == "stamp":
                return self._named_times[:1]
            return self._date_and_clock(fields) or self._named_times[:1]
        for i in self._may_be_labels:
            value = fields[source := self.sources[i]]
            if i in self._maybe_times and naming.is_timelike(value):
                return [source]
        stamps = (
            x for x in self._free if type(fields.get(x)) is str and form_of(fields[x]) == "stamp"
        )
        return [stamp] if (stamp := next(stamps, None)) else self._date_and_clock(fields)

    def _date_and_clock(self, fields: Fields) -> list[str]:
        texts = [x for x in self._named_times + self._free if type(fields.get(x)) is str]
        dates = [x for x in texts if form_of(fields[x]) == "date"]
        pairs = ([day, x] for day in dates[:2] for x in texts if x != day and is_clock(fields[x]))
        return next(pairs, [])

    def _why_no_numbers(self, texts: dict[str, str]) -> str:
        if self._settings.fields and not texts:
            return f"it has no object named {quoted(self._settings.fields)} (--fields)"
        if self.device and not texts:
            return "it has no decoded payload: give its device a payload formatter"
        return "it holds no numbers"


def reads_units(settings: Settings) -> bool:
    """Whether words for states, and text with a unit, are readings. Among prices they are not."""
    return settings.transform != "log-return" and settings.preset != "returns"


def why_not_a_number(name: str, text: str) -> str:
    return (
        f"{quoted(name)} is {quoted(text)}, which is not a number;"
        " if that means no reading, name it with --missing"
    )


def _one_or_two(wanted: str | None, inside: Sequence[str], fields: Sequence[str]) -> list[str]:
    if not wanted:
        return []
    return naming.find_one_or_two(wanted, inside) or naming.find_one_or_two(wanted, fields)


def _picker(sources: list[str]) -> Callable[[Fields], Sequence[Any]]:
    if len(sources) > 1:
        return itemgetter(*sources)
    return lambda fields: [fields[source] for source in sources]


def _label(value: object, field: str) -> str | None:
    """A key or a variable's name. The number 7 and the text "7" are the same one."""
    if value is None:
        return None
    if type(value) is float and value.is_integer():
        value = int(value)
    if len(text := _text(value).strip()) > naming.LONGEST_NAME:
        raise Unreadable("limit", f"{quoted(field)} has over {naming.LONGEST_NAME} characters")
    return text or None


def _text(value: object) -> str:
    return str(value).lower() if type(value) is bool else str(value)
