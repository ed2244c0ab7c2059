"""What a format that is no table gives."""

from dataclasses import dataclass, field

from stream_tme_connectors.files.source.chunks import Chunks


@dataclass
class Records:
    """A record to a line. `unit` is what the number of a line counts in the user's file."""

    form: str
    chunks: Chunks
    unit: str = "line"
    concerns: list[str] = field(default_factory=list)
    """What was left unread."""
