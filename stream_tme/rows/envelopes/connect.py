"""Kafka Connect's JSON: a schema that says how to read the payload beside it."""

import base64
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from stream_tme.rows.block import Unreadable, quoted

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
DECIMAL, _VARIABLE_DECIMAL = _CONNECT + "Decimal", "io.debezium.data.VariableScaleDecimal"
_LONGEST_DECIMAL = 150


def is_envelope(value: Any) -> bool:
    return type(value) is dict and value.keys() == {"schema", "payload"}


def payload(envelope: dict[str, Any]) -> Any:
    """With decimals as numbers, and logical times as ISO 8601."""
    if envelope["payload"] is None:
        raise Unreadable("empty", "it is a tombstone: it has no payload")
    return _typed(envelope["payload"], envelope["schema"])


def with_parsed_row(event: dict[str, Any]) -> dict[str, Any]:
    """Debezium sends a MongoDB document as text."""
    if "op" in event and type(after := event.get("after")) is str and after.startswith("{"):
        try:
            return event | {"after": _from_extended_json(msgspec.json.decode(after))}
        except msgspec.DecodeError:
            pass
    return event


def decimal_of(unscaled: bytes, scale: int) -> float:
    """`unscaled` is in two's complement, with its high byte first."""
    if len(unscaled) > _LONGEST_DECIMAL:
        raise ValueError("a decimal is too long")
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _typed(value: Any, schema: Any) -> Any:
    if value is None or type(schema) is not dict:
        return value
    name = schema.get("name")
    try:
        if name == DECIMAL and type(value) is str:
            return _decimal(value, schema["parameters"]["scale"])
        if name == _VARIABLE_DECIMAL:
            return _decimal(value["value"], value["scale"])
        if type(name) is str and name in TIMES and type(value) is int:
            return TIMES[name](value)
    except (KeyError, TypeError, ValueError, ArithmeticError):
        kind = name.rpartition(".")[2] if name else ""
        raise Unreadable("bad_value", f"{quoted(value)} is not the {kind} of its schema") from None
    if type(value) is list:
        return [_typed(each, schema.get("items")) for each in value]
    if type(value) is not dict:
        return value
    if type(fields := schema.get("fields")) is not list:
        return {key: _typed(each, schema.get("values")) for key, each in value.items()}
    schemas = {x["field"]: x for x in fields if type(x) is dict and type(x.get("field")) is str}
    return {key: _typed(each, schemas.get(key)) for key, each in value.items()}


def _decimal(text: str, scale: Any) -> float:
    return decimal_of(base64.b64decode(text, validate=True), int(scale))


def _instant(unit: Any, zone: str = "") -> Callable[[int], str]:
    return lambda count: f"{np.datetime64(count, unit)}{zone}"


def _time_of_day(unit: Any) -> Callable[[int], str]:
    return lambda count: str(np.datetime64(count, unit)).partition("T")[2]


def _from_extended_json(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if len(value) == 1 and (key := next(iter(value))).startswith(("$date", "$number")):
        return _from_extended_json(value[key])
    return {key: _from_extended_json(each) for key, each in value.items() if key != "_id"}


# Debezium's timestamps are those of columns with no zone, so --timezone applies to them.
TIMES = {
    _CONNECT + "Timestamp": _instant("ms", "Z"),
    _CONNECT + "Date": _instant("D"),
    _CONNECT + "Time": _time_of_day("ms"),
    _DEBEZIUM + "Timestamp": _instant("ms"),
    _DEBEZIUM + "MicroTimestamp": _instant("us"),
    _DEBEZIUM + "NanoTimestamp": _instant("ns"),
    _DEBEZIUM + "Date": _instant("D"),
    _DEBEZIUM + "Time": _time_of_day("ms"),
    _DEBEZIUM + "MicroTime": _time_of_day("us"),
    _DEBEZIUM + "NanoTime": _time_of_day("ns"),
}
