"""What a service on Kafka is asked to do, beyond what any service is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.schema_registry import Deserializer
from stream_tme_connectors.service.options import Options


@dataclass(frozen=True, kw_only=True)
class KafkaOptions(Options):
    connection: Connection
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    replication_factor: int | None = None
    deserializer: Deserializer | None = None
    refused_sizes: Mapping[str, int] = field(default_factory=dict)
    """For each topic that has refused a batch as too large, its bytes."""
