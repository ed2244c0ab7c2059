"""The topics of one service, and the calls that create and inspect them."""

import contextlib
import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError

OUTPUTS = ("verdicts", "shapes", "events", "rejects")
LONGEST_NAME = 200

_LEGAL_NAME = re.compile(r"[A-Za-z0-9._-]+")
_LARGEST_BATCH = 1_000_000
_COMPACTED = {
    "cleanup.policy": "compact",
    # Recovery reads the whole log, and the segment being written is never compacted.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
}


class Layout(NamedTuple):
    """A topic as the brokers have it. One that is deleted and made again gets a new `id`."""

    partitions: int
    id: str


@dataclass(frozen=True)
class Topics:
    input: str
    group: str

    def output(self, kind: str) -> str:
        return f"{self.input}.{kind}"

    @property
    def state(self) -> str:
        return self._of_group("state")

    @property
    def claims(self) -> str:
        return self._of_group("claims")

    @property
    def written(self) -> list[str]:
        return [*map(self.output, OUTPUTS), self.state, self.claims]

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


class Cluster:
    """The few questions and requests that go through the admin client."""

    def __init__(self, admin: Any) -> None:
        self._admin = admin

    def layout(self, topic: str) -> Layout | None:
        (found,) = self._admin.describe_topics([topic])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise error(topic)
        return Layout(len(found["partitions"]), str(found.get("topic_id") or ""))

    def ensure(self, topic: str, partitions: int, configs: Mapping[str, str] | None = None) -> int:
        """Create the topic unless it exists, and say how many partitions it has."""
        if (layout := self.layout(topic)) is not None:
            return layout.partitions
        try:
            self._admin.create_topics(
                {topic: {"num_partitions": partitions, "configs": configs or {}}}
            )
            logs.info("created a topic", topic=topic, partitions=partitions)
        except errors.TopicAlreadyExistsError:
            pass
        except errors.BrokerResponseError as error:
            if isinstance(error, errors.RetriableError):
                raise
            raise UserError(
                f"the topic {topic} does not exist, and the broker refused to create it "
                f"({type(error).__name__}). Create it, or grant the permission"
            ) from None
        self._admin.wait_for_topics([topic])
        return (self.layout(topic) or Layout(partitions, "")).partitions

    def prepare(self, topics: Topics, partitions: int) -> None:
        """Make all that a service writes to, for an input topic with so many partitions."""
        for kind in OUTPUTS:
            self.ensure(topics.output(kind), partitions)
        self.ensure(topics.claims, 1, _COMPACTED)
        if self.ensure(topics.state, partitions, _COMPACTED) < partitions:
            with contextlib.suppress(errors.InvalidPartitionsError):
                self._admin.create_partitions({topics.state: partitions})
        for topic in (topics.state, topics.claims):
            if (policy := self._config(topic, "cleanup.policy")) not in (None, "compact"):
                raise UserError(
                    f"the topic {topic} has cleanup.policy={policy}, which would lose state: "
                    "set it to compact"
                )

    def largest_batch(self, topic: str) -> int:
        return min(int(self._config(topic, "max.message.bytes") or _LARGEST_BATCH), _LARGEST_BATCH)

    def delete(self, topics: Iterable[str]) -> None:
        self._admin.delete_topics(list(topics), raise_errors=False)

    def beginnings(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return self._offsets(topic, partitions, OffsetSpec.EARLIEST, IsolationLevel.READ_COMMITTED)

    def ends(
        self, topic: str, partitions: Iterable[int], *, settled: bool = True
    ) -> dict[int, int]:
        """The end of what can be read now or, if not `settled`, of open transactions too."""
        level = IsolationLevel.READ_COMMITTED if settled else IsolationLevel.READ_UNCOMMITTED
        return self._offsets(topic, partitions, OffsetSpec.LATEST, level)

    def _offsets(
        self, topic: str, partitions: Iterable[int], which: Any, level: Any
    ) -> dict[int, int]:
        wanted = {TopicPartition(topic, partition): which for partition in partitions}
        found = self._admin.list_partition_offsets(wanted, level) if wanted else {}
        return {place.partition: each.offset for place, each in found.items()}

    def _config(self, topic: str, name: str) -> str | None:
        """None where the broker will not tell, as without the DescribeConfigs permission."""
        resource = ConfigResource("topic", topic, {name: None})
        try:
            found = self._admin.describe_configs([resource], config_filter="all")
        except (errors.AuthorizationError, errors.UnsupportedVersionError):
            return None
        return found.get("topic", {}).get(topic, {}).get(name, {}).get("value")
