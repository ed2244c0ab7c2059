"""The part that each column of a table plays: time, key, variable, or none."""

import difflib
import re
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from msgspec import Struct

from stream_tme.rows import names as naming
from stream_tme.rows.block import quoted
from stream_tme.rows.envelopes.scopes import scope_of
from stream_tme.rows.numbers import ANY_UNIT, DecimalMark, Numbers
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.cells import as_labels
from stream_tme_connectors.files.columns.profile import Column
from stream_tme_connectors.files.columns.table import Table
from stream_tme_connectors.files.columns.timing import (
    Timing,
    find_time_columns,
    is_epoch,
    settle_order,
    stated_order,
)
from stream_tme_connectors.files.columns.zones import stated_zone
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.summary.opening import entry, listed

IGNORED = "--ignore"
TEXT = "text"
IDENTIFIER = "an identifier"

_ROWS_TO_TELL_A_COUNTER = 12
_COUNTS = re.compile(r"#|n|no\.?|nr\.?|i|idx|index|level_0|line|obs|sample|step|tick|reading|scan")
_COUNTS_TIME = re.compile(r"time|second|minute|hour|elapsed|\bdays?\b")


class Roles(Struct):
    """`variables` maps the name that a variable gets to its column."""

    timing: Timing
    key: Column | None
    name: Column | None
    variables: dict[str, Column] = {}
    left_out: list[tuple[Column, str]] = []


def assign_roles(
    table: Table, columns: list[Column], settings: Settings, options: FileOptions
) -> Roles:
    by_name = {column.name: column for column in columns}
    names = list(by_name)

    def required(wanted: str | None, flag: str) -> Column | None:
        if wanted and (found := naming.find(wanted, names)) is None:
            raise no_such_field(wanted, flag, names)
        return by_name[found] if wanted and found else None

    key, name = required(settings.key_field, "--key"), required(settings.name, "--name")
    values = [
        by_name[x] for x in naming.find_one_or_two(settings.value or "", names) if settings.value
    ]
    if settings.value and not values:
        raise no_such_field(settings.value, "--value", names)
    ignored = naming.find_all(settings.ignore, names)
    kept = {
        column.name
        for each in (*options.keep, *settings.keep)
        if (column := required(each, "--keep"))
    }
    special = {column.name for column in (key, name, *values) if column}
    for value in values:
        value.numbers = Numbers(settings.missing, ".", ANY_UNIT)
    _settle_decimal_marks(values or columns, ignored, table, settings, options)

    free = [column for column in columns if column.name not in special | ignored | kept]
    roles = Roles(_timing(table, by_name, free, settings), key, name)
    special |= {column.name for column in roles.timing.columns}
    roles.variables |= {value.name: value for value in values}
    scope = scope_of(names)
    named = (
        naming.select(settings.fields, names)
        if settings.fields
        else {x: x for x in names if scope.has(x)}
    )
    for column in (each for each in columns if each.name not in special):
        if column.name in ignored:
            roles.left_out.append((column, IGNORED))
        elif _is_array_number(column, roles.timing):
            roles.left_out.append((column, IDENTIFIER))
        elif values or column.name not in named:
            roles.left_out.append((column, "not --value" if values else "not among --fields"))
        elif why := _why_no_variable(column, key, is_kept=column.name in kept):
            roles.left_out.append((column, why))
        else:
            roles.variables[named[column.name]] = column
    return roles


def unknown_ignored(settings: Settings, names: Sequence[str]) -> list[str]:
    """Only warnings, since one list may serve many files."""
    unknown = [each for each in settings.ignore if not naming.find_all([each], names)]
    return [entry("Warning", str(no_such_field(each, "--ignore", names))) for each in unknown]


def no_such_field(wanted: str, flag: str, names: Sequence[str]) -> UserError:
    near = difflib.get_close_matches(wanted, names, 1)
    hint = f"did you mean {quoted(near[0])}?" if near else f"it has {listed(names)}"
    return UserError(f"it has no field named {quoted(wanted)} ({flag}); {hint}")


