"""From a message's topic and payload to a record."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from stream_tme.rows.block import Record
from stream_tme.rows.names import has_a_times_name
from stream_tme.settings import Settings, SettingsError
from stream_tme_connectors import logs

_KEY, _NAME = "{key}", "{name}"
_WILDCARDS = ("+", "#")
_BARE = re.compile(rb"\s*(?![{\[])[^=\s][^=\n]{0,99}\s*")
"""One reading, such as `21.5`, `21.5 °C` or `ON`: no JSON document, and no line protocol."""


class Pattern:
    """A topic filter, in which `{key}` and `{name}` each stand for one level, as `+` does."""

    def __init__(self, text: str) -> None:
        levels = ["+" if each in (_KEY, _NAME) else each for each in text.split("/")]
        is_mixed = any(re.search(r"[+#{}\0]", each) for each in levels if each not in _WILDCARDS)
        if not text or is_mixed or "#" in levels[:-1]:
            raise SettingsError(
                f"--mqtt: {text!r} is no topic filter. Each of +, {_KEY} and {_NAME} must be a"
                " whole level, and # the last"
            )
        self.filter = "/".join(levels)
        self._levels = re.sub(r"^\$share/[^/]+/", "", text).split("/")

    def roles(self, topic: Sequence[str]) -> list[str] | None:
        """What stands for each of the topic's levels. None if it does not match."""
        roles = self._levels
        if roles[-1] == "#":
            roles = roles[:-1] + ["#"] * (len(topic) - len(roles) + 1)
        is_open = (*_WILDCARDS, _KEY, _NAME)
        if len(roles) != len(topic):
            return None
        return roles if all(x in (*is_open, y) for x, y in zip(roles, topic, strict=True)) else None


class Topics:
    """By default the levels that wildcards match are the key. A bare reading's last is its name."""

    def __init__(self, patterns: Sequence[Pattern], settings: Settings) -> None:
        self.filters = list(dict.fromkeys(each.filter for each in patterns))
        self._patterns, self._settings = patterns, settings
        self._has_warned = settings.interval is not None

    def record(self, topic: str, payload: bytes, timestamp_ms: int) -> Record:
        levels = topic.split("/")
        matches = (pattern.roles(levels) for pattern in self._patterns)
        roles = next(filter(None, matches), ["#"] * len(levels))
        is_bare = _BARE.fullmatch(payload) is not None
        if is_bare and _NAME not in roles:
            roles = [*roles[:-1], _NAME] if roles[-1] != _KEY else roles
        keyed_by = (_KEY,) if _KEY in roles else _WILDCARDS
        key = "/".join(x for x, role in zip(levels, roles, strict=True) if role in keyed_by)
        name = ".".join(x for x, role in zip(levels, roles, strict=True) if role == _NAME)
        if is_bare:
            payload = self._named(name or "value", {"value": _reading(payload)})
        elif name:
            with contextlib.suppress(msgspec.MsgspecError, UnicodeError, RecursionError):
                fields = msgspec.json.decode(payload, type=dict[str, msgspec.Raw])
                payload = self._named(name, fields)
        if name and not self._has_warned:
            self._has_warned = True
            advice = "add --interval, so that the readings of one stream are gathered into rows"
            logs.warning("each message has one variable", topic=topic, advice=advice)
        return Record(payload, key.encode() or None, timestamp_ms, topic)

    def _named(self, name: str, fields: dict[str, Any]) -> bytes:
        settings = self._settings
        if settings.name and settings.value:
            value = {settings.value: fields.pop("value")} if "value" in fields else {}
            return msgspec.json.encode({settings.name: name} | value | fields)
        times = filter(has_a_times_name, fields)
        kept = {*times, *(settings.time or "").split(","), settings.key_field}
        renamed = {"value": name} | {each: each for each in fields if each in kept}
        return msgspec.json.encode({renamed.get(x, f"{name}.{x}"): fields[x] for x in fields})


def _reading(payload: bytes) -> object:
    with contextlib.suppress(msgspec.MsgspecError, UnicodeError):
        return msgspec.json.decode(payload)
    return payload.decode(errors="replace").strip()
