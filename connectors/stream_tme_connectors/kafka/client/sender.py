"""Hands whole batches to kafka-python's producer.

Its `send` spends far longer on each record's locks, checks and future than on its encoding. So this
reaches past its public interface, which is why its version is held to 3.0.
Retries, sequence numbers and transactions all remain the producer's own.
"""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

from kafka import TopicPartition, errors
from kafka.producer.producer_batch import ProducerBatch
from kafka.record import MemoryRecordsBuilder

from stream_tme_connectors.kafka.output import Outgoing
from stream_tme_connectors.snapshots.envelope import Pair


def send(producer: Any, outgoing: Outgoing, largest_batch: int) -> None:
    """Return once the brokers have every record. Raises the first failure."""
    accumulator, transactions = producer._accumulator, producer._transaction_manager
    batches: list[Any] = []
    for place, pairs in outgoing.items():
        if not pairs:
            continue
        if place.partition not in producer.partitions_for(place.topic):
            raise errors.UnknownTopicOrPartitionError(place)
        if producer.config["transactional_id"] is not None:
            transactions.maybe_add_partition_to_transaction(place)
        batches += _pack(place, pairs, producer.config["compression_attrs"], largest_batch)
    for batch in batches:
        with accumulator._tp_lock(batch.topic_partition):
            accumulator._batches[batch.topic_partition].append(batch)
            accumulator._incomplete.add(batch)
    producer._sender.wakeup()
    for batch in batches:
        batch.produce_future.wait()
        _, _, failure_of = batch.produce_future.value
        if failure_of is not None:
            raise failure_of(0)


def discard(producer: Any) -> None:
    """Close at once. With records undelivered, `close` alone raises before it stops its thread."""
    producer._sender.force_close()
    with contextlib.suppress(errors.KafkaError):
        producer.close(timeout=0)


def _pack(place: TopicPartition, pairs: Iterable[Pair], codec: int, size: int) -> Iterator[Any]:
    now = int(time.time() * 1000)
    records = MemoryRecordsBuilder(2, codec, size)
    for key, value in pairs:
        if records.append(now, key, value) is None:
            yield ProducerBatch(place, records)
            records = MemoryRecordsBuilder(2, codec, size)
            records.append(now, key, value)
    yield ProducerBatch(place, records)
