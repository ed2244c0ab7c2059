"""Commits to Kafka: in one transaction where the brokers allow."""

import contextlib
import functools
from collections.abc import Mapping

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.producer import Producer
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.kafka.topics import largest_batch
from stream_tme_connectors.service.backend import Outgoing
from stream_tme_connectors.telemetry import Telemetry

_OFFSET_COMMIT_MS = 30_000


class KafkaSink:
    def __init__(
        self, options: KafkaOptions, member: Member, cluster: Cluster, telemetry: Telemetry
    ) -> None:
        self._options, self._member = options, member
        self._cluster, self._telemetry = cluster, telemetry
        self._transactional = options.guarantee == "exactly-once"
        self._limits = {
            topic: largest_batch(cluster, topic, options.refused_sizes)
            for topic in options.topics.written
        }
        self._producers: list[Producer] = []

    def largest_batch(self, topic: str) -> int:
        return self._limits[topic]

    def partitions(self, topic: str) -> int:
        return self._cluster.ensure(topic, 1)

    def open(self, gained: set[int]) -> None:
        """Transactional ids follow the partitions: a worker uses that of its first one.

        So starting the id of each partition gained aborts at once whatever a dead or stalled owner
        left open, which would otherwise hold up every reader until it timed out.
        """
        first = self._member.partitions[0]
        for partition in [*(gained - {first} if self._transactional else ()), first]:
            self.close()
            self._member.attend(functools.partial(self._start, partition), watch=self._watch)

    def close(self) -> None:
        while self._producers:
            self._producers.pop().close()

    def release(self, positions: Mapping[int, int]) -> None:
        """The input's retention is its owner's to choose."""

    def write(
        self, messages: Outgoing, state: Outgoing, receipts: Outgoing, positions: Mapping[int, int]
    ) -> None:
        member, (producer,) = self._member, self._producers
        offsets = self._offsets(positions)
        identity = member.check()
        try:
            if self._transactional:
                records = messages | state | receipts
                member.attend(
                    lambda: producer.transact(records, offsets, identity), watch=producer.watch
                )
                return
            member.attend(lambda: producer.send(messages), watch=producer.watch)
            # The offsets go before the state, so that a worker that lost its partitions stops here.
            member.check()
            member.consumer.commit(offsets, timeout_ms=_OFFSET_COMMIT_MS)
            member.attend(lambda: producer.send(state), watch=producer.watch)
            if receipts:
                member.attend(lambda: producer.send(receipts), watch=producer.watch)
        except errors.KafkaError:
            self._telemetry.publish_failed()
            raise

    def _offsets(self, positions: Mapping[int, int]) -> dict[TopicPartition, OffsetAndMetadata]:
        topic, mark = self._options.topics.input, self._member.mark
        return {
            TopicPartition(topic, partition): OffsetAndMetadata(offset, mark, -1)
            for partition, offset in positions.items()
        }

    def _watch(self) -> None:
        for producer in self._producers[:]:
            producer.watch()

    def _start(self, partition: int) -> None:
        topics = self._options.topics
        name = f"{topics.group}.{topics.input}.{partition}" if self._transactional else None
        self._producers.append(producer := Producer(self._options.connection, self._limits, name))
        try:
            if self._transactional:
                producer.init_transactions()
        except errors.KafkaTimeoutError as error:
            why = (
                "transactions did not start. With fewer than three brokers, lower their "
                "transaction.state.log.replication.factor, or use --guarantee at-least-once"
            )
            with contextlib.suppress(errors.AuthorizationError):
                if self._cluster.layout("__transaction_state") is None:
                    raise UserError(why) from None
            raise errors.KafkaTimeoutError(why) from error
