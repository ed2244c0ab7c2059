"""Finds where a table's rows begin, and the names of its columns in the lines above them."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stream_tme.rows.names import named_as_time
from stream_tme.rows.times import form_of
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.dialect import DELIMITERS, Kind, kind_of

_CELLS_PROFILED = 5000
_LONGEST_SIDE_TABLE = 30

Row = Sequence[str]


class Line(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool


class Header(NamedTuple):
    """`names` may be blank or alike. `lines` are those they came from; rows begin at `start`."""

    names: list[str]
    lines: list[int]
    start: int


class _Body:
    """What the rows of data look like, judged by the later lines of a sample."""

    def __init__(self, lines: Sequence[Line]) -> None:
        rows = [line.cells for line in lines if any(line.cells) and not line.is_comment]
        if not rows:
            raise UserError("it has no rows")
        rows = rows[len(rows) // 3 :]
        with_numbers = [row for row in rows[-200:] if any(kind_of(x) == "number" for x in row)]
        self.width = Counter(map(len, with_numbers or rows)).most_common(1)[0][0]
        alike = [row for row in with_numbers or rows if len(row) == self.width]
        self.columns = list(zip(*alike[-max(5, _CELLS_PROFILED // self.width) :], strict=True))
        self.kinds = [_usual_kind(column) for column in self.columns]
        self.valued = [i for i, kind in enumerate(self.kinds) if kind in ("number", "time")]
        self.filled = max(
            (i + 1 for i, column in enumerate(self.columns) if any(column)), default=0
        )

    def has(self, line: Line) -> bool:
        row = line.cells
        if line.is_comment or not any(row) or len(row) < self.filled or any(row[self.width :]):
            return False
        found = [(self.kinds[i], kind_of(row[i])) for i in self.valued]
        agreeing = sum(usual == kind for usual, kind in found)
        others = [usual for usual, kind in found if kind not in (usual, "missing")]
        if ("time", "time") in found:
            return True
        if not agreeing:
            # All missing, unless the dashes stand for units.
            return not others and "time" not in self.kinds and "-" not in row
        return "time" not in others and len(others) < agreeing

    def is_named_by_numbers(self, row: Row) -> bool:
        """As in 0,1,2 or 400,410,420 above columns of fractions."""
        numeric = [i for i in self.valued if self.kinds[i] == "number" and row[i]]
        cells = [row[i] for i in numeric]
        if len(cells) < 2 or not all(map(str.isdigit, cells)) or len(set(cells)) < len(cells):
            return False
        if any(self.kinds[i] == "time" and row[i] for i in self.valued):
            return False
        if cells == list(map(str, range(len(cells)))) and (len(cells) > 2 or not row[0]):
            return True
        return len(cells) > 2 and not any(x.isdigit() for i in numeric for x in self.columns[i])


def find_header(lines: Sequence[Line], given: int | None, delimiter: str) -> Header:
    """`given` is the number of the header's line, or 0 for none, if the user knows it."""
    body = _Body([line for line in lines if line.number > (given or 0)])
    if not body.valued:
        raise UserError("it has no rows of numbers")
    start = _first_row(lines, body, given)
    above = [line for line in lines[:start] if any(line.cells)]
    if given is not None:
        above = [line for line in above if line.number == given]
    fitting = [(line, names) for line in above if (names := _fitted(line, body)) is not None]
    if fitting:
        names, used = _choose(fitting, body)
        return Header(names, used, lines[start].number)
    nearest = next((line for line in reversed(above) if not line.is_comment), None)
    if nearest and (count := sum(map(bool, nearest.cells))) > 1:
        raise UserError(
            f"line {nearest.number} has {count} names, but the rows have {body.filled} cells"
            f" between {DELIMITERS.get(delimiter, repr(delimiter))}: check the delimiter"
            " (--delimiter), give the header's line (--header N), or go without (--header 0)"
        )
    return Header([""] * body.filled, [], lines[start].number)


def _usual_kind(column: Row) -> Kind:
    kinds = Counter(kind for kind in map(kind_of, column) if kind != "missing")
    return kinds.most_common(1)[0][0] if kinds else "missing"


def _first_row(lines: Sequence[Line], body: _Body, given: int | None) -> int:
    def first_from(index: int) -> int:
        return next((i for i in range(index, len(lines)) if body.has(lines[i])), len(lines) - 1)

    start = first_from(sum(line.number <= (given or 0) for line in lines))
    if given is not None:
        return start
    # Facts about the station may come first, in a small table of their own.
    for i in range(start + 1, min(start + _LONGEST_SIDE_TABLE, len(lines) // 2)):
        row = lines[i].cells
        is_apart = not any(lines[i - 1].cells) and not lines[i].is_comment
        is_new = all(row != line.cells for line in lines[:i])
        if is_apart and is_new and _is_all_words(row, body):
            return first_from(i + 1)
    is_bare = all(_fitted(line, body) is None for line in lines[:start] if any(line.cells))
    if is_bare and start + 1 < len(lines) and body.is_named_by_numbers(lines[start].cells):
        return start + 1
    # A damaged first row belongs with the rows, where it is rejected in plain sight.
    while start > 1 and _is_damaged_row(lines[start - 1], lines[start - 2], body):
        start -= 1
    return start


def _is_all_words(row: Row, body: _Body) -> bool:
    return len(row) >= body.filled and all(kind_of(row[i]) == "text" for i in body.valued)


def _is_damaged_row(line: Line, above: Line, body: _Body) -> bool:
    def is_mostly_values(row: Row) -> bool:
        kinds = Counter(map(kind_of, row))
        return kinds["number"] + kinds["time"] >= max(kinds["text"], 1)

    is_below_names = _is_all_words(above.cells, body) or is_mostly_values(above.cells)
    names_a_time = bool(named_as_time(line.cells))
    if line.is_comment or names_a_time or not is_below_names or not is_mostly_values(line.cells):
        return False
    return _is_all_words(above.cells, body) or body.has(above)


def _fitted(line: Line, body: _Body) -> list[str] | None:
    """A line as one name for each column, if it is wide enough and not too wide for that."""
    names = list(line.cells)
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


def _lengthened(names: list[str], body: _Body) -> list[str]:
    """A header that is one name short. R leaves out the name of its column of row names."""
    first = body.columns[0]
    if body.kinds[:2] == ["time", "time"] and form_of(body.columns[1][0]) == "clock":
        return [names[0], "", *names[1:]]
    if body.kinds[0] == "time" and named_as_time(names[:1]):
        return names
    are_labels = body.kinds[0] != "number" or all(map(str.isdigit, first))
    return ["", *names] if are_labels and len(set(first)) == len(first) else names


def _choose(fitting: list[tuple[Line, list[str]]], body: _Body) -> tuple[list[str], list[int]]:
    """The names, from among titles, units and the layers of a stacked header."""
    fitting = [each for each in fitting if not each[0].is_comment] or fitting[-1:]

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
    # pandas puts the name of the index on a line of its own.
    last = fitting[-1][1]
    if named_as_time(last[:1]) and not any(last[1:]):
        names[0] = last[0]
    return names, used


def _has_twins(names: Row, body: _Body) -> bool:
    return len({names[i] for i in body.valued}) < len(body.valued)


def _stacked(upper: Row, lower: Row, body: _Body) -> list[str]:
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
