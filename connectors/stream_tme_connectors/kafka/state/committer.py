"""Delivers output, state and offsets, together where the brokers allow."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_tme_connectors.kafka.client.sender import discard, send
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.output import Outgoing

SIGNATURE = "stream-tme "
"""Starts the metadata of every offset that a worker commits. Other offsets were set by hand."""

_TIMEOUT_SECONDS = 30
_SENDING = {
    "transaction_timeout_ms": 1000 * _TIMEOUT_SECONDS,
    "max_block_ms": 1000 * _TIMEOUT_SECONDS,
    # A transaction that follows closely on another is told to wait, and sleeps this long.
    "retry_backoff_ms": 5,
}


class Committer:
    """The producer of one assignment. After any failure, close it and recover afresh."""

    def __init__(self, options: Options, member: Member, mark: str, largest_batch: int) -> None:
        self._options, self._member, self._mark = options, member, mark
        self._largest_batch = largest_batch
        self._transactional = options.guarantee == "exactly-once"
        self._producer: Any = None

    def open(self, gained: set[int]) -> None:
        """Transactional ids follow the partitions: a worker uses that of its first one.

        So starting the id of each partition gained aborts at once whatever a dead or stalled owner
        left open, which would otherwise hold up every reader until it timed out.
        """
        if not self._transactional:
            self._producer = self._options.connection.producer(
                enable_idempotence=False, max_in_flight_requests_per_connection=1, **_SENDING
            )
            return
        first = self._member.partitions[0]
        for partition in gained - {first}:
            discard(self._start(partition))
        self._producer = self._start(first)

    def close(self) -> None:
        if self._producer is not None:
            discard(self._producer)

    def commit(self, output: Outgoing, state: Outgoing, positions: Mapping[int, int]) -> None:
        topic = self._options.topics.input
        offsets = {
            TopicPartition(topic, partition): OffsetAndMetadata(offset, self._mark, -1)
            for partition, offset in positions.items()
        }
        self._member.check()
        if self._transactional:
            identity = self._member.identity
            self._attend(functools.partial(self._transact, output | state, offsets, identity))
            return
        self._attend(lambda: send(self._producer, output, self._largest_batch))
        # The offsets go before the state, so that a worker that lost its partitions stops here.
        self._member.check()
        self._member.consumer.commit(offsets)
        self._attend(lambda: send(self._producer, state, self._largest_batch))

    def _transact(self, outgoing: Outgoing, offsets: Mapping[Any, Any], identity: Any) -> None:
        self._producer.begin_transaction()
        send(self._producer, outgoing, self._largest_batch)
        self._producer.send_offsets_to_transaction(offsets, identity)
        self._producer.commit_transaction()

    def _attend(self, work: Callable[[], None]) -> None:
        # The client itself would wait for ever on a dead broker.
        self._member.attend(work, timeout=_TIMEOUT_SECONDS)

    def _start(self, partition: int) -> Any:
        topics = self._options.topics
        producer = self._options.connection.producer(
            transactional_id=f"{topics.group}.{topics.input}.{partition}", **_SENDING
        )
        try:
            producer.init_transactions()
        except errors.KafkaError as error:
            discard(producer)
            if not isinstance(error, errors.KafkaTimeoutError):
                raise
            raise errors.KafkaTimeoutError(
                "transactions did not start. With fewer than three brokers, lower their "
                "transaction.state.log.replication.factor, or use --guarantee at-least-once"
            ) from error
        return producer
