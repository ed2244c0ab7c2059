"""JSON payloads, which need their schema only for Kafka Connect's logical types."""

from collections.abc import Callable
from typing import Any

import msgspec

from stream_tme.rows.envelopes import connect
from stream_tme_connectors.schema_registry.client import Schema


def reader_of(schema: Schema) -> Callable[[bytes], Any] | None:
    """None if the payloads can be read as they are."""
    if not any(name in schema.text for name in (connect.DECIMAL, *connect.TIMES)):
        return None
    types = _as_connects(msgspec.json.decode(schema.text))
    return lambda data: connect.payload({"schema": types, "payload": msgspec.json.decode(data)})


def _as_connects(schema: Any) -> dict[str, Any] | None:
    """Confluent's converter gives a type's name as its title, and null as a choice beside it."""
    if type(schema) is not dict:
        return None
    choices = [x for x in schema.get("oneOf", ()) if type(x) is dict and x.get("type") != "null"]
    if len(choices) == 1:
        return _as_connects(choices[0])
    fields = schema.get("properties", {})
    return {
        "name": schema.get("title"),
        "parameters": schema.get("connect.parameters"),
        "items": _as_connects(schema.get("items")),
        "values": _as_connects(schema.get("additionalProperties")),
        "fields": [{"field": x, **(_as_connects(fields[x]) or {})} for x in fields] or None,
    }
