"""Avro payloads to plain values."""

import io
import json
import math
from collections.abc import Callable
from typing import Any

import fastavro

from stream_tme.rows.envelopes.connect import DECIMAL, TIMES, decimal_of
from stream_tme_connectors.schema_registry.client import Schema


def _connects_type(value: Any, schema: Any, _: Any) -> Any:
    if (name := schema["logicalType"]) in TIMES:
        return TIMES[name](value)
    return decimal_of(value, int(schema["connect.parameters"]["scale"]))


# Connect's types become logical types of Avro, so that the decoder finds them wherever they are.
for _kind in (f"bytes-{DECIMAL}", *(f"{x}-{name}" for x in ("int", "long") for name in TIMES)):
    fastavro.read.LOGICAL_READERS[_kind] = _connects_type


def reader_of(schema: Schema) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for text in schema.references.values():
        fastavro.parse_schema(json.loads(text, object_hook=_for_reading), named)
    parsed = fastavro.parse_schema(json.loads(schema.text, object_hook=_for_reading), named)
    whole = _inlined(parsed, named, set())
    _takes_bytes(whole, named, ())
    whole = fastavro.parse_schema(whole)

    def read(payload: bytes) -> Any:
        stream = io.BytesIO(payload)
        value = fastavro.schemaless_reader(stream, whole, None)
        if stream.tell() < len(payload):
            raise ValueError(f"{len(payload) - stream.tell():,} bytes are left over")
        return _plain(value)

    return read


def _for_reading(part: dict[str, Any]) -> dict[str, Any]:
    # No default is used in reading, and registries accept those of the wrong type.
    part.pop("default", None)
    name = str(part.get("connect.name"))
    if name in TIMES or (name == DECIMAL and "logicalType" not in part):
        part["logicalType"] = name
    return part


def _inlined(schema: Any, named: dict[str, Any], defined: set[str]) -> Any:
    """With each named type defined where it is first used, as if there were no references."""
    if isinstance(schema, list):
        return [_inlined(each, named, defined) for each in schema]
    if isinstance(schema, str):
        is_new = schema in named and schema not in defined
        return _inlined(named[schema], named, defined) if is_new else schema
    if "name" in schema:
        defined.add(schema["name"])
    parts = {key: each for key, each in schema.items() if not key.startswith("__")}
    for key in parts.keys() & {"items", "values"}:
        parts[key] = _inlined(parts[key], named, defined)
    if "fields" in parts:
        parts["fields"] = [
            field | {"type": _inlined(field["type"], named, defined)} for field in parts["fields"]
        ]
    return parts


def _takes_bytes(schema: Any, named: dict[str, Any], within: tuple[str, ...]) -> bool:
    """Refuses the schemas under which a short payload can take any depth or time to read."""
    if isinstance(schema, str):
        if schema in within:
            raise ValueError(f"{schema} contains itself")
        return _takes_bytes(named[schema], named, within) if schema in named else schema != "null"
    if isinstance(schema, list):
        for branch in schema:
            _takes_bytes(branch, named, within)
    elif "fields" in schema:
        within = (*within, schema["name"])
        return sum(_takes_bytes(field["type"], named, within) for field in schema["fields"]) > 0
    elif "values" in schema:
        _takes_bytes(schema["values"], named, within)
    elif "items" not in schema:
        return schema["type"] != "null" and schema.get("size") != 0
    elif not _takes_bytes(schema["items"], named, within):
        raise ValueError("it has an array of empty items")
    return True


def _plain(value: Any) -> Any:
    if type(value) is float:
        return str(value) if math.isinf(value) else value
    if type(value) is dict:
        # Debezium's decimal of varying scale.
        if len(value) == 2 and type(value.get("value")) is bytes and "scale" in value:
            return decimal_of(value["value"], value["scale"])
        return {name: _plain(each) for name, each in value.items() if type(each) is not bytes}
    if type(value) is list:
        return [_plain(each) for each in value if type(each) is not bytes]
    return value
