"""SenML packs (RFC 8428): a base name, time and value that hold for the records after them."""

from decimal import Decimal
from typing import Any

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable, quoted
from stream_tme.settings import Settings

_BASE_LABELS = frozenset({"bn", "bt", "bu", "bv", "bs", "bver"})
_LABELS = _BASE_LABELS | {"n", "u", "v", "vs", "vb", "vd", "vlo", "s", "t", "ut", "ct", "l"}
_OF_THE_DRAFT = {"bv": "vb", "sv": "vs", "ov": "vlo"}
_FIRST_ABSOLUTE_TIME = 2**28


def pack_of(value: Any, settings: Settings) -> list[dict[str, Any]] | None:
    """The records, if this is a pack. LwM2M keeps the draft's form, with the records under "e"."""
    if type(value) is dict and type(value.get("e")) is list and value.keys() - {"e"} <= _LABELS:
        base = {label: x for label, x in value.items() if label != "e"}
        value = [base, *map(_from_the_draft, value["e"])]
    if type(value) is not list or not value or any(type(each) is not dict for each in value):
        return None
    first = value[0] or value[-1]
    if type(first.get("bn")) is str or "bver" in first or first.keys() == {"bt"}:
        return value
    # Labels that SenML does not know are passed over, unless they make these ordinary records.
    others = first.keys() - _LABELS
    is_own = settings.key_field in others or any(map(naming.has_a_times_name, others))
    is_pack = "bt" in first or not others or (not is_own and {"v", "vb"} & first.keys())
    return value if is_pack and type(first.get("n")) is str else None


def resolve(
    pack: list[dict[str, Any]], settings: Settings, received_ms: int | None
) -> list[dict[str, Any]]:
    """A row for each time, oldest first; or as long input, each record with its bases applied."""
    base: dict[str, Any] = {}
    rows: dict[Decimal, dict[str, Any]] = {}
    for record in pack:
        if label := next((label for label in record if label.endswith("_")), None):
            raise Unreadable("malformed", f"it has the unknown SenML extension {quoted(label)}")
        base.update((label, record[label]) for label in _BASE_LABELS.intersection(record))
        time = _number(base, "bt") + _number(record, "t")
        if time < _FIRST_ABSOLUTE_TIME and received_ms is not None:
            time += Decimal(received_ms) / 1000
        name, unit = (
            f"{base.get('bn') or ''}{record.get('n') or ''}",
            record.get("u", base.get("bu")),
        )
        for kind, value in _values(record, base):
            naming.put_reading(rows.setdefault(time, {}), name, value, unit, kind)
    if not rows:
        raise Unreadable("empty", "its SenML pack holds no values")
    dated = sorted(rows.items())
    if not (settings.name or settings.key == "n"):
        return [_dated(time, settings.time or "timestamp") | row for time, row in dated]
    names: dict[str, str] = {}
    for field in dict.fromkeys(field for _, row in dated for field in row):
        name, *marks = field.split(naming.QUALIFIER)
        naming.put(names, ".".join(filter(None, [name, *marks])) if name in names else name, field)
    name_of = {field: name for name, field in names.items()}
    return [{"n": name_of[x], "v": v, **_dated(t, "t")} for t, row in dated for x, v in row.items()]


def _from_the_draft(record: Any) -> Any:
    is_object = type(record) is dict
    return (
        {_OF_THE_DRAFT.get(label, label): x for label, x in record.items()} if is_object else record
    )


def _values(record: dict[str, Any], base: dict[str, Any]) -> list[tuple[str, Any]]:
    """Its value and its sum."""
    found = [
        (kind, float(_number(base, "b" + x) + _number(record, x)) if "b" + x in base else record[x])
        for kind, x in (("", "v"), ("sum", "s"))
        if record.get(x) is not None
    ]
    found += [("", record[x]) for x in ("vb", "vs") if record.get(x) is not None]
    is_bare = "n" in record and "bv" in base and not {"vd", "vlo"} & record.keys()
    return found or ([("", base["bv"])] if is_bare else [])


def _number(record: dict[str, Any], label: str) -> Decimal:
    if type(value := record.get(label, 0)) not in (int, float):
        raise Unreadable("malformed", f"its SenML {label!r} is {quoted(value)}, not a number")
    return Decimal(repr(value))


def _dated(time: Decimal, field: str) -> dict[str, Any]:
    """A relative time is no time, unless it is known when the pack was received."""
    return {field: f"{time:f}"} if time >= _FIRST_ABSOLUTE_TIME else {}
