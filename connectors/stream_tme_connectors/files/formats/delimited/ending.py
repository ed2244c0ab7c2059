"""Where a table ends, in a file that goes on to another."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from stream_tme.rows.block import Unreadable
from stream_tme.rows.numbers import MISSING, read_number
from stream_tme.rows.roles.sample import kind_of
from stream_tme.rows.times import DateOrder, TimeReader
from stream_tme_connectors.files.formats.delimited.body import Body, Line
from stream_tme_connectors.files.formats.delimited.dialect import is_comment, split
from stream_tme_connectors.files.source.chunks import Chunk

_ROWS_OF_A_TABLE = 30
_MOST_LINES_BETWEEN_TABLES = 100
_YEAR = re.compile(r"(19|20)\d\d")
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")


def first_table(lines: Sequence[Line]) -> Sequence[Line]:
    """A sample without what follows its first long run of rows, which may be another table."""
    run = 0
    for index, line in enumerate(lines):
        if line.is_comment:
            continue
        # From the right, because a number is quicker to recognise than a time.
        kinds = (kind_of(cell, units_count=True) for cell in line.cells[7::-1])
        has_values = any(kind in ("number", "time") for kind in kinds)
        if run >= _ROWS_OF_A_TABLE and not any(line.cells):
            return lines[:index]
        is_alike = not run or len(line.cells) == len(lines[index - 1].cells)
        run = run * is_alike + 1 if has_values and len(line.cells) > 1 else 0
    return lines


class TableEnd:
    """Passes on a table's chunks, up to the title or header of another table.

    Files that were joined end to end repeat their header too, but their times carry on.
    """

    def __init__(
        self,
        body: Body,
        above: Sequence[Line],
        delimiter: str,
        on_end: Callable[[int, int | None], None],
        *,
        has_series: bool,
    ) -> None:
        """`on_end` gets the first line that is left out, and that of its header if it has one."""
        self._body, self._delimiter, self._on_end = body, delimiter, on_end
        self._has_series = has_series
        self._above = {tuple(filter(None, line.cells)) for line in above}
        divider = rb"\s" if delimiter == " " else re.escape(delimiter.encode())
        self._value = re.compile(rb'(?:^|%s)[" ]*+[-+$(]?\.?\d' % divider)
        self._no_value = re.compile(
            rb'\n(?!\d)(?![^\n]*?(?:(?<=\n)|%s)[" ]*+[-+$(]?\.?\d)' % divider
        )
        self._one_cell = re.compile(rb'("[^"]*+"|[^%s]*+)[%s ]*+' % (divider, divider))
        self._first_row = self._last_row = b""
        self._between: list[Line] = []

    def cut(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            data = chunk.data
            first = data[: data.find(b"\n") % (len(data) + 1)]
            if not self._between and self._has_only_rows(chunk, first):
                self._first_row = self._first_row or first
                self._last_row = data[data.rfind(b"\n") + 1 :]
            elif (end := self._end_in(chunk)) is not None:
                if end > chunk.first_line:
                    yield Chunk(
                        chunk.first_line, b"\n".join(chunk.lines()[: end - chunk.first_line])
                    )
                return
            yield chunk

    def _has_only_rows(self, chunk: Chunk, first: bytes) -> bool:
        if chunk.initials.isdigit():
            return True
        return bool(self._value.search(first)) and not self._no_value.search(chunk.data)

    def _end_in(self, chunk: Chunk) -> int | None:
        for number, line in enumerate(chunk.lines(), chunk.first_line):
            if not self._value.search(line) or line.startswith(b"#") or self._is_title(line):
                if self._last_row and len(self._between) < _MOST_LINES_BETWEEN_TABLES:
                    text = line.decode(errors="replace")
                    self._between.append(Line(number, split(text, self._delimiter), text))
                continue
            between, self._between = self._between, []
            if between and self._is_another_table(between, line):
                header = next((x.number for x in between if self._is_header(x)), None)
                self._on_end(between[0].number, header)
                return between[0].number
            self._first_row, self._last_row = self._first_row or line, line
        return None

    def _is_title(self, line: bytes) -> bool:
        """It may begin with a number, as "5 Industry Portfolios" does."""
        cell = self._one_cell.fullmatch(line)
        return bool(cell and kind_of(cell[1].decode(errors="replace"), units_count=True) == "text")

    def _is_another_table(self, between: list[Line], row: bytes) -> bool:
        worded = [x for x in between if _words(x) and not is_comment(x.text)]
        new = [x for x in worded if tuple(filter(None, x.cells)) not in self._above]
        if not worded:
            return False
        has_blank = any(not any(line.cells) for line in between)
        has_header = any(map(self._is_header, worded))
        has_title = any(not self._is_header(line) for line in new)
        has_our_header = any(self._is_header(x) and x not in new for x in worded)
        carries_on = self._carries_on(row)
        if has_header and not has_our_header:
            return has_blank or has_title or not carries_on
        if has_header:
            return not carries_on if has_title else carries_on is False and not self._has_series
        return has_blank and has_title and carries_on is False

    def _is_header(self, line: Line) -> bool:
        words = _words(line)
        is_wide = len(words) > 1 or len(self._body.valued) <= 2 == len(line.cells)
        is_dated = any(kind_of(cell) == "time" for cell in line.cells)
        return is_wide and len(set(words)) == len(words) and not is_dated

    def _carries_on(self, row: bytes) -> bool | None:
        """Whether a row's time follows those before it. None if the rows have no times."""
        kinds = self._body.kinds
        dated = [i for i, kind in enumerate(kinds) if kind == "time"][:2]
        lines = (self._first_row, self._last_row, row)
        rows = [split(line.decode(errors="replace"), self._delimiter) for line in lines]
        if not dated and all(_YEAR.fullmatch(cells[0]) for cells in rows):
            start, end, then = ([read_number(x) or 0 for x in cells[:3]] for cells in rows)
            return then >= end if end >= start else then <= end
        answers = []
        for order in _ORDERS:
            try:
                first, last, following = (_time(cells, dated or [0], order) for cells in rows)
            except (Unreadable, IndexError):
                continue
            if dated or min(first, last) > 10**17:
                answers.append(following >= last if last >= first else following <= last)
        return any(answers) if answers else None


def _words(line: Line) -> list[str]:
    return [cell for cell in line.cells if cell.lower() not in MISSING and kind_of(cell) == "text"]


def _time(cells: list[str], columns: list[int], order: DateOrder) -> int:
    reader = TimeReader("UTC", order)
    try:
        return reader.read(" ".join(cells[i] for i in columns), "date")
    except Unreadable:
        return reader.read(cells[columns[0]], "date")
