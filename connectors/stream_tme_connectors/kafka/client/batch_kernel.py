# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""The records within a batch of Kafka's format 2, uncompressed. In Cython's pure Python mode."""

from collections.abc import Mapping
from typing import Any

import cython

from stream_tme.rows.block import Record

Long = cython.typedef(cython.longlong)


def schema_ids(headers: Mapping[Any, bytes | None]) -> tuple[bytes | None, bytes | None] | None:
    ids = headers.get("__key_schema_id"), headers.get("__value_schema_id")
    return None if ids == (None, None) else ids


@cython.final
@cython.cclass
class Reader:
    """It raises `ValueError` where the bytes are no records."""

    data: bytes
    at: Long

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def records(self, batch: Any, source: str, start: int) -> tuple[list[int], list[Record]]:
        """Those from the offset `start` on, and their offsets. `batch` has their header."""
        first_offset, first_time = batch.base_offset, batch.first_timestamp
        brokers_time = batch.timestamp_type and batch.max_timestamp
        offsets, records = [], []
        for _ in range(batch.records_count):
            self._number()  # Its length
            self.at += 1  # Its attributes
            time, offset = first_time + self._number(), first_offset + self._number()
            key, value, headers = self._bytes(), self._bytes(), {}
            for _ in range(self._number()):
                name = (self._bytes() or b"").decode(errors="replace")
                headers[name] = self._bytes()
            if offset >= start:
                ids = schema_ids(headers) if headers else None
                records.append(
                    Record(value, key, brokers_time or time, f"{source}{offset}", None, ids)
                )
                offsets.append(offset)
        return offsets, records

    @cython.cfunc
    def _number(self) -> Long:
        """Seven bits to a byte, and the sign in the lowest of all."""
        bits: cython.ulonglong = 0
        shift: cython.int = 0
        while self.at < len(self.data) and shift < 64:
            byte: cython.ulonglong = cython.cast(cython.uchar, self.data[self.at])
            bits |= (byte & 0x7F) << shift
            self.at, shift = self.at + 1, shift + 7
            if byte < 0x80:
                size: Long = bits >> 1
                return ~size if bits & 1 else size
        raise ValueError("a record's number has no end")

    @cython.cfunc
    def _bytes(self) -> bytes | None:
        size: Long = self._number()
        if size < 0:
            return None
        if size > len(self.data) - self.at:
            raise ValueError("a record is longer than its batch")
        self.at += size
        return self.data[self.at - size : self.at]


def append_records(batch: bytearray, pairs: list[Any], first: Long, most_bytes: Long) -> Long:
    """The batch has the record `first`. Add those after it that fit, and say how many it has.

    All have its time, and no headers.
    """
    count: Long
    for count in range(1, len(pairs) - first):
        key, value = pairs[first + count]
        size: Long = 3 + _size_of_number(count) + _size_of_bytes(key) + _size_of_bytes(value)
        if len(batch) + _size_of_number(size) + size > most_bytes:
            return count
        _put_number(batch, size)
        batch.append(0)  # Its attributes
        _put_number(batch, 0)  # Its delay
        _put_number(batch, count)
        _put_bytes(batch, key)
        _put_bytes(batch, value)
        _put_number(batch, 0)  # Its headers
    return len(pairs) - first


@cython.cfunc
def _put_number(batch: bytearray, number: Long) -> cython.void:
    bits: Long = 2 * number if number >= 0 else -2 * number - 1
    while bits >= 0x80:
        batch.append(bits & 0x7F | 0x80)
        bits >>= 7
    batch.append(bits)


@cython.cfunc
def _put_bytes(batch: bytearray, data: bytes | None) -> cython.void:
    _put_number(batch, -1 if data is None else len(data))
    batch += data or b""


@cython.cfunc
@cython.exceptval(check=False)
def _size_of_number(number: Long) -> Long:
    return 1 if number < 0x40 else 1 + _size_of_number(number >> 7)


@cython.cfunc
def _size_of_bytes(data: bytes | None) -> Long:
    return 1 if data is None else _size_of_number(len(data)) + len(data)
