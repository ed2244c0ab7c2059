"""Protobuf payloads to plain values, by descriptors that are built at run time."""

import base64
import binascii
import importlib
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

from stream_tme.rows.envelopes.connect import decimal_of
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.schema_registry.client import Schema

# A registry lists no reference for these imports. Each has a module named after its file.
_BUILT_IN = re.compile(r"((?:google/(?:protobuf|type)|confluent(?:/types?)?)/\w+)\.proto")
_MAP = re.compile(r"map<\s*(\w+)\s*,\s*([\w.]+)\s*>")


def reader_of(schema: Schema) -> Callable[[bytes], Any]:
    pool = descriptor_pool.DescriptorPool()
    for name, text in schema.references.items():
        if not _BUILT_IN.fullmatch(name):
            _add(pool, _descriptor(text, name))
    _add(pool, root := _descriptor(schema.text, "<root>"))
    classes = {
        path: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
        for path, name in _messages(root.message_type, (), root.package)
    }

    def read(payload: bytes) -> Any:
        rest = iter(payload)
        path = tuple(_varint(rest) for _ in range(_varint(rest))) or (0,)
        if path not in classes:
            raise ValueError("it names a message that the schema lacks")
        return _plain(classes[path].FromString(bytes(rest)))

    return read


def _descriptor(text: str, name: str) -> Any:
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, UnicodeError):
        raise UserError(
            "the schema registry gives Protobuf schemas only as text:"
            " use a version that supports format=serialized"
        ) from None
    file.name = name
    _expand(file.message_type, file.syntax)
    return file


def _expand(messages: Any, syntax: str) -> None:
    """Karapace leaves maps and optional fields as they were written, where protoc expands them."""
    for message in messages:
        _expand(message.nested_type, syntax)
        for field in message.field:
            if field.proto3_optional and syntax != "proto3":
                field.ClearField("proto3_optional")
            elif field.proto3_optional and not field.HasField("oneof_index"):
                field.oneof_index = len(message.oneof_decl)
                message.oneof_decl.add(name=f"_{field.name}")
            if types := _MAP.fullmatch(field.type_name):
                name = "".join(x[:1].upper() + x[1:] for x in field.name.split("_")) + "Entry"
                entry = message.nested_type.add(name=name, options={"map_entry": True})
                entry.field.extend([_field("key", 1, types[1]), _field("value", 2, types[2])])
                field.type_name, field.label = name, field.LABEL_REPEATED


def _field(name: str, number: int, kind: str) -> Any:
    scalar = kind.islower() and getattr(FieldDescriptorProto, f"TYPE_{kind.upper()}", None)
    typed = {"type": scalar} if scalar else {"type_name": kind}
    return FieldDescriptorProto(name=name, number=number, label="LABEL_OPTIONAL", **typed)


def _add(pool: Any, file: Any) -> None:
    """After the built-in files that it imports."""
    for name in file.dependency:
        if built_in := _BUILT_IN.fullmatch(name):
            with suppress(KeyError):
                pool.FindFileByName(name)
                continue
            package = "confluent_kafka.schema_registry." if name.startswith("confluent") else ""
            module = importlib.import_module(f"{package}{built_in[1].replace('/', '.')}_pb2")
            _add(pool, FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
    pool.Add(file)


def _messages(
    messages: Any, path: tuple[int, ...], scope: str
) -> Iterator[tuple[tuple[int, ...], str]]:
    """The indexes by which a payload names each message, and its full name."""
    for index, message in enumerate(messages):
        name = f"{scope}.{message.name}".lstrip(".")
        yield (*path, index), name
        yield from _messages(message.nested_type, (*path, index), name)


def _varint(data: Iterator[int]) -> int:
    """In zigzag form."""
    number = 0
    for shift, byte in zip(range(0, 35, 7), data, strict=False):
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1)
    raise ValueError("its message indexes are cut off")


def _plain(message: Any) -> Any:
    """A zero is not sent, but is a reading; a field that can be unset, and is, is none."""
    descriptor = message.DESCRIPTOR
    if convert := _LOGICAL.get(descriptor.full_name):
        return convert(message)
    # Connect's converter nests Debezium's type in whichever message uses it.
    if descriptor.name == "VariableScaleDecimal" and {*descriptor.fields_by_name} == {
        "scale",
        "value",
    }:
        return decimal_of(message.value, message.scale)
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return _value(message.value, descriptor.fields[0])
    fields: dict[str, Any] = {}
    for field in descriptor.fields:
        if field.type == field.TYPE_BYTES:
            continue
        if field.has_presence and not message.HasField(field.name):
            continue
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_values = field.message_type.fields_by_name["value"]
            fields[field.name] = {str(x): _value(value[x], of_values) for x in sorted(value)}
        elif field.is_repeated:
            fields[field.name] = [_value(each, field) for each in value]
        else:
            fields[field.name] = _value(value, field)
    return fields


def _value(value: Any, field: Any) -> Any:
    if type(value) is float:
        return str(value) if math.isinf(value) else value
    if field.message_type:
        return _plain(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else None
    return None if type(value) is bytes else value


_LOGICAL: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda x: x.ToJsonString(),
    "google.protobuf.Duration": lambda x: x.seconds + x.nanos / 1e9,
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.Value": json_format.MessageToDict,
    "google.type.Date": lambda x: f"{x.year:04}-{x.month:02}-{x.day:02}",
    "google.type.TimeOfDay": lambda x: f"{x.hours:02}:{x.minutes:02}:{x.seconds:02}.{x.nanos:09}",
    "google.type.Decimal": lambda x: x.value,
    "google.type.Money": lambda x: x.units + x.nanos / 1e9,
    "confluent.type.Decimal": lambda x: decimal_of(x.value, x.scale),
}
