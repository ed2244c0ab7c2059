"""What only a file can show of how its cells are written: decimal marks, and the order of dates."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from stream_tme.rows.block import quoted
from stream_tme.rows.numbers import DecimalMark, decimal_mark_of
from stream_tme.rows.roles.sample import Sample
from stream_tme.rows.times import AmbiguousDate, DateOrder, order_of
from stream_tme_connectors.errors import UserError

_CELLS_THAT_SETTLE_A_MARK = 9
_DAY_AND_MONTH = re.compile(r"\D*(\d\d?)[-/. ](\d\d?)[-/. ](\d\d(?:\d\d)?)(?!\d)")
_PATTERNS: dict[DateOrder, str] = {
    "day-first": r"\bdd[-/. ]mm[-/. ]yy|^mtu \(",
    "month-first": r"\bmm[-/. ]dd[-/. ]yy|^\(pdh-[ct]sv",
    "year-first": r"\byy[-/. ]mm[-/. ]dd",
}


class UnknownDateOrder(UserError):
    """Another file of the same input may settle it."""


def decimal_marks(samples: Sequence[Sample], delimiter: str | None) -> list[DecimalMark | None]:
    """A column speaks for itself if it can, else the rest of the table speaks for it."""
    evidence = list(map(_evidence, samples))
    spoken = {mark for mark, _ in evidence if mark}
    usual = spoken.pop() if len(spoken) == 1 else None
    for sample, (mark, cell) in zip(samples, evidence, strict=True) if usual is None else ():
        if cell and not mark:
            usual = _mark_of_doubtful(sample, cell, delimiter)
    return [mark or usual for mark, _ in evidence]


def date_order(
    batches: Iterable[Sequence[object]], above: Sequence[Sequence[str]], known: DateOrder | None
) -> DateOrder | None:
    """From a pattern such as DD.MM.YYYY `above` the rows, or the first date with one reading."""
    cells = [cell.lower() for line in above for cell in line[:3]]
    found = [x for x, pattern in _PATTERNS.items() if any(re.search(pattern, y) for y in cells)]
    stated, doubt = found[0] if len(found) == 1 else None, None
    for batch in batches:
        matches = (_DAY_AND_MONTH.match(x) for x in batch if isinstance(x, str))
        dates = {match[0]: list(map(int, match.groups())) for match in matches if match}
        orders = {order: date for date in dates if (order := order_of(date))}
        # A spreadsheet may have rewritten the dates below a pattern, so they have the last word.
        if dates and stated and (stated == "year-first" or orders.keys() <= {stated}):
            return stated
        if _may_be_year_first(list(dates.values())):
            raise UserError(
                f"the date {quoted(next(iter(dates)))} seems to have its year first: add"
                " --date-order year-first, or if it has not, day-first or month-first"
            )
        if len(orders) == 2:
            raise UserError(
                f"it has both {' and '.join(orders.values())}: say which kind of date"
                " is right with --date-order day-first or --date-order month-first"
            )
        if orders or not dates or "." in next(iter(dates)):
            return next(iter(orders), None if doubt is None else "day-first")
        doubt = doubt or next((date for date, parts in dates.items() if parts[0] != parts[1]), None)
    if doubt and not known:
        raise UnknownDateOrder(str(AmbiguousDate(doubt)))
    return known if doubt else None


def _evidence(sample: Sample) -> tuple[DecimalMark | None, str | None]:
    """The mark that its cells speak for, or else one of them that can be read in two ways."""
    for cells in (sample.cells, None):
        cells = sample.columns.cells(sample.field) if cells is None else cells
        marked = [x for x in cells if type(x) is str and ("," in x or "." in x)]
        marks = (mark for mark in map(decimal_mark_of, marked) if mark in (".", ","))
        if counts := Counter(islice(marks, _CELLS_THAT_SETTLE_A_MARK)):
            return "," if counts[","] >= counts["."] else ".", None
    return None, next((cell for cell in marked if decimal_mark_of(cell) == "either"), None)


def _mark_of_doubtful(sample: Sample, cell: str, delimiter: str | None) -> DecimalMark:
    """For a column whose only marks are as in 1,234 or 1.234."""
    has_bare_numbers = any(each.lstrip("-").isdigit() for each in sample.cells)
    if delimiter == ";" and not has_bare_numbers:
        return "," if "," in cell else "."
    if delimiter != ";" and "." in cell:
        return "."
    raise UserError(
        f"{quoted(sample.field)} has {quoted(cell)}, where the mark may be decimal or divide"
        " thousands: say which is the decimal mark with --decimal point or --decimal comma"
    )


def _may_be_year_first(dates: list[list[int]]) -> bool:
    """Whether the last part of dates such as 24-01-31 changes as only a day does."""
    parts = np.array(dates).reshape(-1, 3)
    changes = (np.diff(parts, axis=0) != 0).sum(axis=0)
    return bool(len(parts) > 1 and parts[:, 2].max() <= 31 and changes[2] > 2 * changes[:2].max())
