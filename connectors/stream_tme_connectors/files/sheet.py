"""A small table that somebody keeps in a spreadsheet, as lines of text cells."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from stream_tme.rows.times import form_of
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.source.encoding import as_utf8, detect_encoding

_MOST_BYTES = 2**26
_MOST_ROWS, _MOST_COLUMNS = 100_000, 200


class Line(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_sheet(path: Path) -> list[Line]:
    """Of the ways to read it, the one that gives most times. Blank lines and comments are left out.

    So a workbook's cover page is passed over, and a comma in a remark divides no cells.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > _MOST_BYTES:
        raise UserError(f"{path} is over {_MOST_BYTES >> 20} MiB, which is too large for a log")
    readings = _sheets(data, path) if data.startswith(b"PK\x03\x04") else _splits(data, path)
    lines = max(readings, key=_merit, default=[])
    return [x for x in lines if any(x.cells) and not x.cells[0].startswith("# ")]


def _merit(lines: list[Line]) -> tuple[int, int]:
    cells = [cell for line in lines[:200] for cell in line.cells]
    return sum(form_of(cell) is not None for cell in cells), len(cells)


def _splits(data: bytes, path: Path) -> list[list[Line]]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError(f"{path} is an old or encrypted workbook: save it as xlsx or CSV")
    encoding, _ = detect_encoding(data, str(path))
    text = b"".join(as_utf8([data], encoding, str(path))).decode()
    splits = []
    for delimiter in "\t;|,":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            splits.append([Line(reader.line_num, list(map(_text, cells))) for cells in reader])
        except csv.Error as error:
            raise UserError(f"{path}, line {reader.line_num}: {error}") from error
    return splits


def _sheets(data: bytes, path: Path) -> list[list[Line]]:
    import openpyxl

    # openpyxl has no one exception for damage, and warns of features that do not matter here.
    try:
        if sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_BYTES:
            raise ValueError(f"it unpacks to over {_MOST_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_lines(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception as error:
        raise UserError(f"{path} cannot be read as a workbook ({error}): save it as CSV") from error


def _lines(sheet: Any) -> list[Line]:
    # Programs often state a wrong extent.
    sheet.reset_dimensions()
    rows = enumerate(islice(sheet.iter_rows(), _MOST_ROWS + 1), 1)
    lines = [Line(number, list(map(_shown, row[:_MOST_COLUMNS]))) for number, row in rows]
    if len(lines) > _MOST_ROWS and any(lines[-1].cells):
        raise ValueError(f"a sheet has over {_MOST_ROWS:,} rows")
    return lines


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    is_midnight = isinstance(value, datetime) and value.time() == datetime.min.time()
    if is_midnight and not re.search("h", cell.number_format, re.I):
        value = value.date()
    return "" if value is None else _text(str(value))


def _text(cell: str) -> str:
    return " ".join(cell.split())
