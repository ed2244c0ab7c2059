"""What enters the pipeline, and what it hands to a monitor."""

from dataclasses import dataclass

from stream_tme._arrays import Floats, Times


@dataclass(slots=True)
class Record:
    """One Kafka record or one line of JSON. `source` says where it came from, for a reject."""

    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int | None = None
    source: str = ""


@dataclass(frozen=True, slots=True)
class Rows:
    """Consecutive rows of one stream: `values` is (m, p) with NaN for no reading, `times` (m,)."""

    key: str
    names: tuple[str, ...]
    values: Floats
    times: Times
