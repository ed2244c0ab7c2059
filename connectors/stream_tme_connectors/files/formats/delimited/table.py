"""A table in text. Arrow reads the regular chunks, and the others are read line by line."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stream_tme.rows.block import Record, Unreadable
from stream_tme.rows.numbers import MISSING, DecimalMark
from stream_tme.settings import Settings
from stream_tme_connectors.cores import usable_cores
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.table import Batch, Table
from stream_tme_connectors.files.formats.delimited.body import Body, Line
from stream_tme_connectors.files.formats.delimited.dialect import (
    DELIMITERS,
    SPACES,
    detect_delimiter,
    is_comment,
    split,
)
from stream_tme_connectors.files.formats.delimited.ending import TableEnd, first_table
from stream_tme_connectors.files.formats.delimited.header import find_header, find_units
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.chunks import MOST_LINES_IN_A_CELL, Chunk, Chunks

_LINES_SAMPLED = 1000
_CORES_WORTH_A_THREAD = 3
_NULLS = sorted({*MISSING, *map(str.upper, MISSING), "NaN", "None", "Null"})
_PADDING = " \t\x00\x1a\xa0\ufeff"


class DelimitedTable(Table):
    def __init__(self, chunks: Chunks, settings: Settings, options: FileOptions) -> None:
        super().__init__("", chunks.source)
        self._chunks, self._limit = chunks, settings.max_record_size
        # Arrow indexes these anew for each column of each chunk, so `_NULLS` wait until needed.
        self._nulls = [""]
        given = options.header
        skipped = max((given or 0) - 1, 0) if (given or 0) > _LINES_SAMPLED // 2 else 0
        chunks.limit(partial(_from_line, skipped + 1))
        sample = chunks.first.data.decode(errors="replace").split("\n", _LINES_SAMPLED)
        del sample[_LINES_SAMPLED:]
        self.delimiter = self._delimiter = options.delimiter or detect_delimiter(sample)
        lines = [
            Line(number, cells, text)
            for number, text, cells in self._split(sample, chunks.first.first_line)
        ]
        below = first_table([line for line in lines if line.number > (given or 0)])
        body = Body(below)
        lines = [line for line in lines if line.number <= below[-1].number]
        self.names, header_lines, start, self._optional = find_header(
            lines, body, given, self._delimiter
        )
        above = [line for line in lines if line.number < start]
        self.preamble = [line.cells for line in above if line.cells]
        self.units = find_units([x for x in above if x.number not in header_lines], body)
        chunks.first, self._start = chunks.first.from_line(start), start
        has_series = bool(settings.key_field or settings.name)
        chunks.limit(TableEnd(body, above, self._delimiter, self._end, has_series=has_series).cut)
        between = DELIMITERS.get(self._delimiter, repr(self._delimiter))
        where = " and ".join(map(str, header_lines))
        header = f"names from line {where}" if where else "no header"
        self.form = f"cells between {between}, {header}, rows from line {start}"

    @property
    def progress(self) -> float | None:
        return self._chunks.progress

    def look_ahead(self) -> Iterator[Batch]:
        return (self._batch(chunk, {}) for chunk in self._chunks.look_ahead())

    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        chunks = self._chunks.read(backwards=backwards)
        if self.source.is_pipe and not backwards:
            yield from (self._batch(chunk, numeric) for chunk in chunks)
            return
        with ThreadPoolExecutor(1) as parser:
            parsings: Iterator[Callable[[], Batch]]
            parsings = (partial(self._batch, chunk, numeric) for chunk in chunks)
            if usable_cores() >= _CORES_WORTH_A_THREAD:
                # Arrow lets go of the interpreter, so the next is parsed while this one is used.
                parsings = (parser.submit(parsing).result for parsing in parsings)
            for parsed, _ in pairwise(chain(parsings, [None])):
                assert parsed is not None
                yield parsed().reversed() if backwards else parsed()

    def batch_of(self, chunk: Chunk, numeric: Mapping[int, DecimalMark]) -> Batch:
        """The rows among any lines of the file."""
        return self._batch(chunk.from_line(max(self._start, chunk.first_line)), numeric)

    def _end(self, line: int, header: int | None) -> None:
        cure = f"to read that one instead, add --header {header}" if header else "it was left out"
        self.concerns.append(f"the table ends at line {line}, and another follows; {cure}")

    def _batch(self, chunk: Chunk, numeric: Mapping[int, DecimalMark]) -> Batch:
        plain, delimiter = chunk, self._delimiter
        if delimiter == SPACES and b'"' not in chunk.data:
            lines = [b"\t".join(line.split()) for line in chunk.lines()]
            plain, delimiter = Chunk(chunk.first_line, b"\n".join(lines)), "\t"
        if delimiter != SPACES and (count := _plain_lines(plain, delimiter, self._limit)):
            for types in (numeric, {}) if numeric else ({},):
                if (table := self._regular(plain.data, delimiter, types)) and len(table) == count:
                    columns = [column.chunk(0) for column in table.columns[: len(self.names)]]
                    return Batch(
                        columns, {}, self._origin_in(chunk), chunk.first_line + np.arange(count)
                    )
        return self._irregular(chunk)

    def _regular(
        self, data: bytes, delimiter: str, numeric: Mapping[int, DecimalMark]
    ) -> pa.Table | None:
        """None unless all lines have the same cells, and any beyond the names are empty."""
        first = data[: data.find(b"\n")] if b"\n" in data else data
        extra = len(split(first.decode(errors="replace"), delimiter)) - len(self.names)
        mark = next(iter(numeric.values()), ".")
        types = [
            pa.float64() if numeric.get(column) == mark else pa.string()
            for column in range(len(self.names))
        ]
        try:
            return _read_csv(data, types + [pa.null()] * extra, delimiter, mark, self._nulls)
        except ValueError:
            if self._nulls is _NULLS or not (numeric or extra > 0):
                return None
        self._nulls = _NULLS
        return self._regular(data, delimiter, numeric)

    def _irregular(self, chunk: Chunk) -> Batch:
        width = len(self.names)
        rows: list[Sequence[str | None]] = []
        faults: dict[int, Unreadable] = {}
        origins: list[tuple[int, str]] = []
        lines = chunk.data.decode(errors="replace").split("\n")
        for number, text, cells in self._split(lines, chunk.first_line):
            if width - self._optional <= len(cells) < width:
                cells += [""] * (width - len(cells))
            is_whole = len(cells) >= width and not any(cells[width:])
            if not any(cells) or (is_comment(text) and not (is_whole and _is_row(text))):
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
            np.array([number for number, _ in origins], np.int64),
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

    def _origin_in(self, chunk: Chunk) -> Callable[[int], Record]:
        lines = cache(chunk.lines)
        return lambda row: self._record(chunk.first_line + row, lines()[row])

    def _record(self, line: int, text: bytes) -> Record:
        return Record(text, source=self.place(line))


def _from_line(number: int, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    for chunk in chunks:
        if number <= chunk.first_line or number <= chunk.first_line + chunk.data.count(b"\n"):
            rest = chunk.from_line(number)
            # The header is looked for in the first chunk, which must not be a mere stub.
            if number > 1 and (following := next(chunks, None)):
                rest = Chunk(number, rest.data + b"\n" + following.data)
            yield rest
            yield from chunks
            return
    raise UserError(f"it has no line {number} (--header)")


def _is_row(comment: str) -> bool:
    """Whether a line that begins as comments do is a row, such as one for "#1"."""
    return comment[0] == "#" and comment[1:2].isalnum()


def _read_csv(
    data: bytes, types: list[pa.DataType], delimiter: str, mark: str, nulls: list[str]
) -> pa.Table:
    names = list(map(str, range(len(types))))
    return csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            null_values=nulls,
            decimal_point=mark,
        ),
    ).combine_chunks()


def _plain_lines(chunk: Chunk, delimiter: str, longest: int) -> int:
    """The number of lines, or 0 if some may need more care than Arrow takes.

    Those are comments, rows of empty cells, lines that are too long, and quotes after a space.
    """
    data, starts = chunk.data, chunk.starts
    if not data or data.endswith(b"\n") or (b'"' in data and b' "' in data):
        return 0
    if np.diff(starts, append=len(data) + 1).max() > longest:
        return 0
    if not chunk.initials.replace(b"-", b"").isalnum():
        blank = re.escape(delimiter.encode()) + b' "'
        unusual = rb'\n(?: *(?:#(?!N/A)|//|%% |```|"?\$RT_)|[%s]*+\n|\xef\xbb\xbf)' % blank
        if re.search(unusual, b"\n" + data + b"\n"):
            return 0
    return len(starts)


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
