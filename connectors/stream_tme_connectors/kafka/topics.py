"""What the topics of one service must be like."""

from collections.abc import Mapping

from kafka import errors

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.service.topics import Topics as Topics
from stream_tme_connectors.service.topics import default_group as default_group

_LARGEST_BATCH = 1_000_000
_COMPACTED = {
    "cleanup.policy": "compact",
    "unclean.leader.election.enable": "false",
    # Recovery reads the whole log, and the segment being written is never compacted.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
}


def prepare_outputs(cluster: Cluster, topics: Topics, partitions: int) -> None:
    for topic in topics.outputs.values():
        cluster.ensure(topic, partitions)


def why_no_traces(cluster: Cluster, topics: Topics, partitions: int) -> str | None:
    """Make their topic if that is allowed. Earlier deployments did not provide for it."""
    try:
        cluster.ensure(topic := topics.output("traces"), partitions)
        layout = cluster.layout(topic)
    except (UserError, errors.AuthorizationError) as error:
        return str(error)
    return "Write is not granted on the topic" if layout and layout.refuses_writes else None


def prepare(cluster: Cluster, topics: Topics, partitions: int) -> None:
    """Make all that a service writes to, for an input topic with so many partitions."""
    prepare_outputs(cluster, topics, partitions)
    cluster.ensure(topics.claims, 1, _COMPACTED)
    if cluster.ensure(topics.state, partitions, _COMPACTED) < partitions:
        cluster.grow(topics.state, partitions)
    try:
        cluster.ensure(topics.feedback, 1)
    except (UserError, errors.AuthorizationError) as error:
        # All else works without it.
        logs.warning("no answers can be taken", topic=topics.feedback, cause=str(error))


def largest_batch(cluster: Cluster, topic: str, refused: Mapping[str, int]) -> int:
    """In bytes. Where the topic's limit is hidden, it is found by halving what was `refused`."""
    stated = int(cluster.configs(topic).get("max.message.bytes") or _LARGEST_BATCH)
    limit = min(stated, _LARGEST_BATCH)
    return limit if limit < refused.get(topic, limit + 1) else refused[topic] // 2
