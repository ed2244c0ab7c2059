"""Excel workbooks. One sheet is read, a row at a time, as the CSV that it would be saved as."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from itertools import islice, zip_longest
from typing import IO, Any

from stream_tme.rows import names as naming
from stream_tme.rows.block import quoted
from stream_tme.rows.layout import most_fields
from stream_tme.rows.roles.account import listed
from stream_tme.rows.roles.sample import kind_of
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.table import Table
from stream_tme_connectors.files.formats.delimited import table_of
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text

_MIB = 2**20
_MOST_UNPACKED = 1024 * _MIB
_MOST_HELD_WHOLE = 32 * _MIB
"""Of all parts but the sheets: the shared strings and the styles stay in memory."""
_MOST_EXPANSION, _SMALL_ENOUGH = 100, 4 * _MIB
_MOST_ROWS, _MOST_CELLS = 2**20, 50_000_000
_ROWS_SAMPLED = 200
_CURE = "save the sheet as CSV"


def read(text: Text, settings: Settings, options: FileOptions) -> Table | None:
    if (file := text.source.workbook) is None:
        return None
    import openpyxl

    with _clear_errors(text):
        _check_size(file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        text.source.stack.enter_context(closing(book))
        sheets = {sheet.title: sheet for sheet in book.worksheets}
    rows = {name: _Rows(sheet, text, settings) for name, sheet in sheets.items()}
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    name = _chosen(options.sheet, list(sheets)) if options.sheet else _fullest(visible, rows)
    table = table_of(rows[name].padded(), text, settings, options)
    table.form = f"sheet {quoted(name)}, {table.form.partition(', ')[2]}"
    table.has_days_from_1904 = book.epoch.year == 1904
    if rows[name].has_gaps:
        with _clear_errors(text), closing(openpyxl.load_workbook(file, read_only=True)) as written:
            columns = rows[name].without_results(_Rows(written[name], text, settings))
        if found := [x for i, x in enumerate(table.fields()) if i in columns]:
            table.concerns.append(
                f"{listed(found)} has formulas with no stored result, so no readings:"
                " open the workbook in a spreadsheet program, and save it again"
            )
    if not options.sheet and (others := [each for each in visible if each != name]):
        table.notes.append(f"the workbook also has {listed(others)}; choose with --sheet")
    return table


def _check_size(file: IO[bytes]) -> None:
    """By the sizes that the archive states, beyond which nothing is ever unpacked."""
    parts = zipfile.ZipFile(file).infolist()
    unpacked = sum(part.file_size for part in parts)
    held = sum(
        x.file_size for x in parts if "/worksheets/" not in x.filename and "xml" in x.filename
    )
    most = min(_MOST_UNPACKED, max(_MOST_EXPANSION * file.seek(0, 2), _SMALL_ENOUGH))
    for size, limit, what in ((unpacked, most, "it"), (held, _MOST_HELD_WHOLE, "its shared text")):
        if size > limit:
            raise UserError(
                f"{what} unpacks to {size / _MIB:,.0f} MiB, over the limit of"
                f" {limit / _MIB:,.0f} MiB for this workbook: {_CURE}"
            )


def _chosen(wanted: str, names: list[str]) -> str:
    numbered = {str(place): name for place, name in enumerate(names, 1)}
    if (name := naming.find(wanted, names) or numbered.get(wanted)) is None:
        raise UserError(f"it has no sheet named {quoted(wanted)} (--sheet); it has {listed(names)}")
    return name


def _fullest(names: list[str], rows: dict[str, "_Rows"]) -> str:
    """The first sheet that is no cover page."""
    if not names:
        raise UserError("it has no visible sheet: name one with --sheet")
    counts = [rows[name].count_with_numbers() for name in names[:50]]
    return next(name for name, n in zip(names, counts, strict=False) if 2 * n >= max(counts))


class _Rows:
    def __init__(self, sheet: Any, text: Text, settings: Settings) -> None:
        self._sheet, self._text, self._widest = sheet, text, most_fields(settings)
        # Programs often state a wrong extent.
        sheet.reset_dimensions()
        self.has_gaps, self._margin = False, 0

    def count_with_numbers(self) -> int:
        rows = islice(self._read(), _ROWS_SAMPLED)
        return sum(
            any(kind_of(str(x), units_count=True) == "number" for x in row[:50]) for row in rows
        )

    def without_results(self, written: "_Rows") -> set[int]:
        """The columns in which the first rows have a formula and no value."""
        pairs = islice(zip(self._read(), written._read(), strict=False), 5 * _ROWS_SAMPLED)
        return {
            column - self._margin
            for values, cells in pairs
            for column, (value, cell) in enumerate(zip_longest(values, cells))
            if value is None and cell is not None
        }

    def padded(self) -> Iterator[list[Any]]:
        """As wide as the widest of the first, and without an empty margin on the left."""
        sample = [row for row in islice(self._read(), 5 * _ROWS_SAMPLED) if row]
        width = max(map(len, sample), default=0)
        self._margin = margin = min(
            (next(i for i, x in enumerate(row) if x is not None) for row in sample), default=0
        )
        cells, self.has_gaps = 0, any(None in x[margin:] or len(x) < width for x in sample)
        for row in self._read():
            if (cells := cells + max(width, len(row))) > _MOST_CELLS:
                raise self._too_large(f"{_MOST_CELLS:,} cells")
            start = 0 if any(x is not None for x in row[:margin]) else margin
            yield (row + [None] * (width - len(row)))[start:] if row else row

    def _read(self) -> Iterator[list[Any]]:
        spanned = 0
        for number, row in enumerate(self._stored()):
            if (spanned := spanned + len(row)) > _MOST_CELLS or number == _MOST_ROWS:
                raise self._too_large(f"{_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")
            cells = [_as_clock(x) if type(x) is timedelta else x for x in row]
            while cells and cells[-1] is None:
                cells.pop()
            if len(cells) > self._widest:
                raise self._too_large(f"{self._widest:,} columns (--max-variables)")
            yield cells

    def _stored(self) -> Iterator[tuple[Any, ...]]:
        rows = self._sheet.iter_rows(values_only=True)
        while True:
            with _clear_errors(self._text):
                batch = list(islice(rows, 100))
            if not batch:
                return
            yield from batch

    def _too_large(self, limit: str) -> UserError:
        return UserError(f"{self._text.source.name} has a sheet of over {limit}")


def _as_clock(elapsed: timedelta) -> str:
    """As Excel shows it, with hours beyond 24."""
    minutes, seconds = divmod(round(elapsed.total_seconds(), 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


@contextmanager
def _clear_errors(text: Text) -> Iterator[None]:
    """openpyxl has no one exception for damage, and warns of features that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"{text.source.name} is a workbook that cannot be read ({quoted(error)}): {_CURE}"
        ) from error
