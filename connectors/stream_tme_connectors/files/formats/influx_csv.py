"""InfluxDB's annotated CSV: tables of one series each, under headers that may differ."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable
from stream_tme.rows.roles.account import listed
from stream_tme.rows.roles.sample import kind_of
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.delimited.dialect import split
from stream_tme_connectors.files.formats.series import SeriesTable
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.chunks import Chunk
from stream_tme_connectors.files.source.text import Text

_LINES_SEARCHED = 10
_BOOKKEEPING = {"", "table", "_start", "_stop", "_time"}

_Said = dict[str, dict[str, str]]
"""Each annotation's cells, by column."""


def read(text: Text, settings: Settings, options: FileOptions) -> SeriesTable | None:
    """With `--name` the user has said how to read it, and it is plain CSV."""
    if settings.name or not (delimiter := _delimiter_of_header(text)):
        return None
    table = SeriesTable("InfluxDB's CSV", text.source, settings)
    header: list[str] = []
    annotations: dict[str, list[str]] = {}
    for chunk in text.chunks().read(backwards=False):
        for is_row, lines in groupby(_rows_in(chunk, delimiter), lambda each: _is_row(each[1])):
            rows = dict(lines)
            if not is_row:
                annotations |= {x[0]: x for x in rows.values() if x and x[0].startswith("#")}
                header = next((x for x in reversed(rows.values()) if _is_header(x)), header)
            elif header:
                said = {x: dict(zip(header, y, strict=False)) for x, y in annotations.items()}
                _add(
                    table,
                    _columns(table, header, rows, said, delimiter),
                    list(rows),
                    said,
                    settings,
                )
    return table.complete()


def _delimiter_of_header(text: Text) -> str | None:
    """A spreadsheet may have saved it again, with a title and a delimiter of its own."""
    for line in text.first_lines(_LINES_SEARCHED):
        for delimiter in ",;\t" if b"_time" in line else "":
            names = set(split(line.decode(errors="replace"), delimiter))
            if names >= {"_time", "result", "table"} or names >= {"_time", "_field", "_value"}:
                return delimiter
    return None


def _rows_in(chunk: Chunk, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = chunk.data.decode(errors="replace").split("\n")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((chunk.first_line + reader.line_num - 1, cells) for cells in reader)
    except csv.Error as error:
        raise UserError(
            f"line {chunk.first_line + reader.line_num - 1} is not valid CSV"
        ) from error


def _is_header(cells: list[str]) -> bool:
    return "_time" in cells or "reference" in cells[-1:]


def _is_row(cells: list[str]) -> bool:
    return any(cells) and not cells[0].startswith(("#", "```")) and not _is_header(cells)


def _columns(
    table: SeriesTable, header: list[str], rows: dict[int, list[str]], said: _Said, delimiter: str
) -> dict[str, list[str]]:
    """With their defaults filled in. Rows that do not fit the header are taken out, and refused."""
    for line, cells in list(rows.items()):
        if "_time" not in header:
            raise UserError(f"line {line} holds an error and no readings: {listed(cells)}")
        if len(cells) != len(header):
            why = Unreadable("malformed", f"it does not have the {len(header)} cells of its table")
            table.refuse(delimiter.join(rows.pop(line)), f"line {line}", why)
    # InfluxDB groups no digits, so a comma is a spreadsheet's decimal mark.
    if delimiter != ",":
        rows = {line: [cell.replace(",", ".") for cell in cells] for line, cells in rows.items()}
    defaults = said.get("#default", {})
    columns = zip(*rows.values(), strict=True) if rows else [()] * len(header)
    return {
        name: [x or default for x in cells] if (default := defaults.get(name)) else list(cells)
        for name, cells in zip(header, columns, strict=True)
    }


def _add(
    table: SeriesTable,
    columns: dict[str, list[str]],
    lines: list[int],
    said: _Said,
    settings: Settings,
) -> None:
    """A yield's name is a tag like any other."""
    tags = _tags(columns, said, settings)
    groups = defaultdict(list)
    for row, values in enumerate(zip(*map(columns.__getitem__, tags), lines, strict=True)):
        groups[values[:-1]].append(row)
    for values, group in groups.items():
        labels = dict(zip(tags, values, strict=True))
        metric = labels.pop("_field", "") or "value"
        times, places = [columns["_time"][row] for row in group], [lines[row] for row in group]
        for field in (x for x in columns if x not in {*_BOOKKEEPING, *tags}):
            cells = [columns[field][row] for row in group]
            table.add(metric if field == "_value" else field, labels, times, cells, places)


def _tags(columns: dict[str, list[str]], said: _Said, settings: Settings) -> list[str]:
    """After a pivot each field has a column of its own, outside the group key."""
    names = [name for name in columns if name not in {*_BOOKKEEPING, "_value"}]
    if "_value" in columns:
        return names
    texts = [x for x in names if all(kind_of(y) == "text" for y in set(columns[x]) - {""})]
    texts = [x for x in texts if any(columns[x]) and {*columns[x]} - {"true", "false", ""}]
    if not (grouped := said.get("#group")):
        return texts
    key = naming.find(settings.key_field, names) if settings.key_field else None
    tags = [x for x in names if grouped.get(x) == "true" or x in (key, "result", "_measurement")]
    # After `group()`, tags are outside the key too. They are the text that tells rows apart.
    texts += [x for x in names if said.get("#datatype", {}).get(x) == "string"]
    for name in (x for x in dict.fromkeys(texts) if x not in tags):
        rows = set(zip(*(columns[x] for x in ("_time", *tags)), strict=True))
        is_constant = grouped.get("_measurement") != "true" and len(set(columns[name])) == 1
        if is_constant or len(rows) < len(columns[name]):
            tags.append(name)
    return tags
