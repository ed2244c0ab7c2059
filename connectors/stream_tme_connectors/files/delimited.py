"""CSV and its relatives. Arrow reads the regular chunks, and the others are read line by line."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import pyarrow as pa
from pyarrow import csv

from stream_tme.rows.block import Record, Unreadable
from stream_tme.rows.numbers import MISSING, DecimalMark
from stream_tme_connectors.files.chunks import MOST_LINES_IN_A_CELL, Chunk, Chunks
from stream_tme_connectors.files.dialect import (
    DELIMITERS,
    SPACES,
    detect_delimiter,
    is_comment,
    split,
)
from stream_tme_connectors.files.header import Line, find_header
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source import Source
from stream_tme_connectors.files.table import Batch

_LINES_SAMPLED = 2000
_NULLS = sorted({*MISSING, *map(str.upper, MISSING), "NaN", "None", "Null"})
_PADDING = " \t\x00\x1a\xa0\ufeff"


class DelimitedTable:
    def __init__(self, source: Source, chunks: Chunks, options: FileOptions, limit: int) -> None:
        self._source, self._chunks, self._limit = source, chunks, limit
        sample = chunks.first.data.decode(errors="replace").split("\n")[:_LINES_SAMPLED]
        self._delimiter = options.delimiter or detect_delimiter(sample)
        self.delimiter: str | None = self._delimiter
        lines = [
            Line(number, cells, is_comment(text))
            for number, text, cells in self._split(sample, chunks.first.first_line)
        ]
        self.names, header_lines, start = find_header(lines, options.header, self._delimiter)
        chunks.first = chunks.first.from_line(start)
        between = DELIMITERS.get(self._delimiter, repr(self._delimiter))
        where = " and ".join(map(str, header_lines))
        header = f"names from line {where}" if where else "no header"
        self.form = f"cells between {between}, {header}, rows from line {start}"

    @property
    def progress(self) -> float | None:
        taken = self._source.progress
        return None if taken is None else taken * self._chunks.share_read

    def look_ahead(self) -> Iterator[Batch]:
        return (self._batch(chunk, {}) for chunk in self._chunks.look_ahead())

    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        for chunk in self._chunks.read(backwards=backwards):
            batch = self._batch(chunk, numeric)
            yield batch.reversed() if backwards else batch

    def _batch(self, chunk: Chunk, numeric: Mapping[int, DecimalMark]) -> Batch:
        lines = cache(chunk.lines)
        if len(chunk.data) <= self._limit or max(map(len, lines())) <= self._limit:
            columns = self._regular(chunk.data, numeric)
            if columns is None and numeric:
                columns = self._regular(chunk.data, {})
            if columns is not None:
                return Batch(
                    columns, {}, lambda row: self._record(chunk.first_line + row, lines()[row])
                )
        return self._irregular(chunk)

    def _regular(self, data: bytes, numeric: Mapping[int, DecimalMark]) -> list[pa.Array] | None:
        """The columns of a chunk in which each line is one row, else None."""
        delimiter = self._delimiter
        if delimiter == SPACES:
            if b'"' in data:
                return None
            delimiter = "\t"
            data = b"\n".join([b"\t".join(line.split()) for line in data.split(b"\n")])
        first = data[: data.find(b"\n")] if b"\n" in data else data
        extra = len(split(first.decode(errors="replace"), delimiter)) - len(self.names)
        if extra < 0 or _may_have_lines_to_skip(data, delimiter):
            return None
        mark = next(iter(numeric.values()), ".")
        types = [
            pa.float64() if numeric.get(column) == mark else pa.string()
            for column in range(len(self.names))
        ] + [pa.null()] * extra
        try:
            table = _read_csv(data, types, delimiter, mark)
        except (pa.ArrowInvalid, ValueError):
            return None
        if table.num_rows != data.count(b"\n") + 1:
            return None
        return [column.chunk(0) for column in table.columns[: len(self.names)]]

    def _irregular(self, chunk: Chunk) -> Batch:
        width = len(self.names)
        rows: list[Sequence[str | None]] = []
        faults: dict[int, Unreadable] = {}
        origins: list[tuple[int, str]] = []
        lines = chunk.data.decode(errors="replace").split("\n")
        for number, text, cells in self._split(lines, chunk.first_line):
            is_whole = len(cells) >= width and not any(cells[width:])
            if not any(cells) or (is_comment(text) and not (is_whole and text[1].isalnum())):
                continue
            if len(text) > self._limit:
                why = f"it has over {self._limit:,} bytes (--max-record-size)"
                faults[len(rows)] = Unreadable("limit", why)
            elif not is_whole:
                why = f"it has {len(cells)} cells, but the table has {width} columns"
                faults[len(rows)] = Unreadable("malformed", why)
            rows.append([None] * width if len(rows) in faults else cells[:width])
            origins.append((number, text))
        columns = zip(*rows, strict=True) if rows else [()] * width
        return Batch(
            [pa.array(column, pa.string()) for column in columns],
            faults,
            lambda row: self._record(origins[row][0], origins[row][1].encode()),
        )

    def _split(self, lines: list[str], first: int) -> Iterator[tuple[int, str, list[str]]]:
        """The number, text and cells of each row. A quoted cell may span lines."""
        index = 0
        while index < len(lines):
            count = _lines_in_row(lines, index, self._delimiter) if '"' in lines[index] else 1
            text = " ".join(lines[index : index + count]).lstrip("\ufeff")
            is_blank = not text.strip(_PADDING)
            yield first + index, text, [] if is_blank else split(text, self._delimiter)
            index += count

    def _record(self, line: int, text: bytes) -> Record:
        return Record(text, source=f"{self._source.name}, line {line}")


def _read_csv(data: bytes, types: list[pa.DataType], delimiter: str, mark: str) -> pa.Table:
    names = list(map(str, range(len(types))))
    return csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            null_values=_NULLS,
            decimal_point=mark,
        ),
    ).combine_chunks()


def _may_have_lines_to_skip(data: bytes, delimiter: str) -> bool:
    """Comments and rows of empty cells, and quotes after a space, which Arrow takes as text."""
    return bool(_irregularity(delimiter)(b"\n" + data + b"\n")) or (b'"' in data and b' "' in data)


@cache
def _irregularity(delimiter: str) -> Callable[[bytes], object]:
    blank = re.escape(delimiter.encode()) + b' "'
    return re.compile(rb"\n(?: *(?:#(?!N/A)|//|%% )|[%s]*+\n|\xef\xbb\xbf)" % blank).search


def _lines_in_row(lines: list[str], start: int, delimiter: str) -> int:
    """More than one if a quoted cell opens on this line and properly closes on a later one."""
    line = lines[start]
    if not line.count('"') % 2 or not (line.startswith('"') or delimiter + '"' in line):
        return 1
    for count, later in enumerate(lines[start + 1 : start + MOST_LINES_IN_A_CELL], 2):
        bare = later.replace('""', "")
        if '"' in bare and bare.partition('"')[2][:1] not in ("", delimiter):
            break
        if bare.count('"') % 2:
            return count
    return 1
