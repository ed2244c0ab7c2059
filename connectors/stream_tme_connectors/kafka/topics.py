"""The topics of one service: their names, and what they must be like."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass

from kafka import errors

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster

LONGEST_NAME = 200

_OUTPUTS = ("verdicts", "shapes", "events", "rejects")
_LEGAL_NAME = re.compile(r"[A-Za-z0-9._-]+")
_LARGEST_BATCH = 1_000_000
_COMPACTED = {
    "cleanup.policy": "compact",
    "unclean.leader.election.enable": "false",
    # Recovery reads the whole log, and the segment being written is never compacted.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
}


@dataclass(frozen=True)
class Topics:
    input: str
    group: str
    has_risk: bool = False

    @property
    def outputs(self) -> dict[str, str]:
        """By the kind of message."""
        return {kind: self.output(kind) for kind in _OUTPUTS + ("risk",) * self.has_risk}

    def output(self, kind: str) -> str:
        return f"{self.input}.{kind}"

    @property
    def state(self) -> str:
        return self._of_group("state")

    @property
    def claims(self) -> str:
        return self._of_group("claims")

    @property
    def feedback(self) -> str:
        return self._of_group("feedback")

    @property
    def written(self) -> list[str]:
        return [*self.outputs.values(), self.state, self.claims]

    def _of_group(self, kind: str) -> str:
        if self.group == default_group(self.input):
            return f"{self.input}.{kind}"
        fits = is_legal(self.group) and len(self.group) <= 40
        suffix = self.group if fits else hashlib.sha256(self.group.encode()).hexdigest()[:16]
        return f"{self.input}.{kind}.{suffix}"


def default_group(topic: str) -> str:
    return f"stream-tme.{topic}"


def is_legal(name: str) -> bool:
    fits = len(name) <= LONGEST_NAME and name not in (".", "..")
    return fits and _LEGAL_NAME.fullmatch(name) is not None


def prepare_outputs(cluster: Cluster, topics: Topics, partitions: int) -> None:
    for topic in topics.outputs.values():
        cluster.ensure(topic, partitions)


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
