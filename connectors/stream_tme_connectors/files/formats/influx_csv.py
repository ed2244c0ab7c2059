"""InfluxDB's annotated CSV: tables of one series each, under headers that may differ."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stream_tme._arrays import Floats, Ints
from stream_tme.rows.block import NO_TIME, Unreadable
from stream_tme.rows.layout import why_not_a_number
from stream_tme.rows.numbers import Numbers
from stream_tme.rows.times import TimeReader
from stream_tme.rows.units import TWO_STATES
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.cells import as_labels, as_numbers, as_times
from stream_tme_connectors.files.columns.kernels import call, replace
from stream_tme_connectors.files.formats.delimited.dialect import split
from stream_tme_connectors.files.formats.series import SeriesTable
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text
from stream_tme_connectors.files.summary.opening import listed

_NOT_A_ROW = (
    rb'^(?:"?#.*|```.*'
    rb'|(?:[\w ".-]*+,)*?[ "]*_time[ "]*(?:,.*)?|,?error,reference|[ ",]*)$'
)
_LINES_SEARCHED = 10
_BOOKKEEPING = {"", "result", "table", "_start", "_stop", "_time"}


def read(text: Text, settings: Settings, options: FileOptions) -> SeriesTable | None:
    """With `--name` the user has said how to read it, and it is plain CSV."""
    if settings.name or not (delimiter := _delimiter_of_header(text)):
        return None
    table = SeriesTable("InfluxDB's CSV", text.source, settings)
    reader = _Reader(table, settings, delimiter)
    for chunk in text.chunks().read(backwards=False):
        reader.take(chunk.data, chunk.first_line)
    if reader.texts:
        reader.table.notes.append(f"{listed(list(reader.texts))}: text, and so left out")
    return reader.table.complete()


def _delimiter_of_header(text: Text) -> str | None:
    """A spreadsheet may have saved it again, with a title and a delimiter of its own."""
    for line in text.first_lines(_LINES_SEARCHED):
        for delimiter in ",;\t" if b"_time" in line else "":
            names = set(split(line.decode(errors="replace"), delimiter))
            if names >= {"_time", "result", "table"} or names >= {"_time", "_field", "_value"}:
                return delimiter
    return None


class _Reader:
    def __init__(self, table: SeriesTable, settings: Settings, delimiter: str) -> None:
        self.table = table
        self.texts: dict[str, None] = {}
        self._delimiter = delimiter
        self._not_a_row = re.compile(_NOT_A_ROW.replace(b",", delimiter.encode()), re.M)
        self._numbers = Numbers(settings.missing, ".", TWO_STATES)
        self._times = TimeReader(settings.timezone, settings.date_order)
        self._header: list[str] = []
        self._annotations: dict[str, list[str]] = {}

    def take(self, data: bytes, line: int) -> None:
        start = 0
        for match in [*self._not_a_row.finditer(data), None]:
            rows = data[start : match.start() if match else None]
            if rows.strip() and self._header:
                self._take_rows(rows, line)
            if match:
                line, start = line + rows.count(b"\n") + 1, match.end() + 1
                cells = split(match[0].decode(errors="replace"), self._delimiter)
                if cells[0].startswith("#"):
                    self._annotations[cells[0]] = cells
                elif len(cells) > 1 and any(cells):
                    self._header = cells

    def _take_rows(self, data: bytes, line: int) -> None:
        if "_time" not in self._header:
            said = data.partition(b"\n")[0].decode(errors="replace").strip(",")
            raise UserError(f"line {line} holds an error and no readings: {listed([said])}")
        columns, lines = self._parse(data, line)
        times, faults = as_times(columns["_time"], "_time", self._times, self._numbers)
        for row, fault in faults.items():
            self.table.refuse(columns["_time"][row].as_py(), f"line {lines[row]}", fault)
        fields = self._fields(columns)
        tags = [name for name in columns if name not in {*_BOOKKEEPING, *fields}]
        groups = list(_groups(columns, tags, np.flatnonzero(times != NO_TIME)))
        for field in fields:
            values, texts = self._as_numbers(columns[field])
            is_string = self._annotation("#datatype", field) == "string"
            for labels, rows in groups:
                metric = (labels.get("_field") or "value") if field == "_value" else field
                wrong = (
                    {row: text for row in rows.tolist() if (text := texts[row])} if texts else {}
                )
                if wrong and (is_string or 2 * len(wrong) > len(rows)):
                    self.texts[metric] = None
                    continue
                for row, text in wrong.items():
                    fault = Unreadable("bad_value", why_not_a_number(metric, text))
                    self.table.refuse(text, f"line {lines[row]}", fault)
                series = {name: value for name, value in labels.items() if name != "_field"}
                self.table.add(self.table.number_of(metric, series), times[rows], values[rows])

    def _parse(self, data: bytes, first_line: int) -> tuple[dict[str, pa.Array], Ints]:
        """The columns by name, with their defaults filled in, and the line of each row."""
        skipped: list[tuple[int, str]] = []

        def skip(row: csv.InvalidRow) -> str:
            skipped.append((row.number - 1, row.text))
            return "skip"

        places = list(map(str, range(len(self._header))))
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=places, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(
                    delimiter=self._delimiter, newlines_in_values=True, invalid_row_handler=skip
                ),
                csv.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
            )
        except pa.ArrowInvalid as error:
            raise UserError(f"the table at line {first_line} is not valid CSV") from error
        for row, text in skipped:
            fault = Unreadable(
                "malformed", f"it does not have the {len(places)} cells of its table"
            )
            self.table.refuse(text, f"line {first_line + row}", fault)
        columns = dict(zip(self._header, (x.combine_chunks() for x in table.columns), strict=True))
        for name, column in columns.items():
            if name and (default := self._annotation("#default", name)):
                columns[name] = call("if_else", call("equal", column, ""), default, column)
        rows = np.delete(np.arange(len(table) + len(skipped)), [row for row, _ in skipped])
        return columns, first_line + rows

    def _fields(self, columns: dict[str, pa.Array]) -> list[str]:
        """After a pivot each field has a column of its own, outside the group key."""
        if "_value" in columns:
            return ["_value"]
        others = [name for name in columns if name not in {*_BOOKKEEPING, "_measurement"}]
        if "#group" in self._annotations:
            return [name for name in others if self._annotation("#group", name) != "true"]
        return [name for name in others if not self._as_numbers(columns[name])[1]]

    def _as_numbers(self, cells: pa.Array) -> tuple[Floats, list[str | None] | None]:
        if self._delimiter != ",":
            # InfluxDB groups no digits, so a comma is a spreadsheet's decimal mark.
            cells = replace(cells, ",", ".")
        return as_numbers(cells, self._numbers)

    def _annotation(self, kind: str, column: str) -> str | None:
        return dict(zip(self._header, self._annotations.get(kind, ()), strict=False)).get(column)


def _groups(
    columns: dict[str, pa.Array], tags: list[str], rows: Ints
) -> Iterator[tuple[dict[str, str], Ints]]:
    """Each set of tag values, and the rows that have it."""
    if not len(rows):
        return
    coded = [as_labels(columns[tag]) for tag in tags]
    codes = np.array([np.zeros(len(rows), np.int64), *(of_row[rows] for _, of_row in coded)])
    order = np.lexsort(codes[::-1])
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    for group in sorted(np.split(rows[order], starts), key=lambda each: each[0]):
        values = [labels[of_row[group[0]]] for labels, of_row in coded]
        yield dict(zip(tags, values, strict=True)), group
