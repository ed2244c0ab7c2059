"""The one way in for every kind of file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol

from stream_tme.messages import Reject
from stream_tme.rows.block import Block, Record
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.record_input import RecordInput
from stream_tme_connectors.files.blocks.table_input import TableInput
from stream_tme_connectors.files.formats import READERS
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.stream import Source
from stream_tme_connectors.files.source.text import Text
from stream_tme_connectors.files.summary.opening import entry

_NO_OPTIONS = FileOptions()


class InputFile(Protocol):
    """Read once, by `blocks` or by `records`. The pipeline makes the same of both."""

    form: str
    account: list[str]
    """What was taken as time, key and variables, and what was not. Warnings are added as found."""

    @property
    def progress(self) -> float | None:
        """The share read, where the size is known."""

    @property
    def size(self) -> int:
        """The bytes read so far, unpacked."""

    @property
    def concerns(self) -> list[str]:
        """What puts the whole result in doubt, as far as the file has been read."""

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
            opened = _open(source, settings, options)
        except UserError as error:
            if str(error).startswith(source.name + " "):
                raise
            raise UserError(f"{source.name}: {error}") from error
        opened.account.insert(0, entry("Reading", f"{source.name}: {opened.form}"))
        yield opened


def _open(source: Source, settings: Settings, options: FileOptions) -> InputFile:
    if options.sheet and not source.workbook:
        raise UserError("it is no workbook, so it has no sheets (--sheet)")
    text = Text(source, options.encoding, settings.max_record_size)
    content = next(filter(None, (read(text, settings, options) for read in READERS)))
    opened: InputFile
    if isinstance(content, Records):
        opened = RecordInput(content, settings)
    else:
        opened = TableInput(content, settings, options)
    if text.guess:
        opened.form += f", taken to be in {text.guess} (--encoding)"
    return opened
