"""What a format that is no table gives."""

from collections.abc import Callable, Iterable

from msgspec import Struct

from stream_tme_connectors.files.source.chunks import Chunks
from stream_tme_connectors.files.source.stream import Source


class Records(Struct):
    """A record to a line. `unit` is what the number of a line counts in the user's file."""

    form: str
    chunks: Chunks
    unit: str = "line"
    split: Callable[[bytes], Iterable[bytes]] = lambda data: data.split(b"\n")
    notes: list[str] = []
    concerns: list[str] = []
    """What was left unread."""

    @property
    def source(self) -> Source:
        return self.chunks.source

    @property
    def progress(self) -> float | None:
        return self.chunks.progress
