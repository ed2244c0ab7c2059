"""InfluxDB's line protocol: `measurement,tag=a field=1.5,count=2i 1700000000000000000`."""

import math
import re
from collections.abc import Iterator
from typing import Any

from stream_tme.rows.block import Unreadable, quoted
from stream_tme.rows.names import put

MEASUREMENT = "_measurement"

_NAME = r"(?:\\.|[^\\ ,=])++"
_TAG = rf",({_NAME})=((?:\\.|[^\\ ,])++)"
_FIELD = rf'({_NAME})=("(?:\\.|[^\\"])*+"|[^ ,"\n]++)'
_SERIES = rf'(?P<measurement>(?![{{\["])(?:\\.|[^\\ ,\n])++)(?P<tags>(?:{_TAG})*+)'
_POINT = re.compile(
    rf"{_SERIES} ++(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<time>-?[0-9]{{1,19}}))?[ \t\r]*+"
)
_START = re.compile(rf"(?:\s*+#.*+)*+\s*+{_SERIES} ++{_FIELD}".encode())
_LINE = re.compile(rb'(?:[^\n=]++|="(?:\\[\s\S]|[^\\"])*+"(?![^\s,])|=)*+')
_TAGS, _FIELDS, _ESCAPE = re.compile(_TAG), re.compile(_FIELD), re.compile(r'\\([ ,="\\])')
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|([-+]?\d{1,20})[iu]", re.ASCII)
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}


def is_line_protocol(data: bytes) -> bool:
    return bool(_START.match(data))


def lines_of(data: bytes) -> Iterator[bytes]:
    """A string may have line feeds in it."""
    at = 0
    while at <= len(data) and (line := _LINE.match(data, at)):
        yield line[0]
        at = line.end() + 1


def points(data: bytes) -> list[dict[str, Any] | Unreadable]:
    """The fields of each point, beside `MEASUREMENT`, its "tags." and its "timestamp"."""
    found: list[dict[str, Any] | Unreadable] = []
    for line in (x.decode(errors="replace").strip() for x in lines_of(data)):
        try:
            if point := not line.startswith("#") and _POINT.fullmatch(line):
                found.append(_fields(point))
            elif line[:1] not in "#":
                raise ValueError(line)
        except ValueError as error:
            found.append(Unreadable("malformed", f"it is not valid line protocol: {quoted(error)}"))
    return found


def _fields(point: re.Match[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {"timestamp": int(point["time"])} if point["time"] else {}
    fields[MEASUREMENT] = _unescaped(point["measurement"])
    for name, value in _TAGS.findall(point["tags"]):
        fields["tags." + _unescaped(name)] = _unescaped(value)
    for name, value in _FIELDS.findall(point["fields"]):
        put(fields, _unescaped(name), _value(value))
    return fields


def _value(text: str) -> Any:
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    if (number := _NUMBER.fullmatch(text)) and math.isfinite(float(number[1] or 0)):
        return float(number[1]) if number[1] else int(number[2])
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    raise ValueError(text)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
