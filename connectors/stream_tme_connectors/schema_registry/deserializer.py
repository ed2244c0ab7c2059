"""The wire format: a zero byte, a schema's ID in four bytes, then the payload.

Or the payload stands alone, and a header has what would come before it, or a one and a GUID.
"""

import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from stream_tme.rows.block import Record, Unreadable, quoted
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.schema_registry.client import Client, Missing, Schema, extra

Reader = Callable[[bytes], bytes]
"""A payload to JSON."""

_ID_SIZE = 5
_ID_SIZES = {b"\0": _ID_SIZE, b"\1": 17}
# Registries count from 1.
_NO_ID = bytes(_ID_SIZE)
# A key of the size of a long or a UUID may only seem to have an ID, so it is asked about seldom.
_NUMBER_SIZES, _NUMBERS_SECONDS = (8, 16), 600.0
_encode = msgspec.json.Encoder(decimal_format="number").encode


class Deserializer:
    """Asks the registry once for each schema. Each record is read with the one that wrote it.

    `properties` are those of Confluent's client, such as `basic.auth.user.info` and
    `ssl.ca.location`. Raises `UserError` for a bad one, or if an extra is not installed.
    """

    def __init__(
        self, url: str, settings: Settings, properties: Mapping[str, Any] | None = None
    ) -> None:
        self._client = Client(url, properties or {})
        self._most_bytes = settings.max_record_size
        self._readers: dict[tuple[bytes, str | None], Reader] = {}
        self._unusable: dict[tuple[bytes, str | None], Unreadable] = {}
        self._numbers: set[bytes] = set()
        self._forget_at = 0.0

    def close(self) -> None:
        self._client.close()

    def deserialize(self, records: Sequence[Record]) -> list[Record]:
        """One record for each, in order: as JSON, with a `fault`, or as it was if it has no ID.

        All are of one topic, with whose name their `source` begins.
        Blocks while a new schema is fetched. Raises `RegistryUnavailable` if that fails, and
        `UserError` if its format cannot be read here. Either way `records` are left as they were.
        """
        # An ID that is unknown now may be registered later.
        self._unusable = {}
        if time.monotonic() >= self._forget_at:
            self._numbers, self._forget_at = set(), time.monotonic() + _NUMBERS_SECONDS
        topic = records[0].source.partition(":")[0] if records else ""
        subjects = (f"{topic}-key", f"{topic}-value") if topic else (None, None)
        return [self._deserialized(record, *subjects) for record in records]

    def _deserialized(self, record: Record, of_key: str | None, of_value: str | None) -> Record:
        key_id, value_id = record.schema_ids or (None, None)
        if (value := self._framed(record.value, value_id)) is None:
            return record
        key = self._key(record.key, key_id, of_key)
        try:
            return Record(self._as_json(value, of_value), key, record.timestamp_ms, record.source)
        except Unreadable as fault:
            return replace(record, key=key, fault=fault.with_traceback(None))

    def _framed(self, data: bytes | None, header: bytes | None) -> bytes | None:
        """With the ID in front, wherever that came. None if there is nothing to decode."""
        # The pipeline itself rejects what is too large.
        if data is None or len(data) > self._most_bytes:
            return None
        if header is not None:
            return header + data if _id_size(header) else b""
        return data if _id_size(data) == _ID_SIZE else None

    def _key(self, key: bytes | None, header: bytes | None, subject: str | None) -> bytes | None:
        """The text of a key that has a schema. A plain number may begin with a zero byte too."""
        if not (framed := self._framed(key, header)) or (name := framed[:_ID_SIZE]) == _NO_ID:
            return key
        may_be_number = header is None and len(framed) in _NUMBER_SIZES
        if may_be_number and name in self._numbers and (name, subject) not in self._readers:
            return key
        try:
            value = msgspec.json.decode(self._as_json(framed, subject, may_be_number))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            if may_be_number and isinstance(error, Missing):
                self._numbers.add(name)
            return key
        return ".".join(map(str, value.values() if isinstance(value, dict) else [value])).encode()

    def _as_json(self, data: bytes, subject: str | None, may_be_number: bool = False) -> bytes:
        if not (size := _id_size(data)):
            raise Unreadable("malformed", "its __value_schema_id header names no schema")
        name = data[:size]
        read = self._readers.get((name, subject)) or self._new_reader(name, subject, may_be_number)
        try:
            return read(data[size:])
        except Exception as error:
            # The decoders have no one exception for damage.
            why = quoted(str(error) or type(error).__name__)
            raise Unreadable("malformed", f"it does not fit schema {_id(name)}: {why}") from None

    def _new_reader(self, name: bytes, subject: str | None, may_be_number: bool) -> Reader:
        if (name, subject) not in self._unusable:
            try:
                reader = _compiled(self._client.schema(_id(name), subject))
            except Unreadable as fault:
                if isinstance(fault, Missing) and name != _NO_ID and not may_be_number:
                    self._client.check_right(fault, subject)
                self._unusable[name, subject] = fault
            else:
                self._readers[name, subject] = reader
                return reader
        raise self._unusable[name, subject].with_traceback(None)


def _id_size(data: bytes) -> int:
    """0 if it begins with no whole ID or GUID."""
    size = _ID_SIZES.get(data[:1], 0)
    return size if len(data) >= size else 0


def _id(name: bytes) -> int | str:
    return int.from_bytes(name) if len(name) == _ID_SIZE else str(uuid.UUID(bytes=name[1:]))


def _compiled(schema: Schema) -> Reader:
    reader_of: Callable[[Schema], Callable[[bytes], Any] | None]
    if schema.type == "JSON":
        from stream_tme_connectors.schema_registry.json_schema import reader_of
    elif schema.type == "AVRO":
        with extra("avro"):
            from stream_tme_connectors.schema_registry.avro import reader_of
    elif schema.type == "PROTOBUF":
        with extra("protobuf"):
            from stream_tme_connectors.schema_registry.protobuf import reader_of
    else:
        raise Unreadable("malformed", f"its schema is of the unknown type {quoted(schema.type)}")
    try:
        read = reader_of(schema)
    except UserError:
        raise
    except Exception as error:
        raise Unreadable("malformed", f"its schema cannot be used: {quoted(error)}") from None
    return bytes if read is None else lambda payload: _encode(read(payload))
