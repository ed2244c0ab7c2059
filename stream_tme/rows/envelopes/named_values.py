"""Lists of name and value, as Sparkplug, OPC gateways and many clouds send them."""

from typing import Any

from stream_tme.rows import names as naming
from stream_tme.settings import Settings

_NAMES = [
    *("name", "tag", "tagname", "variable", "metric", "sensor", "key", "label", "channel"),
    *("parameter", "measurement", "displayname", "nodeid", "type"),
]
_VALUES = [
    *("value", "val", "reading"),
    *(kind + "value" for kind in ("double", "float", "int", "long", "boolean", "string")),
]
_SPARKPLUG_OWN = ("bdSeq", "Node Control/", "Device Control/", "Properties/")


def pivot(value: Any, settings: Settings) -> list[dict[str, Any]] | None:
    """Rows whose fields are the names, if this is such a list or an object around one."""
    if settings.name:
        return None
    outer, items, prefix = {}, value, ""
    if type(value) is dict:
        lists = [name for name, each in value.items() if _is_named_values(each, settings)]
        if len(lists) != 1:
            return None
        items = value[lists[0]]
        outer = {name: each for name, each in value.items() if name != lists[0]}
        prefix = f"{lists[0]}." if settings.fields and naming.find(settings.fields, lists) else ""
    elif not _is_named_values(value, settings):
        return None
    readings = [(*pair, item) for item in items if (pair := _pair(item))]
    readings = [each for each in readings if not each[0].startswith(_SPARKPLUG_OWN)]
    outer_times = [name for name in outer if naming.is_time_field(name, outer[name])]
    undated = {name: each for name, each in outer.items() if name not in outer_times}
    # Readings of one report may be stamped a moment apart. A name that repeats marks a history.
    is_history = len({(name, str(_unit(x))) for name, _, x in readings}) < len(readings)
    rows: dict[str, dict[str, Any]] = {}
    for name, reading, item in readings:
        time = _time(item)
        if (group := str(list(time.values())) if is_history else "") not in rows:
            rows[group] = (
                undated | time if time and (is_history or not outer_times) else dict(outer)
            )
        if _unit(item) and type(reading) not in (dict, list):
            naming.put_reading(rows[group], prefix + name, reading, _unit(item))
        elif rows[group].get(prefix + name, ...) != reading:
            naming.put(rows[group], prefix + name, reading)
    return list(rows.values()) or [outer]


def by_name(items: list[Any], settings: Settings) -> dict[str, Any] | None:
    """Such a list as an object, for one that lies deeper in a record."""
    if settings.name or not _is_named_values(items, settings):
        return None
    named: dict[str, Any] = {}
    for name, reading in filter(None, map(_pair, items)):
        naming.put(named, name, reading)
    return named


def _unit(item: dict[str, Any]) -> Any:
    return item.get("unit") or item.get("units")


def _is_named_values(items: Any, settings: Settings) -> bool:
    if type(items) is not list or not items or not all(map(_pair, items)):
        return False
    # With a key among their fields, they are records of several streams.
    return not (settings.key_field and naming.find(settings.key_field, list(items[0])))


def _pair(item: Any) -> tuple[str, Any] | None:
    if type(item) is not dict:
        return None
    fields = {name.lower().replace("_", ""): each for name, each in item.items()}
    if "v" in fields and "q" in fields and type(fields.get("id")) is str:
        return fields["id"], fields["v"] if fields["q"] else None  # Kepware; q is the quality.
    value = next((x for x in _VALUES if x in fields), None)
    if value is None and not fields.get("isnull"):
        return None
    reading = fields.get(value or "")
    if type(reading) is dict:
        reading = reading.get("Value", reading.get("value", reading))
    if "alias" in fields and not fields.get("name"):
        return f"alias {fields['alias']}", reading
    name = next((fields[x] for x in _NAMES if type(fields.get(x)) is str), None)
    return (name, reading) if name else None


def _time(item: dict[str, Any]) -> dict[str, Any]:
    return next(({x: each} for x, each in item.items() if naming.is_time_field(x, each)), {})
