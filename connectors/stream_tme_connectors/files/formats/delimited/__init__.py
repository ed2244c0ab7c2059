"""CSV and its relatives."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

from msgspec.structs import replace

from stream_tme.settings import Settings
from stream_tme_connectors.files.formats.delimited.table import DelimitedTable
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source import stream
from stream_tme_connectors.files.source.text import Text


def read(text: Text, settings: Settings, options: FileOptions) -> DelimitedTable:
    return DelimitedTable(text.chunks(), settings, options)


def table_of(
    rows: Iterable[Iterable[object]], text: Text, settings: Settings, options: FileOptions
) -> DelimitedTable:
    """Cells from another format, with their titles, names and units found as in CSV."""
    return DelimitedTable(text.chunks(_as_tsv(rows)), settings, replace(options, delimiter="\t"))


def _as_tsv(rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    rows = iter(rows)
    lines = io.StringIO()
    writer = csv.writer(lines, delimiter="\t", lineterminator="\n")
    while batch := list(islice(rows, 16)):
        writer.writerows(map(_on_one_line, batch))
        if lines.tell() >= stream.PIECE:
            yield lines.getvalue().encode(errors="replace")
            lines.seek(0)
            lines.truncate()
    yield lines.getvalue().encode(errors="replace")


def _on_one_line(row: Iterable[object]) -> list[object]:
    return [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
