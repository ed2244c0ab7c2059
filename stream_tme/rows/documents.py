"""A record's bytes to flat documents: one for each observation that the JSON holds."""

import codecs
import re
from typing import Any

import msgspec

from stream_tme.rows.block import Unreadable
from stream_tme.rows.names import find, looks_like_epoch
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
_WORDS = {str, bool, type(None)}


def read_documents(data: bytes | None, settings: Settings) -> list[Document | Unreadable]:
    """One entry for a record, or one for each record in an array of them."""
    try:
        value = _parse(data, settings)
        if type(value) is dict and data and data.find(b"{", 1) < 0 and b"[" not in data:
            return [(value, ())]
        return [_document(each, settings) for each in _observations(value, settings)]
    except Unreadable as error:
        return [error]
    except RecursionError:
        return [_too_deep(settings)]


def _parse(data: bytes | None, settings: Settings) -> Any:
    if data is None:
        raise Unreadable("empty", "it is a tombstone: it has no value")
    if len(data) > settings.max_record_size:
        raise Unreadable(
            "limit",
            f"it has {len(data):,} bytes; the limit is {settings.max_record_size:,}"
            " (--max-record-size)",
        )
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
        raise Unreadable("malformed", "it is not JSON; it may be Avro or Protobuf")
    if b"NaN" in data or b"Infinity" in data:
        data = _STRING_OR_NON_FINITE.sub(lambda x: b'"%s"' % x[1] if x[1] else x[0], data)
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        detail = str(error).removeprefix("JSON is malformed: ")
        raise Unreadable("malformed", f"it is not valid JSON: {detail}") from None


def _observations(value: Any, settings: Settings) -> list[Any]:
    if type(value) is list and value and type(value[0]) in _NESTED:
        return value
    if type(value) is not dict:
        return [value]
    if value.keys() == {"schema", "payload"}:  # Kafka Connect's envelope.
        return _observations(value["payload"], settings)
    batches = [name for name, each in value.items() if _is_list_of_objects(each)]
    if len(batches) != 1:
        return [value]
    outer = {name: each for name, each in value.items() if name != batches[0]}
    if settings.fields and find(settings.fields, batches):
        return [outer | {batches[0]: each} for each in value[batches[0]]]
    # An object that only wraps a list of records, as in {"type": "trade", "data": [...]}.
    if all(type(each) in _WORDS or looks_like_epoch(each) for each in outer.values()):
        return [outer | each for each in value[batches[0]]]
    return [value]


def _is_list_of_objects(value: Any) -> bool:
    return type(value) is list and set(map(type, value)) == {dict}


def _document(value: Any, settings: Settings) -> Document | Unreadable:
    if type(value) is list and _NESTED.isdisjoint(map(type, value)):
        value = {WHOLE_RECORD: value}
    if type(value) is not dict:
        return Unreadable("malformed", "it is neither a JSON object nor an array of numbers")
    fields: Fields = {}
    lengths: list[tuple[str, int]] = []
    try:
        _flatten(value, "", settings.max_depth, fields, lengths)
    except RecursionError:
        return _too_deep(settings)
    return fields, tuple(lengths)


def _flatten(
    value: Fields, prefix: str, depth: int, fields: Fields, lengths: list[tuple[str, int]]
) -> None:
    if depth == 0:
        raise RecursionError
    for name, each in value.items():
        if type(each) is dict:
            _flatten(each, f"{prefix}{name}.", depth - 1, fields, lengths)
        elif type(each) is not list:
            fields[prefix + name] = each
        elif each:
            lengths.append((prefix + name, len(each)))
            items = {str(place): item for place, item in enumerate(each, 1)}
            if prefix + name == WHOLE_RECORD:
                _flatten(items, "x", depth, fields, lengths)
            else:
                _flatten(items, f"{prefix}{name}.", depth - 1, fields, lengths)


def _too_deep(settings: Settings) -> Unreadable:
    return Unreadable("limit", f"it is nested more than {settings.max_depth} deep (--max-depth)")
