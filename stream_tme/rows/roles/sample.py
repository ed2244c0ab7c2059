"""What the first cells of a field show about it."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.rows import units
from stream_tme.rows.columns import Columns, text_of
from stream_tme.rows.names import looks_like_epoch
from stream_tme.rows.numbers import MISSING, read_number
from stream_tme.rows.times import TimeForm, form_of, is_clock
from stream_tme.settings import Settings

Kind = Literal["missing", "number", "time", "text"]

_CELLS_JUDGED = 5000
_UNNAMED = re.compile(r"x\d+|Unnamed: \d+|")
_MANY_DIGITS = re.compile(r"(?<![.,\d])\d{9}|\d[eE]\+?[01]?\d")
_OF_A_STAMP = re.compile(r"time|dat[eu]|stamp", re.I)
_NUMBERED_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?")
is_usual_number = re.compile(r"-?[0-9]{1,18}+(?:\.[0-9]{1,24}+)?+").fullmatch


def kind_of(cell: str, *, units_count: bool = False) -> Kind:
    """With `units_count`, a cell such as "21.5 °C" is a number."""
    if is_usual_number(cell):
        return "number"
    if cell.strip().lower() in MISSING:
        return "missing"
    if read_number(cell, ".") is not None:
        return "number"
    if units_count and units.unit_of(cell) not in (None, units.TWO_STATES):
        return "number"
    return "time" if form_of(cell) else "text"


def reads_states(settings: Settings) -> bool:
    """Whether words such as "on" are readings. Among prices they are not."""
    return settings.transform != "log-return" and settings.preset != "returns"


class Sample:
    """`cells` is a spread of the field's cells as text, without the missing ones."""

    def __init__(self, columns: Columns, field: str) -> None:
        self.columns, self.field = columns, field
        fields, is_missing = columns.layout.fields, columns.spelling.is_missing
        self.is_first = field == fields[0]
        self.is_named = not _UNNAMED.fullmatch(field)
        count = min(max(_CELLS_JUDGED // len(fields), 20), 200)
        step = max(len(columns) // count, 1)
        spread = columns.cells(field, step)
        if type(spread[0] if spread else None) is str and all(
            map(is_usual_number, map(str, spread))
        ):
            self.cells: list[str] = list(map(str, spread))
            self.is_plain = True
        else:
            cells = [x for x in spread if not is_missing(x)]
            if step > 1 and len(cells) < count // 2:
                cells += [x for x in columns.distinct(field) if not is_missing(x)][:count]
            self.cells = list(map(text_of, cells))
            self.is_plain = all(map(is_usual_number, self.cells))
        self._has_commas = columns.spelling.decimals.get(field) == ","

    @cached_property
    def kind(self) -> Kind:
        is_hinted = len(self.cells) > 9 or _OF_A_STAMP.search(self.field) or not self.is_named
        if self.cells and is_hinted and self.mostly(_NUMBERED_STAMP.fullmatch):
            return "time"
        if self.is_plain or self.unit is not None:
            return "number" if self.cells else "missing"
        of_cell = {cell: kind_of(cell) for cell in set(self.cells)}
        kinds, distinct = Counter(map(of_cell.get, self.cells)), Counter(of_cell.values())
        # A sensor that mostly says "Bad" is still a sensor.
        if distinct["number"] > 2 * (distinct["text"] + distinct["time"]):
            return "number"
        return max(("number", "time", "text"), key=kinds.__getitem__)

    @cached_property
    def time_form(self) -> TimeForm | None:
        if self.kind != "time":
            return None
        forms = Counter(filter(None, map(form_of, self.cells)))
        if forms["clock"] and self.mostly(is_clock):
            return "clock"
        return "stamp" if forms["stamp"] or not forms else forms.most_common(1)[0][0]

    @cached_property
    def values(self) -> Floats:
        """Row for row, with NaN for what is no number, or too large to reckon with."""
        values = self.columns.numbers(self.field, self.unit)[0]
        return np.where(np.abs(values) < 1e150, values, np.nan)

    @cached_property
    def readings(self) -> Floats:
        return self.values[~np.isnan(self.values)] if self.kind == "number" else np.empty(0)

    @cached_property
    def is_whole(self) -> bool:
        # One fraction spares the reading of the rest.
        if self.is_plain and self.cells and float(self.cells[0]) % 1 and not self._has_commas:
            return False
        return bool(len(self.readings)) and not (self.readings % 1).any()

    @cached_property
    def is_like_epochs(self) -> bool:
        if not _MANY_DIGITS.search(" ".join(self.cells)):
            return False
        # The unit may change along the way, so that the median is in none.
        spread = self.readings[:: max(len(self.readings) // 100, 1)].tolist()
        return 2 * sum(map(looks_like_epoch, spread)) > len(spread)

    @property
    def is_sorted(self) -> bool:
        return is_sorted(self.readings)

    def mostly(self, holds: Callable[[str], object]) -> bool:
        """A footer or a second header may be among the cells."""
        exceptions = (cell for cell in self.cells if not holds(cell))
        return next(islice(exceptions, len(self.cells) // 6, None), None) is None

    def is_within(self, low: float, high: float) -> bool:
        """Whether nearly all are whole numbers from `low` to `high`."""
        return self.is_whole and is_nearly_all((self.readings >= low) & (self.readings <= high))

    @cached_property
    def unit(self) -> str | None:
        """In which to read cells that have one. With mixed prefixes, the one with none."""
        cells = self.cells
        worded = [] if self.is_plain else [x for x in cells if not x[-1].isdigit() or "m" in x]
        if sum(cell.lower() in units.STATES for cell in worded) > 0.9 * len(cells):
            return units.TWO_STATES if reads_states(self.columns.spelling.settings) else None
        worded = [cell for cell in worded if kind_of(cell) == "text"]
        quantities = [parts for cell in worded if (parts := units.split_unit(cell))]
        if len(quantities) <= len(worded) / 2:
            return None
        counts = Counter(unit for _, unit in quantities)
        [(usual, _)] = counts.most_common(1)
        varies = len({digits for digits, _ in quantities}) > 5
        if len(worded) < len(cells) and units.converted(1, usual, "") is not None:
            return ""
        if not units.is_known(usual):
            is_apart = sum(cell.endswith(" " + usual) for cell in worded) > 0.9 * len(cells)
            return usual if is_apart and varies else None
        base = units.base_of(usual)[1]
        alike = sum(n for unit, n in counts.items() if units.base_of(unit)[1] == base)
        if alike < 0.9 * len(quantities) or not (varies or any(map(units.unit_of, worded))):
            return None
        return base if base in counts else usual


def is_nearly_all(holds: Mask) -> bool:
    return bool(holds.mean() > 0.95)


def is_sorted(values: Floats) -> bool:
    """Whether they move, and nearly always the same way."""
    fewer, more = sorted([(values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()])
    return bool(more > 9 * fewer)
