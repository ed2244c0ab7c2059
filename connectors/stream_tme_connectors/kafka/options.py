"""What a service is asked to do, beyond the settings that shape its output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.topics import Topics
from stream_tme_connectors.schema_registry import Deserializer


@dataclass(frozen=True)
class Options:
    connection: Connection
    topics: Topics
    verdicts: Literal["all", "outliers"] = "all"
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    start: Literal["earliest", "latest"] = "earliest"
    merge_wait: float = 2.0
    allow_reset: bool = False
    replication_factor: int | None = None
    deserializer: Deserializer | None = None
    starting_states: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """By key, what a stream with no state of its own starts from."""
    refused_sizes: Mapping[str, int] = field(default_factory=dict)
    """For each topic that has refused a batch as too large, its bytes."""
