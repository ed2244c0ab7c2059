"""SenML packs (RFC 8428): a base name, time and value that hold for the records after them."""

from decimal import Decimal
from typing import Any

from stream_tme.rows.block import Unreadable, quoted
from stream_tme.settings import Settings

_BASE_LABELS = frozenset({"bn", "bt", "bu", "bv", "bs", "bver"})
_LABELS = _BASE_LABELS | {"n", "u", "v", "vs", "vb", "vd", "s", "t", "ut", "ct", "l"}
_FIRST_ABSOLUTE_TIME = 2**28


def pack_of(value: Any) -> list[dict[str, Any]] | None:
    """The records, if this is a pack. LwM2M keeps the draft's form, with the records under "e"."""
    if type(value) is dict and type(value.get("e")) is list and value.keys() - {"e"} <= _LABELS:
        value = [{label: x for label, x in value.items() if label != "e"}, *value["e"]]
    if type(value) is not list or not value or any(type(each) is not dict for each in value):
        return None
    first = value[0] or value[-1]
    if type(first.get("bn")) is str or "bver" in first:
        return value
    is_named = type(first.get("n")) is str or first.keys() == {"bt"}
    return value if is_named and ("bt" in first or first.keys() <= _LABELS) else None


def resolve(
    pack: list[dict[str, Any]], settings: Settings, received_ms: int | None
) -> list[dict[str, Any]]:
    """A row for each time, oldest first; or as long input, each record with its bases applied."""
    base: dict[str, Any] = {}
    readings: list[tuple[Decimal, str, Any]] = []
    for record in pack:
        if label := next((label for label in record if label.endswith("_")), None):
            raise Unreadable("malformed", f"it has the unknown SenML extension {quoted(label)}")
        base.update((label, record[label]) for label in _BASE_LABELS.intersection(record))
        time = _number(base, "bt") + _number(record, "t")
        if time < _FIRST_ABSOLUTE_TIME and received_ms is not None:
            time += Decimal(received_ms) / 1000
        if (value := _value(record, base)) is not None:
            readings.append((time, f"{base.get('bn') or ''}{record.get('n') or ''}", value))
    if not readings:
        raise Unreadable("empty", "its SenML pack holds no values")
    readings.sort(key=lambda reading: reading[0])
    if settings.name or settings.key == "n":
        return [{"n": name, "v": value, **_dated(time, "t")} for time, name, value in readings]
    rows: dict[Decimal, dict[str, Any]] = {}
    for time, name, value in readings:
        rows.setdefault(time, _dated(time, settings.time or "timestamp"))[name] = value
    return list(rows.values())


def _value(record: dict[str, Any], base: dict[str, Any]) -> Any:
    for label in ("v", "s"):
        if record.get(label) is not None:
            if "b" + label not in base:
                return record[label]
            return float(_number(base, "b" + label) + _number(record, label))
    if (value := next((record[x] for x in ("vb", "vs") if x in record), None)) is not None:
        return value
    return base.get("bv") if "n" in record and "vd" not in record else None


def _number(record: dict[str, Any], label: str) -> Decimal:
    if type(value := record.get(label, 0)) not in (int, float):
        raise Unreadable("malformed", f"its SenML {label!r} is {quoted(value)}, not a number")
    return Decimal(repr(value))


def _dated(time: Decimal, field: str) -> dict[str, Any]:
    """A relative time is no time, unless it is known when the pack was received."""
    return {field: f"{time:f}"} if time >= _FIRST_ABSOLUTE_TIME else {}
