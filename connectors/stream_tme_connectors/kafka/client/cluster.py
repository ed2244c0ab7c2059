"""The questions and requests that go through the admin client."""

import contextlib
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client import internals

Result = TypeVar("Result")

TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError)
OUTAGE_SECONDS = 20.0
MOST_REPLICAS = 3
BROKERS_DEFAULT = -1
"""As a number of partitions or replicas."""

_RETRY_SECONDS = 0.25
_SPREAD_SECONDS = 2.0
_ESSENTIAL = "cleanup.policy"


class Replicas(NamedTuple):
    """The brokers that hold one partition. It has no `leader` while none of them can serve it."""

    leader: int | None
    all: list[int]
    in_sync: list[int]


class Layout(NamedTuple):
    """A topic as the brokers have it. One that is deleted and made again gets a new `id`."""

    id: str
    replicas: dict[int, Replicas]
    shows_configs: bool
    refuses_writes: bool = False

    @property
    def partitions(self) -> int:
        return len(self.replicas)


class Cluster:
    """Calls ride out a failover, and raise once the brokers have failed them for a while.

    Given a `check`, which may raise, they wait for a partition's leader as long as it takes.
    """

    def __init__(
        self,
        admin: Any,
        replication_factor: int | None = None,
        check: Callable[[], None] | None = None,
    ) -> None:
        self._admin, self._replication_factor, self._check = admin, replication_factor, check

    def layout(self, topic: str) -> Layout | None:
        return self._patiently(lambda: self._layout(topic))

    def brokers(self) -> dict[int, str]:
        """The address of each broker that is registered, or on older clusters, running."""
        found = self._patiently(self._admin.describe_cluster)["brokers"]
        return {each["broker_id"]: f"{each['host']}:{each['port']}" for each in found}

    def configs(self, topic: str) -> dict[str, str]:
        """Empty where the broker will not tell: the client hides its reason."""
        deadline = time.monotonic() + _SPREAD_SECONDS
        while not (configs := self._patiently(lambda: self._configs(topic))):
            # The broker that was asked may not have heard of a new topic yet.
            layout = self.layout(topic)
            if (layout and not layout.shows_configs) or time.monotonic() > deadline:
                break
            time.sleep(_RETRY_SECONDS)
        return configs

    def ensure(self, topic: str, partitions: int, configs: Mapping[str, str] | None = None) -> int:
        """Create the topic unless it exists, and say how many partitions it has."""
        if (layout := self.layout(topic)) is not None:
            return layout.partitions
        with contextlib.suppress(errors.TopicAlreadyExistsError):
            self._create(topic, partitions, configs or {})
        self._admin.wait_for_topics([topic])
        return layout.partitions if (layout := self.layout(topic)) else partitions

    def grow(self, topic: str, partitions: int) -> None:
        with contextlib.suppress(errors.InvalidPartitionsError):
            self._patiently(lambda: self._admin.create_partitions({topic: partitions}))

    def delete(self, topics: Iterable[str]) -> None:
        self._admin.delete_topics(list(topics), raise_errors=False)

    def beginnings(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return self._all_offsets(topic, partitions, OffsetSpec.EARLIEST, settled=True)

    def ends(
        self, topic: str, partitions: Iterable[int], *, settled: bool = True
    ) -> dict[int, int]:
        """The end of what can be read now or, if not `settled`, of open transactions too."""
        return self._all_offsets(topic, partitions, OffsetSpec.LATEST, settled)

    def known_ends(self, topic: str, partitions: Iterable[int], *, settled: bool) -> dict[int, int]:
        """Like `ends`, but it asks once, and leaves out the partitions whose leader is away."""
        wanted = list(partitions)
        with contextlib.suppress(*TRANSIENT):
            return self._offsets(topic, wanted, OffsetSpec.LATEST, settled)
        ends: dict[int, int] = {}
        leaders = self._leaders(topic, wanted)
        for leader in set(leaders.values()) - {None}:
            with contextlib.suppress(*TRANSIENT):
                led = [number for number in wanted if leaders[number] == leader]
                ends |= self._offsets(topic, led, OffsetSpec.LATEST, settled)
        return ends

    def end_of_epoch(self, topic: str, partition: int, epoch: int) -> int | None:
        def ask() -> int | None:
            if (leader := self._leaders(topic, [partition])[partition]) is None:
                raise errors.LeaderNotAvailableError(f"{topic}-{partition} has no leader")
            place = TopicPartition(topic, partition)
            return internals.end_of_epoch(self._admin, leader, place, epoch)

        return self._patiently(ask)

    def _patiently(self, call: Callable[[], Result]) -> Result:
        deadline = time.monotonic() + OUTAGE_SECONDS
        while True:
            try:
                return call()
            except TRANSIENT as error:
                if self._check is not None:
                    self._check()
                    if isinstance(error, errors.LeaderNotAvailableError):
                        deadline = time.monotonic() + OUTAGE_SECONDS
                if time.monotonic() > deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

    def _layout(self, topic: str) -> Layout | None:
        (found,) = self._admin.describe_topics([topic])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise error(topic)
        replicas = {
            each["partition_index"]: Replicas(
                None if each["leader_id"] < 0 else each["leader_id"],
                each["replica_nodes"],
                each["isr_nodes"],
            )
            for each in found["partitions"]
        }
        allowed = found.get("authorized_operations") or ()
        refuses_writes = bool(allowed) and "WRITE" not in allowed
        topic_id = str(found.get("topic_id") or "")
        return Layout(topic_id, replicas, "DESCRIBE_CONFIGS" in allowed, refuses_writes)

    def _leaders(self, topic: str, partitions: list[int]) -> dict[int, int | None]:
        layout = self._layout(topic)
        if layout is None or not layout.replicas.keys() >= set(partitions):
            raise errors.UnknownTopicOrPartitionError(topic)
        return {number: layout.replicas[number].leader for number in partitions}

    def _configs(self, topic: str) -> dict[str, str]:
        resource = ConfigResource("topic", topic)
        try:
            found = self._admin.describe_configs([resource], config_filter="all")
        except (errors.AuthorizationError, errors.UnsupportedVersionError):
            return {}
        return {name: each["value"] for name, each in found.get("topic", {}).get(topic, {}).items()}

    def _all_offsets(
        self, topic: str, partitions: Iterable[int], which: Any, settled: bool
    ) -> dict[int, int]:
        wanted = list(partitions)
        return self._patiently(lambda: self._offsets(topic, wanted, which, settled))

    def _offsets(
        self, topic: str, partitions: list[int], which: Any, settled: bool
    ) -> dict[int, int]:
        level = IsolationLevel.READ_COMMITTED if settled else IsolationLevel.READ_UNCOMMITTED
        wanted = {TopicPartition(topic, partition): which for partition in partitions}
        try:
            found = self._admin.list_partition_offsets(wanted, level, 1000) if wanted else {}
        except errors.UnknownBrokerIdError as error:
            if error.args != (-1,):
                raise
            raise errors.LeaderNotAvailableError(f"a partition of {topic} has no leader") from None
        return {place.partition: each.offset for place, each in found.items()}

    def _create(self, topic: str, partitions: int, configs: Mapping[str, str]) -> None:
        """With as many replicas, up to three, and as many of the settings as the cluster allows."""

        def refusal(replicas: int, settings: Mapping[str, str], trial: bool = True) -> str | None:
            wanted = {"num_partitions": partitions, "replication_factor": replicas}
            request = {topic: {**wanted, "configs": settings}}
            return self._patiently(lambda: self._refusal(request, trial))

        essential = {name: value for name, value in configs.items() if name == _ESSENTIAL}
        # Asking beats counting the brokers, since one that is down for now can be given a replica.
        choices = [self._replication_factor] if self._replication_factor else [MOST_REPLICAS, 2, 1]
        allowed = (n for n in [*choices, BROKERS_DEFAULT] if not refusal(n, essential))
        replicas = next(allowed, choices[-1])
        replicas = self._replication_factor or replicas
        wanted = {"min.insync.replicas": str(min(2, max(1, replicas - 1)))} if replicas > 0 else {}
        wanted |= configs
        if refusal(replicas, wanted) and not refusal(replicas, essential):
            for name, value in list(wanted.items()):
                if why := refusal(replicas, {**essential, name: value}):
                    logs.warning("a topic setting is left out", topic=topic, name=name, reason=why)
                    del wanted[name]
        if why := refusal(replicas, wanted, trial=False):
            raise UserError(
                f"the topic {topic} does not exist, and the broker refused to create it ({why}). "
                "Create it, grant the permission, or change --replication-factor"
            )
        logs.info("created a topic", topic=topic, partitions=partitions, replicas=replicas)

    def _refusal(self, request: Mapping[str, Any], trial: bool) -> str | None:
        answer = self._admin.create_topics(request, validate_only=trial, raise_errors=False)
        (found,) = answer["topics"]
        error = errors.for_code(found["error_code"])
        if issubclass(error, (errors.RetriableError, errors.TopicAlreadyExistsError)):
            raise error(found["name"])
        if error is errors.NoError:
            return None
        return f"{error.__name__}: {found.get('error_message') or error.description}"
