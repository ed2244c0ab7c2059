"""What a format that is no table gives."""

from msgspec import Struct

from stream_tme_connectors.files.source.chunks import Chunks


class Records(Struct):
    """A record to a line. `unit` is what the number of a line counts in the user's file."""

    form: str
    chunks: Chunks
    unit: str = "line"
    concerns: list[str] = []
    """What was left unread."""