def _timing(
    table: Table, by_name: dict[str, Column], free: list[Column], settings: Settings
) -> Timing:
    if not settings.time:
        columns = find_time_columns(free)
    elif not (
        columns := [by_name[x] for x in naming.find_one_or_two(settings.time, list(by_name))]
    ):
        raise no_such_field(settings.time, "--time", list(by_name))
    if not columns:
        return Timing(columns, settings)
    order = settings.date_order or settle_order(
        columns[0], table.look_ahead(), stated_order(table.preamble)
    )
    zone = settings.timezone
    if zone == "UTC" and not is_epoch(columns[0]):
        places = [column.index for column in columns]
        aligned = [cells for cells in table.preamble if len(cells) == len(by_name)]
        headings = [x.name for x in columns] + [cells[i] for cells in aligned[-3:] for i in places]
        zone = stated_zone(headings, table.preamble) or zone
    return Timing(columns, settings, order, zone)


def _settle_decimal_marks(
    columns: list[Column], ignored: set[str], table: Table, settings: Settings, options: FileOptions
) -> None:
    """A column speaks for itself if it can, else the rest of the table speaks for it."""
    numeric = [x for x in columns if x.kind in ("number", "missing") and x.name not in ignored]
    evidence = [{} if options.decimal else column.decimal_marks() for column in numeric]
    marks: list[DecimalMark] = [".", ","]
    spoken = [mark for mark in marks if any(mark in each for each in evidence)]
    usual = options.decimal or (spoken[0] if len(spoken) == 1 else None)
    if usual is None:
        for column, said in zip(numeric, evidence, strict=True):
            if said.keys() == {"either"}:
                usual = _mark_of_doubtful(column, said["either"], table.delimiter)
    reader = cache(partial(Numbers, settings.missing))
    for column, said in zip(numeric, evidence, strict=True):
        column.numbers = reader(next((x for x in marks if x in said), usual), column.numbers.unit)


def _mark_of_doubtful(column: Column, cell: str, delimiter: str | None) -> DecimalMark:
    """For a column whose only marks are as in 1,234 or 1.234."""
    has_bare_numbers = any(each.lstrip("-").isdigit() for each in column.cells)
    if delimiter == ";" and not has_bare_numbers:
        return "," if "," in cell else "."
    if delimiter != ";" and "." in cell:
        return "."
    raise UserError(
        f"{quoted(column.name)} has {quoted(cell)}, where the mark may be decimal or divide"
        " thousands: say which is the decimal mark with --decimal point or --decimal comma"
    )


def _why_no_variable(column: Column, key: Column | None, *, is_kept: bool) -> str | None:
    if column.kind == "time" or naming.named_as_time([column.name]):
        return "a time"
    if is_kept or column.kind == "missing":
        return None
    if column.kind == "text":
        return TEXT
    if is_epoch(column):
        return "a time"
    if why := _what_it_counts(column, key):
        return why
    return IDENTIFIER if naming.is_identifier(column.name) and column.is_whole else None


def _is_array_number(column: Column, timing: Timing) -> bool:
    """A logger's array file begins each line with the number of its array, before the year."""
    is_first = column.index == 0 and not column.is_named and column.is_whole
    return is_first and timing.has_day_of_year


def _what_it_counts(column: Column, key: Column | None) -> str | None:
    if not column.is_whole or len(column.readings) < 2:
        return None
    name, values = naming.plain(column.name), column.readings
    is_index = column.index == 0 and not column.is_named
    if is_index and column.has_header and len(np.unique(values)) == len(values):
        return "a row counter"
    sequences = [values]
    if key is not None:
        streams = as_labels(key.array)[1][~np.isnan(column.values)]
        sequences.append(values[np.argsort(streams, kind="stable")])
    is_hinted = is_index or bool(_COUNTS.fullmatch(name))
    for steps in map(np.diff, sequences):
        usual = np.median(moves) if len(moves := steps[steps != 0]) > 1 else 0
        if not usual or np.mean((moves if is_hinted else steps) == usual) < 0.9:
            continue
        if _COUNTS_TIME.search(name):
            return "a count of time"
        if abs(usual) == 1 and (is_hinted or len(values) >= _ROWS_TO_TELL_A_COUNTER):
            return "a row counter"
    return None
