"""What a service is asked to do, beyond the settings that shape its output."""

from dataclasses import dataclass
from typing import Literal

from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.topics import Topics


@dataclass(frozen=True)
class Options:
    connection: Connection
    topics: Topics
    verdicts: Literal["all", "outliers"] = "all"
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    start: Literal["earliest", "latest"] = "earliest"
    merge_wait: float = 2.0
    allow_reset: bool = False
