"""A record's bytes to flat documents: one for each observation that the record holds."""

import codecs
import re
import sys
from collections.abc import Sequence
from typing import Any

import msgspec

from stream_tme.rows.block import Unreadable
from stream_tme.rows.envelopes import line_protocol, named_values, observations
from stream_tme.rows.flat_kernel import Stencil
from stream_tme.rows.names import put
from stream_tme.settings import Settings

Fields = dict[str, Any]
Lengths = tuple[tuple[str, int], ...]
Document = tuple[Fields, Lengths]
"""Plain values under dotted names, and the length of each array that some of them came in."""

WHOLE_RECORD = ""
"""A record that is a plain array is read as an object with the array under this name."""

_decode = msgspec.json.Decoder().decode
_STRING_OR_NON_FINITE = re.compile(rb'"(?:\\.|[^"\\])*+"?|(NaN|-?Infinity)', re.DOTALL)
_NESTED = {dict, list}
_BRACE = ord("{")
_WHY_BINARY = "it is not JSON; if it is Avro or Protobuf with a schema ID, add --schema-registry"


def read_documents(
    data: bytes | None, settings: Settings, received_ms: int | None = None
) -> list[Document | Unreadable]:
    """One entry for a record, or one for each observation in a record that holds several."""
    try:
        if data and data[0] != _BRACE and _is_line_protocol(data, settings):
            points = line_protocol.points(data)
            return [x if isinstance(x, Unreadable) else (x, ()) for x in points]
        value = _parse(data, settings)
        is_flat = data and data.find(b"{", 1) < 0 and b"[" not in data
        if is_flat and type(value) is dict and "payload" not in value:
            return [(value, ())]
        return [_document(each, settings) for each in observations(value, settings, received_ms)]
    except Unreadable as error:
        return [error]
    except RecursionError:
        return [_too_deep(settings)]


def stencil_of(fields: Sequence[str], settings: Settings) -> Stencil:
    """It reads only records that `read_documents` would take as flat, and reads them alike."""
    is_flat = "payload" not in fields and {"{", "["}.isdisjoint("".join(fields))
    return Stencil(fields if is_flat else (), min(settings.max_record_size, sys.maxsize))


def _is_line_protocol(data: bytes, settings: Settings) -> bool:
    if len(data) > settings.max_record_size or data.startswith((codecs.BOM_UTF8, b"\0")):
        return False
    return line_protocol.is_line_protocol(data)


def _parse(data: bytes | None, settings: Settings) -> Any:
    if data is None:
        raise Unreadable("empty", "it is a tombstone: it has no value")
    if len(data) > settings.max_record_size:
        raise Unreadable(
            "limit",
            f"it has {len(data):,} bytes; the limit is {settings.max_record_size:,}"
            " (--max-record-size)",
        )
    return parse_json(data)


def parse_json(data: bytes) -> Any:
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return _parse_leniently(data)


def _parse_leniently(data: bytes) -> Any:
    """JSON as Windows and Python write it: with a byte-order mark, or with NaN."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.strip():
        raise Unreadable("empty", "it is empty")
    if data[0] == 0:
        raise Unreadable("malformed", _WHY_BINARY)
    if b"NaN" in data or b"Infinity" in data:
        data = _STRING_OR_NON_FINITE.sub(lambda x: b'"%s"' % x[1] if x[1] else x[0], data)
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        detail = str(error).removeprefix("JSON is malformed: ")
        raise Unreadable("malformed", f"it is not valid JSON: {detail}") from None


def _document(value: Any, settings: Settings) -> Document | Unreadable:
    if type(value) is list and _NESTED.isdisjoint(map(type, value)):
        value = {WHOLE_RECORD: value}
    if type(value) is not dict:
        return Unreadable("malformed", "it is neither a JSON object nor an array of numbers")
    fields: Fields = {}
    lengths: list[tuple[str, int]] = []
    try:
        _flatten(value, "", settings.max_depth, fields, lengths, settings)
    except RecursionError:
        return _too_deep(settings)
    return fields, tuple(lengths)


def _flatten(
    value: Fields,
    prefix: str,
    depth: int,
    fields: Fields,
    lengths: list[tuple[str, int]],
    settings: Settings,
) -> None:
    if depth == 0:
        raise RecursionError
    for name, each in value.items():
        if type(each) is list:
            each = named_values.by_name(each, settings) or each
        if type(each) is dict:
            _flatten(each, f"{prefix}{name}.", depth - 1, fields, lengths, settings)
        elif type(each) is not list:
            put(fields, prefix + name, each)
        elif each:
            lengths.append((prefix + name, len(each)))
            items = {str(place): item for place, item in enumerate(each, 1)}
            if prefix + name == WHOLE_RECORD:
                _flatten(items, "x", depth, fields, lengths, settings)
            else:
                _flatten(items, f"{prefix}{name}.", depth - 1, fields, lengths, settings)


def _too_deep(settings: Settings) -> Unreadable:
    return Unreadable("limit", f"it is nested more than {settings.max_depth} deep (--max-depth)")
