"""Kafka, as the service's loop sees it."""

import time
from dataclasses import dataclass, field

from kafka import errors

from stream_tme_connectors import logs
from stream_tme_connectors.kafka.audit import Audit
from stream_tme_connectors.kafka.client.buffer import FetchBuffer
from stream_tme_connectors.kafka.client.cluster import OUTAGE_SECONDS, TRANSIENT, Cluster, Layout
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.kafka.sink import KafkaSink
from stream_tme_connectors.kafka.topics import prepare
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.schedule import Retention
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.telemetry import Telemetry

_SURVEY_SECONDS = 3.0


@dataclass
class KafkaBackend:
    catalog: Cluster
    log: Reader
    member: Member
    options: KafkaOptions
    budget: Budget
    audit: Audit
    telemetry: Telemetry
    survey_seconds: float = field(default_factory=lambda: _SURVEY_SECONDS)
    transient: tuple[type[Exception], ...] = TRANSIENT
    denied: tuple[type[Exception], ...] = (errors.AuthorizationError,)
    answered_at: float = 0.0
    """When the brokers were last heard from."""
    _is_answering: bool = False
    _prepared_partitions: int = 0

    @property
    def retention(self) -> Retention:
        return self.audit.retention

    def prepare(self) -> tuple[Layout, KafkaSink]:
        cluster, topics = self.catalog, self.options.topics
        if (layout := cluster.layout(topics.input)) is None:
            raise errors.UnknownTopicOrPartitionError(topics.input)
        if layout.partitions != self._prepared_partitions:
            prepare(cluster, topics, layout.partitions)
            self.audit.run(cluster, is_start=True)
            self._prepared_partitions = layout.partitions
        return layout, KafkaSink(self.options, self.member, cluster, self.telemetry)

    def fetch(self, starts: Offsets) -> FetchBuffer:
        topic, deserializer = self.options.topics.input, self.options.deserializer
        consumer = self.member.consumer
        return FetchBuffer(consumer, self.catalog, topic, starts, self.budget, deserializer)

    def survey(self) -> Offsets | None:
        topic, partitions = self.options.topics.input, self.member.partitions or [0]
        try:
            ends = self.catalog.known_ends(topic, partitions, settled=False)
        except TRANSIENT as error:
            if time.monotonic() - self.answered_at > OUTAGE_SECONDS:
                raise
            if self._is_answering:
                logs.warning("Kafka does not answer", cause=self.options.connection.describe(error))
            self._is_answering = False
            self.telemetry.ready(False)
            return None
        self.answered_at, self._is_answering = time.monotonic(), bool(ends)
        return ends
