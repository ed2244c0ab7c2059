"""Records in Confluent's wire format to JSON, which the pipeline then reads like any other.

The libraries behind it are extras, and are imported only once they are needed.
"""

from stream_tme_connectors.schema_registry.client import RegistryUnavailable
from stream_tme_connectors.schema_registry.deserializer import Deserializer

__all__ = ["Deserializer", "RegistryUnavailable"]
