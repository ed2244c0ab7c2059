"""The former name of `Task`."""

from stream_tme_connectors.kafka.task import Task as Shard

__all__ = ["Shard"]
