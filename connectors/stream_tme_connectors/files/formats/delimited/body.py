"""What a table's rows of data look like, which tells them from the lines above them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from stream_tme.rows.names import named_as_time
from stream_tme.rows.numbers import read_number
from stream_tme.rows.roles.sample import Kind, is_usual_number, kind_of
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.delimited.dialect import is_comment

_CELLS_PROFILED = 5000

Row = Sequence[str]


class Line(NamedTuple):
    number: int
    cells: list[str]
    text: str

    @property
    def is_comment(self) -> bool:
        return is_comment(self.text)


class Body:
    """Judged by the later lines of a sample.

    Most rows have `width` cells, of which the first `filled` are in use. `valued` lists the
    columns of numbers or times.
    """

    def __init__(self, lines: Sequence[Line]) -> None:
        rows = [line.cells for line in lines if any(line.cells) and not line.is_comment]
        if not rows:
            raise UserError("it has no rows")
        rows = rows[len(rows) // 3 :]
        # Names such as "10 m" must stay words, unless the readings themselves have units.
        has_units = any(
            kind_of(x) != kind_of(x, units_count=True) for row in rows[-3:] for x in row[:50]
        )
        self.kind_of = partial(kind_of, units_count=has_units)
        with_numbers = [row for row in rows[-200:] if "number" in map(self.kind_of, row)]
        self.width = Counter(map(len, with_numbers or rows)).most_common(1)[0][0]
        alike = [row for row in with_numbers or rows if len(row) == self.width]
        self.columns = list(zip(*alike[-max(5, _CELLS_PROFILED // self.width) :], strict=True))
        self.kinds = [
            "number" if all(map(is_usual_number, x)) else _usual_kind(map(self.kind_of, x))
            for x in self.columns
        ]
        self.valued = [i for i, kind in enumerate(self.kinds) if kind in ("number", "time")]
        self.filled = max(
            (i + 1 for i, column in enumerate(self.columns) if any(column)), default=0
        )

    def has(self, line: Line) -> bool:
        """Whether a line is like the rows of data."""
        row = line.cells
        if line.is_comment or not any(row) or len(row) < self.filled or any(row[self.width :]):
            return False
        if named_as_time(row[i] for i in self.valued[:3]):
            return False
        found = [(self.kinds[i], self.kind_of(row[i])) for i in self.valued]
        agreeing = sum(usual == kind for usual, kind in found)
        others = [usual for usual, kind in found if kind not in (usual, "missing")]
        if ("time", "time") in found:
            return True
        if not agreeing:
            # All missing, unless the dashes stand for units.
            return (
                not others
                and "time" not in self.kinds
                and not any(re.fullmatch("-+", x) for x in row)
            )
        return "time" not in others and len(others) < agreeing

    def is_named_by_words(self, row: Row) -> bool:
        return len(row) >= self.filled and all(self.kind_of(row[i]) == "text" for i in self.valued)

    def is_named_by_numbers(self, row: Row) -> bool:
        """As in 0,1,2 or 400,410,420 above columns of fractions."""
        numeric = [i for i in self.valued if self.kinds[i] == "number" and row[i]]
        cells = [row[i] for i in numeric]
        if len(cells) < 2 or len(set(cells)) < len(cells):
            return False
        if any(self.kinds[i] == "time" and row[i] for i in self.valued):
            return False
        if cells == list(map(str, range(len(cells)))) and (len(cells) > 2 or not row[0]):
            return True
        if all(map(str.isdigit, cells)):
            below = [cell for i in numeric for cell in self.columns[i]]
            return len(below) > 20 and not any(map(str.isdigit, below))
        return len(cells) > 2 and all(_is_far_above(row[i], self.columns[i]) for i in numeric)


def _usual_kind(of_cells: Iterable[Kind]) -> Kind:
    kinds = Counter(kind for kind in of_cells if kind != "missing")
    return kinds.most_common(1)[0][0] if kinds else "missing"


def _is_far_above(cell: str, column: Row) -> bool:
    numbers = [abs(x) for each in column if (x := read_number(each)) is not None]
    return len(numbers) > 9 and (read_number(cell) or 0) > 100 * max(numbers)
