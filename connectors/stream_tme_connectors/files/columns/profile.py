"""What the first rows of a table show about each column."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import pyarrow as pa
from msgspec import Struct

from stream_tme._arrays import Floats
from stream_tme.rows import units
from stream_tme.rows.layout import reads_units
from stream_tme.rows.names import LONGEST_NAME
from stream_tme.rows.numbers import Numbers, decimal_mark_of
from stream_tme.rows.times import TimeForm, form_of, is_clock
from stream_tme.settings import Settings
from stream_tme_connectors.files.columns.cells import as_numbers, as_text
from stream_tme_connectors.files.columns.kernels import call, matches
from stream_tme_connectors.files.columns.kinds import Kind, are_usual_numbers, kind_of
from stream_tme_connectors.files.columns.table import Batch

_CELLS_JUDGED = 10_000
_ROWS_THAT_OFTEN_SUFFICE = 50
_READ_TWO_WAYS = r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$"


class Column(Struct, eq=False, dict=True):
    """`cells` is a spread of its first rows' cells, without the missing ones."""

    index: int
    name: str
    is_named: bool
    has_header: bool
    array: pa.Array
    cells: list[str]
    numbers: Numbers

    @cached_property
    def kind(self) -> Kind:
        if self.numbers.unit is not None or are_usual_numbers(self.cells):
            return "number"
        of_cell = {cell: kind_of(cell) for cell in set(self.cells)}
        kinds = Counter(map(of_cell.__getitem__, self.cells))
        if not kinds:
            return "missing"
        # A sensor that mostly says "Bad" is still a sensor.
        distinct = Counter(of_cell.values())
        if distinct["number"] > 2 * (distinct["text"] + distinct["time"]):
            return "number"
        return max(("number", "time", "text"), key=kinds.__getitem__)

    @cached_property
    def time_form(self) -> TimeForm | None:
        if self.kind != "time":
            return None
        if all(map(is_clock, self.cells)) and any(form_of(x) == "clock" for x in self.cells):
            return "clock"
        forms = Counter(form for form in map(form_of, self.cells) if form)
        return "stamp" if forms["stamp"] else forms.most_common(1)[0][0]

    @cached_property
    def values(self) -> Floats:
        """Row for row, with NaN for what is not a finite number."""
        values = as_numbers(self.array, self.numbers)[0]
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def readings(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def is_whole(self) -> bool:
        first = self.numbers.read(self.cells[0]) if self.cells else None
        # One fraction spares the reading of the rest.
        if first is not None and first % 1 > 0:
            return False
        return bool(len(self.readings)) and bool((self.readings == self.readings.round()).all())

    def decimal_marks(self) -> dict[str, str]:
        """An example for each of ".", "," and "either" that its cells speak for."""
        if not pa.types.is_string(self.array.type):
            return {}
        examples = _marked_cells(self.array)
        marks = [(decimal_mark_of(cell), cell) for cell in examples]
        counts = Counter(mark for mark, _ in marks)
        loser = min(".,", key=counts.__getitem__)  # type: ignore[arg-type]
        return {mark: cell for mark, cell in marks if mark and mark != loser}


def profile(names: list[str], batch: Batch, settings: Settings) -> list[Column]:
    """A blank name becomes x1, x2 and so on by its place, and a second "a" becomes "a (2)"."""
    numbers = Numbers(settings.missing, ".")
    count = max(_CELLS_JUDGED // len(names), 20)
    columns, taken = [], set(names)
    seen: Counter[str] = Counter()
    for index, (given, array) in enumerate(zip(names, batch.columns, strict=True)):
        is_named = bool(given) and not re.fullmatch(r"Unnamed: \d+", given)
        stem = name = given[: LONGEST_NAME - 10] or f"x{index + 1}"
        seen[stem] += 1
        while name in taken and (seen[stem] > 1 or stem != given):
            name = f"{stem} ({max(seen[stem], 2)})"
            seen[stem] += name in taken
        taken.add(name)
        cells = _spread(array, count, numbers)
        unit = _unit(cells, has_states=reads_units(settings))
        reader = numbers if unit is None else Numbers(settings.missing, ".", unit)
        columns.append(Column(index, name, is_named, any(names), array, cells, reader))
    return columns


def _marked_cells(array: pa.Array) -> list[str]:
    """The first few cells with a mark before a digit, and the first that can be read two ways."""
    for cells in (array[:_ROWS_THAT_OFTEN_SUFFICE], array):
        marked = call("filter", cells, matches(cells, r"[.,]\d"))
        doubtful = matches(marked, _READ_TWO_WAYS)
        examples = [
            *call("filter", marked, call("invert", doubtful))[:9].to_pylist(),
            *call("filter", marked, doubtful)[:1].to_pylist(),
        ]
        if len(examples) == 10:
            break
    return examples


def _unit(cells: list[str], *, has_states: bool) -> str | None:
    """The unit in which to read cells that have one. With mixed prefixes, the one with none."""
    worded = [cell for cell in cells if not cell[-1:].isdigit() or "m" in cell]
    if not worded:
        return None
    if has_states and sum(cell.lower() in units.STATES for cell in worded) > 0.9 * len(cells):
        return units.TWO_STATES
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
    if not varies and not any(map(units.unit_of, worded)):
        return None
    base = units.base_of(usual)[1]
    alike = sum(n for unit, n in counts.items() if units.base_of(unit)[1] == base)
    if alike < 0.9 * len(quantities):
        return None
    return base if base in counts else usual


def _spread(array: pa.Array, count: int, numbers: Numbers) -> list[str]:
    text = call("drop_null", as_text(array))
    step = max(len(text) // count, 1)
    spread = call("take", text, pa.array(range(0, len(text), step), pa.int64()))
    cells = [cell for cell in spread.to_pylist() if not numbers.is_missing(cell)]
    if len(cells) < min(count, len(text)) // 2:
        distinct = call("unique", text)[: 2 * count].to_pylist()
        cells += [cell for cell in distinct if not numbers.is_missing(cell)]
    return cells
