"""Finds where a table's rows begin, and the names of its columns in the lines above them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce
from itertools import combinations, pairwise
from typing import NamedTuple

from stream_tme.rows.names import named_as_time
from stream_tme.rows.times import form_of
from stream_tme.rows.units import is_known
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.delimited.body import Body, Line, Row
from stream_tme_connectors.files.formats.delimited.dialect import DELIMITERS, SPACES

_LONGEST_SIDE_TABLE = 30
_MOST_LAYERS = 8


class Header(NamedTuple):
    """`names` may be blank or alike. `lines` are those they came from; rows begin at `start`."""

    names: list[str]
    lines: list[int]
    start: int
    optional: int = 0
    """How many of the last cells a row may leave off."""


def find_header(lines: Sequence[Line], body: Body, given: int | None, delimiter: str) -> Header:
    """`given` is the number of the header's line, or 0 for none, if the user knows it."""
    if not body.valued:
        raise UserError("it has no rows of numbers")
    start = _first_row(lines, body, given)
    above = [line for line in lines[:start] if any(line.cells)]
    if given is not None:
        above = [line for line in above if line.number == given]
    else:
        above = above[max((i + 1 for i, x in enumerate(above[:-1]) if body.has(x)), default=0) :]
    fitting = [(line, names) for line in above if (names := _fitted(line, body)) is not None]
    if fitting:
        names, used = _choose(fitting, body)
        return Header(names, used, lines[start].number)
    nearest = next((line for line in reversed(above) if not line.is_comment), None)
    if nearest is None:
        return Header([""] * body.filled, [], lines[start].number)
    count = sum(map(bool, nearest.cells))
    if count > body.width and delimiter != SPACES and _leaves_off_cells(lines[start:], nearest):
        return Header(nearest.cells, [nearest.number], lines[start].number, count - body.width)
    is_split_at_decimals = body.width == 2 and all(map(str.isdigit, body.columns[1]))
    if count > 1 or (delimiter == "," and is_split_at_decimals):
        raise UserError(
            f"rows have {body.filled} cells between {DELIMITERS.get(delimiter, repr(delimiter))},"
            f" but line {nearest.number} above them has {count}: check the delimiter"
            " (--delimiter), give the header's line (--header N), or go without (--header 0)"
        )
    return Header([""] * body.filled, [], lines[start].number)


def find_units(above: Sequence[Line], body: Body) -> list[str]:
    """By column, from the nearest line that has them. Campbell's begins with TS."""
    numeric = [i for i in body.valued if body.kinds[i] == "number"]
    for cells in (line.cells for line in reversed(above) if len(line.cells) >= body.filled):
        filled = [cells[i] for i in numeric if cells[i].strip("-")]
        if cells[0] == "TS" or 2 * sum(_are_units([cell]) for cell in filled) > len(filled):
            return [cell.strip("[]() -") for cell in cells]
    return []


def _leaves_off_cells(rows: Sequence[Line], header: Line) -> bool:
    """Whether rows are short because their last cells are empty, and not because of a bad name."""
    is_for_remarks = header.cells[-1].lower().startswith(("comment", "note", "remark"))
    return is_for_remarks or any(len(row.cells) == len(header.cells) for row in rows)


