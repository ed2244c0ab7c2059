"""Which columns of a table give its times, and how they are to be read."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
from msgspec import Struct

from stream_tme._arrays import Ints
from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Unreadable, quoted
from stream_tme.rows.numbers import Numbers, read_number
from stream_tme.rows.times import AmbiguousDate, DateOrder, TimeReader, is_clock, order_of
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.cells import as_labels, as_text, as_times
from stream_tme_connectors.files.columns.day_of_year import as_stamps, find_day_of_year
from stream_tme_connectors.files.columns.profile import Column
from stream_tme_connectors.files.columns.table import Batch

_CALENDAR = [
    "year|yr|yy|yyyy",
    "month|mo|mm",
    "day|dy|dd",
    "hour|hr|hh",
    "min(ute)?|mn|mm",
    "sec(ond)?|ss",
]
_DAY_AND_MONTH = r"^\D*(?P<date>\d\d?[-/. ]\d\d?[-/. ]\d\d(?:\d\d)?)(?:\D|$)"
_PATTERNS: dict[DateOrder, str] = {
    "day-first": r"\bdd[-/. ]mm[-/. ]yy",
    "month-first": r"\bmm[-/. ]dd[-/. ]yy",
    "year-first": r"\byy[-/. ]mm[-/. ]dd",
}
_YEAR_FIRST = re.compile(r"\D*\d{4}")
_MIDNIGHT = r"[T ]0?0:00(:00(\.0*)?)?$"


class Timing(Struct, frozen=True, dict=True):
    """One column, a date and a time of day, or a year, month, day and so on. Or none."""

    columns: Sequence[Column]
    settings: Settings
    order: DateOrder | None = None
    zone: str = "UTC"

    def read(self, batch: Batch) -> tuple[Ints, dict[int, Unreadable]]:
        if not self.columns:
            return np.full(len(batch), NO_TIME), {}
        reader = TimeReader(self.zone, self.order)
        words = [x for x in self.settings.missing if read_number(x) is None]
        return as_times(self._joined(batch), self._hint, reader, Numbers(words))

    @property
    def remarks(self) -> list[str]:
        """How times were read, where there was a choice."""
        if len(self.columns) != 1 or (column := self.columns[0]).kind != "number":
            stated = [f"in {self.zone} as it states"] if self.zone != self.settings.timezone else []
            return [*filter(None, [self.order]), *stated]
        if _is_spreadsheet_days(column):
            return ["as a spreadsheet's days"]
        return [] if is_epoch(column) or _is_numbered_date(column) else ["counted from 1970"]

    @cached_property
    def has_day_of_year(self) -> bool:
        return len(self.columns) > 1 and find_day_of_year(self.columns) == list(self.columns)

    @cached_property
    def _hint(self) -> str:
        """The name to read numbers by."""
        column = self.columns[0]
        return "date" if _is_spreadsheet_days(column) or _is_numbered_date(column) else column.name

    def _joined(self, batch: Batch) -> pa.Array:
        arrays = [batch.columns[column.index] for column in self.columns]
        if len(arrays) == 1:
            return arrays[0]
        if self.has_day_of_year:
            return as_stamps(self.columns, batch)
        import pyarrow.compute as pc

        texts = [as_text(array) for array in arrays]
        if len(texts) == 2:
            day = pc.replace_substring_regex(texts[0], _MIDNIGHT, "")
            clock = texts[1]
            if pattern := _clock_pattern(self.columns[1]):
                digits = pc.utf8_lpad(clock, 6, "0")
                clock = pc.replace_substring_regex(digits, r"^(\d\d)(\d\d)(\d\d)$", pattern)
            return pc.binary_join_element_wise(day, clock, " ")
        parts = [pc.utf8_lpad(pc.replace_substring_regex(x, r"\.0*$", ""), 2, "0") for x in texts]
        clock = pc.binary_join_element_wise(*[*parts[3:], "00", "00", "00"][:3], ":")
        return pc.binary_join_element_wise(pc.binary_join_element_wise(*parts[:3], "-"), clock, " ")


def find_time_columns(columns: Sequence[Column]) -> list[Column]:
    """Text that reads as a time is preferred to numbers, and a telling name to none."""
    by_name = {column.name: column for column in columns if column.cells}
    named = [by_name[name] for name in naming.named_as_time(by_name)]
    ranked = named + [x for x in by_name.values() if x.name not in {y.name for y in named}]
    dated = [x for x in ranked if x.time_form in ("stamp", "date") or _is_numbered_date(x)]
    epochs = [x for x in ranked if is_epoch(x)]
    clocks = [x for x in ranked if x.kind == "time" and all(map(is_clock, x.cells))]
    if epochs and epochs[0] in named[:1]:
        return epochs[:1]
    for day in dated:
        numbered = (x for x in ranked if x is not day and _clock_pattern(x))
        clock = next((x for x in clocks if x is not day), None) or next(numbered, None)
        if clock and _has_days_only(day):
            return [day, clock]
        if day.time_form == "stamp" or not epochs:
            return [day]
    in_parts = _calendar(columns) or find_day_of_year(columns)
    return epochs[:1] or in_parts or clocks[:1] or named[:1] or _elapsed(columns)


def is_epoch(column: Column) -> bool:
    is_named_so = bool(naming.named_as_time([column.name]))
    may_be = column.index == 0 or not column.is_named or naming.may_be_time(column.name)
    if not (is_named_so or may_be) or column.kind != "number" or not len(column.readings):
        return False
    # The unit may change along the way, so that the median is in none.
    spread = column.readings[:: max(len(column.readings) // 100, 1)].tolist()
    is_large = 2 * sum(map(naming.looks_like_epoch, spread)) > len(spread)
    return is_large and (is_named_so or _is_sorted(column))


def stated_order(preamble: Sequence[Sequence[str]]) -> DateOrder | None:
    """From a pattern such as DD.MM.YYYY above the rows."""
    text = " ".join(cell for cells in preamble for cell in cells[:3]).lower()
    found = [order for order, pattern in _PATTERNS.items() if re.search(pattern, text)]
    return found[0] if len(found) == 1 else None


def settle_order(
    column: Column, batches: Iterable[Batch], stated: DateOrder | None
) -> DateOrder | None:
    """Day or month first, from the first date in the file that can be read in only one way."""
    if column.kind != "time" or all(_YEAR_FIRST.match(cell) for cell in column.cells):
        return None
    import pyarrow.compute as pc

    doubt = None
    for batch in batches:
        found = pc.extract_regex(as_text(batch.columns[column.index]), _DAY_AND_MONTH).drop_null()
        dates = as_labels(found.field("date"))[0]
        # A spreadsheet may have rewritten the dates below a pattern, so they have the last word.
        if stated and (stated == "year-first" or {*map(order_of, dates)} <= {stated, None}):
            return stated
        if _may_be_year_first(dates):
            raise UserError(
                f"the date {quoted(dates[0])} seems to have its year first: add --date-order"
                " year-first, or if it has not, day-first or month-first"
            )
        orders = {order: date for date in dates if (order := order_of(date))}
        if len(orders) == 2:
            raise UserError(
                f"{quoted(column.name)} has both {' and '.join(orders.values())}: say which"
                " kind is right with --date-order day-first or --date-order month-first"
            )
        if orders:
            return next(iter(orders))
        if not dates or "." in dates[0]:
            return None if doubt is None else "day-first"
        doubt = doubt or next((x for x in dates if len(set(_numbers_in(x)[:2])) == 2), None)
    if doubt:
        raise UserError(str(AmbiguousDate(doubt)))
    return None


def runs_backwards(times: Ints) -> bool:
    """Whether rows are sorted newest first."""
    known = times[times != NO_TIME]
    back, forth = (known[1:] < known[:-1]).sum(), (known[1:] > known[:-1]).sum()
    return bool(back >= 2 and back > 9 * forth)


def _numbers_in(text: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", text)]


def _may_be_year_first(dates: list[str]) -> bool:
    """Whether the last part of dates such as 24-01-31 changes as only a day does."""
    parts = np.array([_numbers_in(date) for date in dates]).reshape(-1, 3)
    changes = (np.diff(parts, axis=0) != 0).sum(axis=0)
    return bool(len(parts) > 1 and parts[:, 2].max() <= 31 and changes[2] > 2 * changes[:2].max())


def _is_sorted(column: Column) -> bool:
    steps = np.diff(column.readings)
    fewer, more = sorted([(steps > 0).sum(), (steps < 0).sum()])
    return bool(more > 9 * fewer)


def _is_numbered_date(column: Column) -> bool:
    """As in 20240131, under the name of a date or under none."""
    is_candidate = "date" in column.name.lower() or (column.index == 0 and not column.is_named)
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?"
    return is_candidate and all(re.fullmatch(pattern, cell) for cell in column.cells)


def _is_spreadsheet_days(column: Column) -> bool:
    """As in 45361.0625, where every fraction is a whole number of seconds."""
    if column.kind != "number" or not len(days := column.readings):
        return False
    if not 25_000 < days.min() <= days.max() < 75_000 or (days == days.round(3)).all():
        return False
    return bool(np.abs(days * 86400 - (days * 86400).round()).max() < 0.1)


def _has_days_only(column: Column) -> bool:
    return column.time_form != "stamp" or all(re.search(_MIDNIGHT, x) for x in column.cells)


def _calendar(columns: Sequence[Column]) -> list[Column]:
    found: list[Column] = []
    for pattern in _CALENDAR:
        named = (x for x in columns if re.fullmatch(pattern, naming.plain(x.name)))
        if (column := next((x for x in named if x.is_whole and x not in found), None)) is None:
            break
        found.append(column)
    return found if len(found) >= 3 and found[0].readings.min() > 1000 else []


def _clock_pattern(column: Column) -> str | None:
    """For a time of day as a whole number, how to rewrite its digits: an hour, or 93000."""
    is_hour = re.fullmatch(_CALENDAR[3], naming.plain(column.name))
    if not (is_hour or naming.named_as_time([column.name])):
        return None
    if column.kind != "number" or not column.is_whole or column.readings.min() < 0:
        return None
    values = column.readings
    if is_hour:
        return r"\3:00" if values.max() <= 24 else None
    if (values % 100).max() > 59:
        return None
    if 24 < values.max() <= 2400:
        return r"\2:\3"
    return r"\1:\2:\3" if 2400 < values.max() <= 240000 else None


def _elapsed(columns: Sequence[Column]) -> list[Column]:
    """A first column that rises under a name such as "t", or in even fractions under any."""
    if not columns or (column := columns[0]).kind != "number" or not _is_sorted(column):
        return []
    steps = np.diff(column.readings)
    is_even = len(steps) > 10 and not column.is_whole and np.ptp(steps) < 1e-6 * steps[0]
    is_named = re.fullmatch(r"t|ts|secs?|seconds|elapsed|t[ _]?[(\[]?m?s[)\]]?", column.name)
    return [column] if is_even or is_named else []
