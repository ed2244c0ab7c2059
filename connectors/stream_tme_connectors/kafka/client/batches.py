"""Has kafka-python's consumer hand over whole batches, and unpacks them.

Its own unpacking costs five times as much as this loop, and comes all at once however well a
fetch was compressed. Checksums, aborted transactions and positions all remain the consumer's own.
Like `sender`, this reaches past its public interface.
"""

from collections.abc import Iterator
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint

from stream_tme.rows.block import Record


def fetch_whole_batches(consumer: Any) -> None:
    """From now on, each thing that `poll` returns is to be given to `unpack`."""
    consumer._fetcher.PartitionRecords = _PartitionBatches


def unpack(fetched: Any, start: int) -> tuple[list[int], list[Record]]:
    """The offsets and records from `start` on."""
    batch, source = fetched.value, f"{fetched.topic}:{fetched.partition}:"
    if not isinstance(batch, _Batch):
        # The formats before Kafka 0.11 come one record at a time.
        record = Record(batch, fetched.key, fetched.timestamp, f"{source}{fetched.offset}")
        return [fetched.offset], [record]
    batch._maybe_uncompress()
    data, at, first_offset = bytes(batch._buffer), batch._pos, batch.base_offset
    first_time, stamped = batch.first_timestamp, batch.timestamp_type and batch.max_timestamp
    offsets, records = [], []
    for _ in range(batch.records_count):
        length, at = decode_varint(data, at)
        delay, cursor = decode_varint(data, at + 1)
        step, cursor = decode_varint(data, cursor)
        size, cursor = decode_varint(data, cursor)
        key = None if size < 0 else data[cursor : (cursor := cursor + size)]
        size, cursor = decode_varint(data, cursor)
        value = None if size < 0 else data[cursor : cursor + size]
        at += length
        if (offset := first_offset + step) >= start:
            offsets.append(offset)
            records.append(Record(value, key, stamped or first_time + delay, f"{source}{offset}"))
    return offsets, records


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    """To the consumer it holds one record, whose value is the batch and whose offset its last."""

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        yield DefaultRecord(self.size_in_bytes, self.last_offset, 0, 0, None, self, [])

    def __len__(self) -> int:
        return self.size_in_bytes


class _Batches:
    def __init__(self, fetched: Any) -> None:
        self._fetched = fetched

    def next_batch(self) -> Any:
        batch = self._fetched.next_batch()
        if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch:
            batch.__class__ = _Batch
        return batch


class _PartitionBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, offset: int, place: Any, fetched: Any, **details: Any) -> None:
        super().__init__(offset, place, _Batches(fetched), **details)
