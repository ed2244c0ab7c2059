"""A source as UTF-8, which is decoded only once a format asks for it."""

import codecs
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.source.chunks import Chunks, cut_into_chunks
from stream_tme_connectors.files.source.encoding import as_utf8, detect_encoding
from stream_tme_connectors.files.source.stream import Source

COMMENTS = (b"#", b"//", b"```")


class Text:
    """`guess` is the encoding, if it had to be guessed."""

    def __init__(self, source: Source, encoding: str | None, longest_line: int) -> None:
        self.source = source
        self.guess: str | None = None
        self._encoding = encoding
        self._longest_line = longest_line
        self._ahead: list[bytes] = []

    @property
    def head(self) -> bytes:
        if not self._ahead:
            self._ahead.append(next(self._rest, b""))
        return self._ahead[0]

    def first_lines(self, count: int) -> list[bytes]:
        """Without blank lines and comments."""
        lines = (line.strip() for line in self.head[:65536].split(b"\n"))
        return [line for line in lines if line and not line.startswith(COMMENTS)][:count]

    def skip(self, size: int) -> None:
        """Drop the start of the head."""
        self._ahead[0] = self.head[size:]

    def whole(self, most: int) -> bytes | None:
        """All of it, without using it up. None if it has more bytes than `most`."""
        size = len(self.head)
        self._ahead[1:] = [b"".join(self._ahead[1:])]
        size += len(self._ahead[1])
        for piece in self._rest:
            self._ahead.append(piece)
            if (size := size + len(piece)) > most:
                return None
        return b"".join(self._ahead)

    def pieces(self) -> Iterator[bytes]:
        """Read once. An empty piece says that the next may be long in coming."""
        return chain([self.head], self._ahead[1:], self._rest)

    def chunks(self, pieces: Iterable[bytes] | None = None) -> Chunks:
        """The text itself in whole lines, or the `pieces` that a format has made of the source."""
        rest = cut_into_chunks(self.pieces() if pieces is None else pieces, self._longest_line)
        if (first := next(rest, None)) is None or not first.data.strip():
            raise UserError("it is empty")
        return Chunks(first, rest, self.source)

    @cached_property
    def _rest(self) -> Iterator[bytes]:
        source = self.source
        if self._encoding:
            encoding = codecs.lookup(self._encoding).name
        else:
            encoding, is_guess = detect_encoding(source.head, source.name)
            self.guess = encoding if is_guess else None
        return as_utf8(source.pieces(), encoding, source.name)
