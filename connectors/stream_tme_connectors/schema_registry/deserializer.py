"""The wire format: a zero byte, a schema's ID in four bytes, then the payload."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from stream_tme.rows.block import Record, Unreadable, quoted
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.schema_registry.client import Client, Schema, extra

Reader = Callable[[bytes], bytes]
"""A payload to JSON."""

_MAGIC, _HEADER_SIZE = b"\0", 5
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
        self._readers: dict[int, Reader] = {}
        self._unusable: dict[int, Unreadable] = {}

    def close(self) -> None:
        self._client.close()

    def deserialize(self, records: Sequence[Record]) -> list[Record]:
        """One record for each, in order: as JSON, with a `fault`, or as it was if it has no ID.

        Blocks while a new schema is fetched. Raises `RegistryUnavailable` if that fails, and
        `UserError` if its format cannot be read here. Either way `records` are left as they were.
        """
        # An ID that is unknown now may be registered later.
        self._unusable = {}
        return [self._deserialized(record) for record in records]

    def _deserialized(self, record: Record) -> Record:
        value = record.value
        # The pipeline itself rejects what is too large.
        if not value or not _is_framed(value) or len(value) > self._most_bytes:
            return record
        key = self._key(record.key)
        try:
            return Record(self._as_json(value), key, record.timestamp_ms, record.source)
        except Unreadable as fault:
            return replace(record, key=key, fault=fault.with_traceback(None))

    def _key(self, key: bytes | None) -> bytes | None:
        """The text of a key that has a schema. A plain number may begin with a zero byte too."""
        if not key or not _is_framed(key) or len(key) > self._most_bytes:
            return key
        try:
            value = msgspec.json.decode(self._as_json(key))
        except (ValueError, msgspec.DecodeError, RecursionError):
            return key
        return ".".join(map(str, value.values() if isinstance(value, dict) else [value])).encode()

    def _as_json(self, data: bytes) -> bytes:
        schema_id = int.from_bytes(data[1:_HEADER_SIZE])
        read = self._readers.get(schema_id) or self._new_reader(schema_id)
        try:
            return read(data[_HEADER_SIZE:])
        except Exception as error:
            # The decoders have no one exception for damage.
            why = quoted(str(error) or type(error).__name__)
            raise Unreadable("malformed", f"it does not fit schema {schema_id}: {why}") from None

    def _new_reader(self, schema_id: int) -> Reader:
        if schema_id not in self._unusable:
            try:
                reader = self._readers[schema_id] = _compiled(self._client.schema(schema_id))
                return reader
            except Unreadable as fault:
                self._unusable[schema_id] = fault
        raise self._unusable[schema_id].with_traceback(None)


def _is_framed(data: bytes) -> bool:
    return len(data) >= _HEADER_SIZE and data.startswith(_MAGIC)


def _compiled(schema: Schema) -> Reader:
    if schema.type == "JSON":
        return bytes
    if schema.type == "AVRO":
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
    return lambda payload: _encode(read(payload))
