"""Consecutive records as one value: a CRC-32, and then their columns in MessagePack."""

import zlib
from collections.abc import Iterator, Sequence

import msgspec

from stream_tme.messages import RejectCause
from stream_tme.rows.block import Record, Unreadable
from stream_tme_connectors.embedded.database import Damaged

_BYTES = 2**17
"""Logs are pruned by whole batches."""
_BESIDE_A_RECORD = 32


class _Columns(msgspec.Struct, array_like=True):
    values: list[bytes | None]
    keys: list[bytes | None]
    timestamps: list[int | None]
    sources: list[str]
    faults: dict[int, tuple[RejectCause, str]]


def in_batches(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    start = size = 0
    for stop, record in enumerate(records, 1):
        size += len(record.value or b"") + _BESIDE_A_RECORD
        if size >= _BYTES or stop == len(records):
            yield records[start:stop]
            start, size = stop, 0


def pack(records: Sequence[Record]) -> bytes:
    content = msgspec.msgpack.encode(
        _Columns(
            [each.value for each in records],
            [each.key for each in records],
            [each.timestamp_ms for each in records],
            [each.source for each in records],
            {at: (x.fault.cause, str(x.fault)) for at, x in enumerate(records) if x.fault},
        )
    )
    return zlib.crc32(content).to_bytes(4) + content


def unpack(batch: bytes) -> list[Record]:
    if zlib.crc32(content := memoryview(batch)[4:]).to_bytes(4) != batch[:4]:
        raise Damaged("the checksum of some records is wrong")
    found = msgspec.msgpack.decode(content, type=_Columns)
    records = list(map(Record, found.values, found.keys, found.timestamps, found.sources))
    for at, (cause, reason) in found.faults.items():
        records[at].fault = Unreadable(cause, reason)
    return records
