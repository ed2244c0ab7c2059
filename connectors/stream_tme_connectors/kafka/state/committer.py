"""The one owner of a commit: output, state and offsets, together where the brokers allow."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_tme.messages import Output
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.producer import Outgoing, Producer
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.output import FRAMING_BYTES, Router
from stream_tme_connectors.kafka.task import Task
from stream_tme_connectors.kafka.topics import largest_batch
from stream_tme_connectors.snapshots.envelope import Pair
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.telemetry import Telemetry

_COMMIT_BYTES = 4 * 2**20
_OFFSET_COMMIT_MS = 30_000


class Committer:
    """It serves one assignment. After any failure, close it and recover afresh."""

    def __init__(
        self, options: Options, member: Member, cluster: Cluster, telemetry: Telemetry
    ) -> None:
        self._options, self._member = options, member
        self._cluster, self._telemetry = cluster, telemetry
        self._transactional = options.guarantee == "exactly-once"
        self._limits = {
            topic: largest_batch(cluster, topic, options.refused_sizes)
            for topic in options.topics.written
        }
        self._router = Router(cluster, options, self._limits)
        self._producers: list[Producer] = []
        self.positions: Offsets = {}
        """The input offsets that go with every commit."""

    @property
    def largest_state_record(self) -> int:
        return self._limits[self._options.topics.state] - FRAMING_BYTES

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

    def commit(self, output: Output, state: Outgoing, receipts: Outgoing | None = None) -> None:
        """Publish the output, with the state and the `positions` that it led to."""
        messages, left_out = self._member.attend(lambda: self._router.route(output))
        self._write(messages, state, receipts or {})
        self._telemetry.observe(output)
        for _ in range(left_out):
            self._telemetry.publish_failed()

    def write(
        self, records: Iterable[tuple[TopicPartition, Pair]], announcement: Output | None = None
    ) -> None:
        """State of any size, in order, in as many commits as it needs."""
        parts = _in_parts(records)
        while part := self._member.attend(lambda: next(parts, None)):
            self.commit(announcement or Output(), part)
            announcement = None

    def checkpoint(self, tasks: Iterable[Task], announcement: Output | None = None) -> None:
        topic, merged = self._options.topics.state, self._member.subscription.merged
        for task in (tasks := list(tasks)):
            self.positions |= task.advance_published()
        records = (
            (TopicPartition(topic, task.partition), pair)
            for task in tasks
            for pair in task.checkpoint(merged)
        )
        self.write(records, announcement)

    def _write(self, messages: Outgoing, state: Outgoing, receipts: Outgoing) -> None:
        member, (producer,) = self._member, self._producers
        offsets = self._offsets(self.positions)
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


def _in_parts(records: Iterable[tuple[TopicPartition, Pair]]) -> Iterator[Outgoing]:
    part: Outgoing = defaultdict(list)
    size = 0
    for place, pair in records:
        part[place].append(pair)
        size += len(pair[1] or b"")
        if size >= _COMMIT_BYTES:
            yield part
            part, size = defaultdict(list), 0
    yield part