def _first_row(lines: Sequence[Line], body: Body, given: int | None) -> int:
    def first_from(index: int) -> int:
        return next((i for i in range(index, len(lines)) if body.has(lines[i])), len(lines) - 1)

    start = first_from(sum(line.number <= (given or 0) for line in lines))
    if given is not None:
        return start
    # Facts about the station may come first, in a small table of their own.
    for i in range(start + 1, min(start + _LONGEST_SIDE_TABLE, len(lines) // 2)):
        row = lines[i].cells
        is_new = not lines[i].is_comment and all(row != line.cells for line in lines[:i])
        if is_new and body.is_named_by_words(row):
            is_ragged = sum(map(body.has, lines[start:i])) <= (i - start) / 2
            if i > start and (is_ragged or not any(lines[i - 1].cells)):
                start = first_from(i + 1)
    is_bare = all(_fitted(line, body) is None for line in lines[:start] if any(line.cells))
    if is_bare and start + 1 < len(lines) and body.is_named_by_numbers(lines[start].cells):
        return start + 1
    # A damaged first row belongs with the rows, where it is rejected in plain sight.
    while start > 1 and _is_damaged_row(lines[start - 1], lines[start - 2], body):
        start -= 1
    return start


def _is_damaged_row(line: Line, above: Line, body: Body) -> bool:
    def is_mostly_values(row: Row) -> bool:
        kinds = Counter(map(body.kind_of, row))
        return kinds["number"] + kinds["time"] >= max(kinds["text"], 1)

    is_below_names = body.is_named_by_words(above.cells) or is_mostly_values(above.cells)
    names_a_time = bool(named_as_time(line.cells))
    if line.is_comment or names_a_time or not is_below_names or not is_mostly_values(line.cells):
        return False
    return body.is_named_by_words(above.cells) or body.has(above)


def _fitted(line: Line, body: Body) -> list[str] | None:
    """A line as one name for each column, if it is wide enough and not too wide for that."""
    names = list(line.cells)
    if line.text.split() == names:
        # Aligned columns are further apart than the words of one name.
        aligned = re.split(r"\s{2,}", line.text.strip())
        is_indented = line.text.startswith("  ") and body.columns[0][0].isdigit()
        names = aligned if body.width - is_indented <= len(aligned) <= body.width else names
    if line.is_comment and (names[0] != "#" or len(names) > body.width):
        names[0] = names[0].lstrip("#/% ")
        names = names if names[0] or len(names) == body.width else names[1:]
    if names[:1] == ["TOA5"] or any(names[body.width :]):
        return None
    if len(names) == body.filled - 1 and len(names) > 1 and not line.is_comment:
        names = _lengthened(names, body)
    names = names[: body.width]
    while len(names) > body.filled and not names[-1]:
        names.pop()
    is_title = sum(map(bool, names)) < min(2, len(body.valued)) and not named_as_time(names)
    return None if len(names) < body.filled or is_title else names


def _lengthened(names: list[str], body: Body) -> list[str]:
    """A header that is one name short. R leaves out the name of its column of row names."""
    first = body.columns[0]
    if body.kinds[:2] == ["time", "time"] and form_of(body.columns[1][0]) == "clock":
        return [names[0], "", *names[1:]]
    if body.kinds[0] == "time" and named_as_time(names[:1]):
        return names
    are_labels = body.kinds[0] != "number" or all(map(str.isdigit, first))
    return ["", *names] if are_labels and len(set(first)) == len(first) else names


def _choose(fitting: list[tuple[Line, list[str]]], body: Body) -> tuple[list[str], list[int]]:
    """The names, from among titles, units and the layers of a stacked header."""
    # Of comments, only the last can be the header, or the one before it if the last has units.
    comments = fitting[-2:-1] if _has_twins(fitting[-1][1], body) else []
    fitting = [each for each in fitting if not each[0].is_comment] or comments or fitting[-1:]

    def merit(index: int) -> tuple[int, bool, int]:
        line, names = fitting[index]
        cells = [names[i] for i in body.valued if body.kinds[i] == "number"]
        apart = sum(b.number - a.number > 1 for (a, _), (b, _) in pairwise(fitting[index:]))
        is_whole = len(line.cells) >= len(names)
        return sum(map(bool, cells)) + is_whole, bool(named_as_time(names)), -apart

    best = max(range(len(fitting)), key=merit)
    line, names = fitting[best]
    names, used = list(names), [line.number]
    for other in (best + 1, best - 1):
        if 0 <= other < len(fitting) and _has_twins(names, body):
            layers = [fitting[min(best, other)][1], fitting[max(best, other)][1]]
            if not _has_twins(stacked := _stacked(layers[0], layers[1], body), body):
                names, used = stacked, sorted([line.number, fitting[other][0].number])
    if _has_twins(names, body) and (telling := _telling_layers(fitting, body)):
        names, used = telling
    # pandas puts the name of the index on a line of its own.
    last = fitting[-1][1]
    if named_as_time(last[:1]) and not any(last[1:]):
        names[0] = last[0]
    return names, used


def _telling_layers(
    fitting: list[tuple[Line, list[str]]], body: Body
) -> tuple[list[str], list[int]] | None:
    """The fewest lines that tell the most columns apart, where devices and models are named too."""
    numeric = [i for i in body.valued if body.kinds[i] == "number"]
    layers = [x for x in fitting[-_MOST_LAYERS:] if not _are_units([x[1][i] for i in numeric])]
    best, most = None, 1
    for chosen in (each for count in (1, 2, 3) for each in combinations(layers, count)):
        names = reduce(partial(_stacked, body=body), (names for _, names in chosen))
        if all(names[i] for i in numeric) and (count := len({names[i] for i in numeric})) > most:
            best, most = (list(names), [line.number for line, _ in chosen]), count
    return best


def _are_units(cells: Row) -> bool:
    return all(not x or x[0] in "[(" or is_known(x) for x in cells)


def _has_twins(names: Row, body: Body) -> bool:
    return len({names[i] for i in body.valued}) < len(body.valued)


def _stacked(upper: Row, lower: Row, body: Body) -> list[str]:
    """Field over ticker gives "Close.AAPL". A merged cell is saved once, then as blanks."""
    filled = list(upper)
    for i in range(1, len(filled)):
        filled[i] = filled[i] or filled[i - 1]
    numeric = {i for i in body.valued if body.kinds[i] == "number"}
    is_uniform = len({filled[i] for i in numeric}) == 1
    return [
        f"{over}.{under}" if i in numeric and over and under and not is_uniform else under or over
        for i, (over, under) in enumerate(zip(filled, lower, strict=False))
    ]
