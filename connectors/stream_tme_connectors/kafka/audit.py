"""Checks the topics that the guarantee depends on, at the start and as they change."""

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

from kafka import errors

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import MOST_REPLICAS, TRANSIENT, Cluster, Layout
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.service.schedule import Retention
from stream_tme_connectors.telemetry import Telemetry

INTERNAL = ("__consumer_offsets", "__transaction_state")

_SHARE_OF_RETENTION = 0.1
"""That a journal may use up. The rest is left for an outage."""
_LONGEST_UNSAVED_SECONDS = 6 * 3600.0
_WHERE_UNKNOWN_SECONDS = 600.0
_NOT_COMPACT = (
    "set it to compact. Where that cannot be changed, as on MSK Serverless, stop the workers and"
    " delete the topic: the service makes it again, and streams warm up anew"
)


class Hazard(NamedTuple):
    setting: str
    cause: str
    advice: str


class Audit:
    """Each hazard is logged when it appears and when it goes, and shows in a metric meanwhile."""

    def __init__(self, options: KafkaOptions, telemetry: Telemetry) -> None:
        self.retention = Retention()
        self._topics, self._telemetry = options.topics, telemetry
        self._where = f"--bootstrap-server {options.connection.bootstrap}"
        self._known: dict[str, set[str]] = {}
        self._hidden: set[str] = set()

    def run(self, cluster: Cluster, *, is_start: bool = False) -> None:
        """At the start, a policy that would delete state raises `UserError`."""
        topics, brokers = self._topics, sorted(cluster.brokers())
        for topic in (topics.input, *topics.written, topics.feedback, *INTERNAL):
            if (layout := self._layout(cluster, topic)) is None:
                continue
            hazards = list(self._hazards(cluster, topic, layout, brokers))
            for hazard in hazards:
                if is_start and hazard.setting == "cleanup.policy":
                    raise UserError(f"the topic {topic} {hazard.cause}: {hazard.advice}")
            self._report(topic, hazards)
        at_risk = {topic: bool(known - {"unknown"}) for topic, known in self._known.items()}
        self._telemetry.topics(at_risk)
        self.retention = _retention(cluster, topics.input)

    def _layout(self, cluster: Cluster, topic: str) -> Layout | None:
        """A topic that the brokers will not show is asked about once: they log each refusal."""
        try:
            return None if topic in self._hidden else cluster.layout(topic)
        except errors.KafkaError as error:
            if isinstance(error, TRANSIENT):
                raise
            self._hidden.add(topic)
            return None

    def _report(self, topic: str, hazards: list[Hazard]) -> None:
        topics, before = self._topics, self._known.get(topic, set())
        now = self._known[topic] = {hazard.setting for hazard in hazards}
        what = {topics.input: "input", topics.feedback: "answers"}.get(topic, "state")
        what = "output" if topic in topics.outputs.values() else what
        for setting, cause, advice in hazards:
            if setting not in before:
                logs.warning(f"{what} could be lost", topic=topic, cause=cause, advice=advice)
        if before and not now:
            logs.info("a topic is safe again", topic=topic)

    def _hazards(
        self, cluster: Cluster, topic: str, layout: Layout, brokers: list[int]
    ) -> Iterator[Hazard]:
        replicas = min((len(each.all) for each in layout.replicas.values()), default=MOST_REPLICAS)
        if replicas < (wanted := min(len(brokers), MOST_REPLICAS)):
            yield Hazard(
                "replicas",
                f"its replication factor is {replicas}, on {len(brokers)} brokers",
                f"echo '{_reassignment(topic, layout, brokers, wanted)}' > plan.json"
                f" && kafka-reassign-partitions.sh {self._where}"
                " --reassignment-json-file plan.json --execute",
            )
        if topic not in self._topics.written:
            return
        configs = cluster.configs(topic)
        alter = f"kafka-configs.sh {self._where} --alter --topic {topic} --add-config"
        if topic in (self._topics.state, self._topics.claims):
            if (policy := configs.get("cleanup.policy")) is None:
                yield Hazard(
                    "unknown",
                    "its settings cannot be read, and any cleanup.policy but compact deletes state",
                    "check that by hand, or grant DescribeConfigs on the topic",
                )
            elif policy != "compact":
                cause = f"has cleanup.policy={policy}, which would lose state"
                yield Hazard("cleanup.policy", cause, _NOT_COMPACT)
        if replicas >= MOST_REPLICAS and configs.get(name := "min.insync.replicas") == "1":
            yield Hazard(name, "one broker alone may acknowledge a write", f"{alter} {name}=2")
        if configs.get(name := "unclean.leader.election.enable") == "true":
            yield Hazard(name, "a replica that is behind may lead", f"{alter} {name}=false")


def _reassignment(topic: str, layout: Layout, brokers: list[int], wanted: int) -> str:
    """Each partition keeps its replicas, and the new ones are spread over the brokers."""
    plan = []
    for number, own in sorted(layout.replicas.items()):
        turn = number % len(brokers)
        replicas = list(dict.fromkeys([*own.all, *brokers[turn:], *brokers]))
        replicas = replicas[: max(wanted, len(own.all))]
        plan.append({"topic": topic, "partition": number, "replicas": replicas})
    return json.dumps({"version": 1, "partitions": plan}, separators=(",", ":"))


def _retention(cluster: Cluster, topic: str) -> Retention:
    if (layout := cluster.layout(topic)) is None:
        return Retention()
    led = [number for number, each in layout.replicas.items() if each.leader is not None]
    configs, beginnings = cluster.configs(topic), cluster.beginnings(topic, led)
    if not configs:
        return Retention(_WHERE_UNKNOWN_SECONDS, math.inf, beginnings)
    if "compact" in configs.get("cleanup.policy", ""):
        return Retention()

    def share(name: str) -> float:
        limit = int(configs.get(name) or -1)
        return math.inf if limit < 0 else _SHARE_OF_RETENTION * limit

    seconds = min(share("retention.ms") / 1000, _LONGEST_UNSAVED_SECONDS)
    return Retention(seconds, share("retention.bytes"), beginnings)
