"""Text in chunks of whole lines, which can be looked ahead in or read from the end."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Ints
from stream_tme_connectors.files.source.stream import Source

MOST_LINES_IN_A_CELL = 50


class Chunk(Struct, frozen=True, dict=True):
    """Lines, with no line feed after the last. `first_line` counts from 1."""

    first_line: int
    data: bytes

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1)

    @property
    def initials(self) -> bytes:
        """The first byte of each line; of an empty one, a line feed."""
        text = np.frombuffer(self.data or b"\n", np.uint8)
        return text.take(self.starts, mode="clip").tobytes()

    def lines(self) -> list[bytes]:
        return self.data.split(b"\n")

    def from_line(self, number: int) -> "Chunk":
        skipped = number - self.first_line
        parts = self.data.split(b"\n", skipped)
        return Chunk(number, parts[skipped] if skipped < len(parts) else b"")


def cut_into_chunks(pieces: Iterable[bytes], longest_line: int) -> Iterator[Chunk]:
    """A line that is too long is cut short, but stays too long."""
    line, rest = 1, b""
    pieces = iter(pieces)
    piece = next(pieces, None)
    while piece is not None:
        data, is_pause, piece = rest + piece, not piece, next(pieces, None)
        if is_pause and piece is not None:
            continue
        end = len(data.removesuffix(b"\n")) if piece is None else _last_safe_break(data)
        rest = data[end + 1 :]
        rest = rest[: rest.rfind(b"\n") + 2 + longest_line]
        if end >= 0:
            yield (chunk := Chunk(line, data[:end]))
            line += len(chunk.starts)


def _last_safe_break(data: bytes) -> int:
    """The last line feed, or the one before a quoted cell that seems to run on past it."""
    end = last = data.rfind(b"\n")
    if b'"' in data and data.count(b'"', 0, max(end, 0)) % 2:
        odd = True
        for _ in range(MOST_LINES_IN_A_CELL):
            start = data.rfind(b"\n", 0, end)
            odd ^= bool(data.count(b'"', start + 1, end) % 2)
            if start < 0:
                break
            if not odd:
                return start
            end = start
    return last


class Chunks:
    """Read once. What was looked ahead at waits in a temporary file, so memory stays bounded."""

    def __init__(self, first: Chunk, rest: Iterator[Chunk], source: Source) -> None:
        self.first = first
        self._rest = rest
        self.source = source
        self._spooled: list[tuple[int, int, int]] = []
        self._unread = 0

    @property
    def progress(self) -> float | None:
        taken = self.source.progress
        return None if taken is None else taken * (1 - self._unread / (len(self._spooled) + 1))

    def limit(self, cut: Callable[[Iterator[Chunk]], Iterator[Chunk]]) -> None:
        """Before any is read: keep only what `cut` passes on, which is at least one chunk."""
        self._rest = cut(chain([self.first], self._rest))
        self.first = next(self._rest)

    def look_ahead(self) -> Iterator[Chunk]:
        """In a live source, no further than what has come."""
        yield self.first
        yield from map(self._load, self._spooled[:])
        for chunk in () if self.source.is_live else self._rest:
            if not self._spooled:
                self._spool = self.source.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._spooled.append((chunk.first_line, self._spool.seek(0, 2), len(chunk.data)))
            self._spool.write(chunk.data)
            self._unread += 1
            yield chunk

    def read(self, *, backwards: bool) -> Iterator[Chunk]:
        if backwards:
            for _ in self.look_ahead():
                pass
        else:
            yield self.first
        for place in reversed(self._spooled) if backwards else self._spooled:
            self._unread -= 1
            yield self._load(place)
        yield from [self.first] if backwards else self._rest

    def _load(self, place: tuple[int, int, int]) -> Chunk:
        first_line, start, size = place
        self._spool.seek(start)
        return Chunk(first_line, self._spool.read(size))
