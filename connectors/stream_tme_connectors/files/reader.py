"""The one way in for every kind of file."""

import codecs
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Protocol

from stream_tme.messages import Reject
from stream_tme.rows.block import Block, Record
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.record_input import RecordInput
from stream_tme_connectors.files.blocks.table_input import TableInput
from stream_tme_connectors.files.formats.delimited.table import DelimitedTable
from stream_tme_connectors.files.formats.json_records import is_json, is_spread, one_a_line
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.chunks import Chunks, cut_into_chunks
from stream_tme_connectors.files.source.encoding import as_utf8, detect_encoding
from stream_tme_connectors.files.source.stream import Source
from stream_tme_connectors.files.summary.opening import entry

_PARQUET = b"PAR1"
_NO_OPTIONS = FileOptions()


class InputFile(Protocol):
    """Read once, by `blocks` or by `records`. The pipeline makes the same of both."""

    form: str
    account: list[str]
    """What was taken as time, key and variables, and what was not. Warnings are added as found."""

    @property
    def progress(self) -> float | None:
        """The share read, where the size is known."""

    def blocks(self) -> Iterator[Block]: ...

    def records(self) -> Iterator[Record | Reject]:
        """JSON records with their streams' keys, and a reject for each unreadable line."""


@contextmanager
def open_input(
    file: str, settings: Settings, options: FileOptions = _NO_OPTIONS
) -> Iterator[InputFile]:
    """`file` is a path, or "-" for standard input. Raises `UserError`, here or while reading."""
    with ExitStack() as stack:
        source = Source(file, stack)
        try:
            opened = _open(source, settings, options, stack)
        except UserError as error:
            if str(error).startswith(source.name + " "):
                raise
            raise UserError(f"{source.name}: {error}") from error
        opened.account.insert(0, entry("Reading", f"{source.name}: {opened.form}"))
        yield opened


def _open(source: Source, settings: Settings, options: FileOptions, stack: ExitStack) -> InputFile:
    if source.head.startswith(_PARQUET) and b"\0" in source.head:
        from stream_tme_connectors.files.formats.parquet import ParquetTable

        return TableInput(ParquetTable(source), settings, options)
    if options.encoding:
        encoding, is_guess = codecs.lookup(options.encoding).name, False
    else:
        encoding, is_guess = detect_encoding(source.head, source.name)
    pieces = as_utf8(source.pieces(), encoding, source.name)
    head = next(pieces, b"")
    pieces = chain([head], pieces)
    limit = settings.max_record_size
    if is_spread(head):
        pieces = one_a_line(pieces, limit)
    rest = cut_into_chunks(pieces, limit)
    if (first := next(rest, None)) is None or not first.data.strip():
        raise UserError("it is empty")
    chunks = Chunks(first, rest, stack)
    opened: InputFile
    if is_json(head):
        opened = RecordInput(source, chunks, settings, "record" if is_spread(head) else "line")
    else:
        opened = TableInput(DelimitedTable(source, chunks, options, limit), settings, options)
    if is_guess:
        opened.form += f", taken to be in {encoding} (--encoding)"
    return opened
