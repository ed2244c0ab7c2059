"""A text file that is still growing, read by whole lines from anywhere in it."""

import io
from contextlib import ExitStack

from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.input import has_no_rows
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.reader import read_source
from stream_tme_connectors.files.source.chunks import Chunk
from stream_tme_connectors.files.source.encoding import as_utf8, detect_encoding
from stream_tme_connectors.files.source.stream import Source


class NoRowYet(UserError):
    """The head has only titles or a header."""


class LineDecoder:
    """Format, header and roles depend on `head` alone: the file's first whole lines."""

    def __init__(self, name: str, head: bytes, settings: Settings, options: FileOptions) -> None:
        self._name, self._encoding = name, options.encoding or detect_encoding(head, name)[0]
        try:
            with ExitStack() as stack:
                source = Source(name, stack, io.BytesIO(head))
                self._input = read_source(source, settings, options, {})
        except UserError as error:
            if has_no_rows(error):
                raise NoRowYet(str(error)) from error
            raise
        self.account = self._input.account

    def records(self, lines: bytes, first_line: int) -> list[Record]:
        """On which a pipeline gives a replay's output. An unreadable line's has a `fault`."""
        text = b"".join(as_utf8([lines], self._encoding, self._name)).removesuffix(b"\n")
        return list(self._input.records_in(Chunk(first_line, text)))
