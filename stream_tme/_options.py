"""Parsers for the values of settings, which come as Python values, TOML values or text."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_LONGEST_DURATION = 100 * 365 * 86400
_LARGEST_WEIGHT = 1e30
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Kind:
    """A type of value: how to ask for it, and how to read it or raise `ValueError`."""

    metavar: str
    expected: str
    parse: Callable[[Any], Any]


class Unusable(ValueError):
    """A value that is too large to quote. The message says what is wrong with it."""


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError
    _require(math.isfinite(number := float(value)))
    return number


def _quantity(value: object, units: dict[str, Any]) -> float:
    match = re.fullmatch(r"(.*?[\d.])\s*([a-z]+)", str(value).strip().lower())
    if match is None:
        return _number(value)
    _require(match[2] in units)
    return _number(match[1]) * units[match[2]]


def whole(least: int, most: float = math.inf) -> Kind:
    def parse(value: object) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral | str):
            raise ValueError
        _require(least <= int(value) <= most)
        return int(value)

    bounds = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
    return Kind("N", f"a whole number {bounds}", parse)


def number(expected: str, accepts: Callable[[float], bool]) -> Kind:
    def parse(value: object) -> float:
        _require(accepts(parsed := _number(value)))
        return parsed

    return Kind("X", expected, parse)


def choice(*words: str, otherwise: Kind | None = None) -> Kind:
    def parse(value: object) -> Any:
        if isinstance(value, str) and (word := value.strip().lower()) in words:
            return word
        if otherwise is None:
            raise ValueError
        return otherwise.parse(value)

    listed = ", ".join(map(repr, words))
    if otherwise is None:
        return Kind("|".join(words), f"one of {listed}", parse)
    return Kind("|".join([otherwise.metavar, *words]), f"{listed} or {otherwise.expected}", parse)


def duration(*, zero: bool = False) -> Kind:
    """Seconds, from a number, a `timedelta` or text such as `500ms`."""

    def parse(value: object) -> float:
        if isinstance(value, timedelta):
            value = value.total_seconds()
        seconds = float(_quantity(value, _SECONDS))
        _require(1e-6 <= seconds <= _LONGEST_DURATION or (zero and seconds == 0))
        return seconds

    return Kind("DURATION", "a duration such as 500ms, 10s, 5m, 2h or 1d", parse)


def span(least: int) -> Kind:
    """A number of rows, or a duration as text: stored as a number, it would come back as rows."""

    def parse(value: object) -> int | str:
        if isinstance(value, timedelta):
            value = f"{value.total_seconds()}s"
        if isinstance(value, str) and (text := value.strip().lower())[-1:].isalpha():
            duration(zero=not least).parse(text)
            return text
        return int(whole(least).parse(value))

    rows = f"a whole number of rows{' above 0' * least}"
    return Kind("N|DURATION", f"{rows}, or a duration such as 2h or 1d", parse)


def _size(value: object) -> int:
    _require((size := int(_quantity(value, _BYTES))) > 0)
    return size


def _switch(value: object) -> bool:
    _require((word := str(value).strip().lower()) in _TRUTH)
    return _TRUTH[word]


def _text(value: object) -> str:
    _require(isinstance(value, str) and bool(value.strip()))
    return str(value).strip()


def _time_format(value: object) -> str:
    _require("%" in (text := _text(value)))
    return text


def _texts(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    items = value if isinstance(value, Iterable) else [value]
    return tuple(text for item in items if (text := str(item).strip()))


def _zone(value: object) -> str:
    try:
        return ZoneInfo(_text(value)).key
    except (KeyError, OSError):
        raise ValueError from None


def _levels(value: Any) -> float | tuple[float, ...]:
    """One level stays a plain number."""
    levels = tuple(dict.fromkeys(map(_number, _texts(value))))
    _require(bool(levels) and all(0.9 <= level <= 0.999 for level in levels))
    return levels if len(levels) > 1 else levels[0]


def amount(value: object, what: str) -> float:
    try:
        _require(abs(parsed := _number(value)) <= _LARGEST_WEIGHT)
    except (ValueError, OverflowError):
        raise Unusable(f"{what} must be a number, not {value!r}") from None
    return parsed


def is_blank(cell: object) -> bool:
    return cell is None or str(cell) in ("", "<NA>") or cell != cell


def nanoseconds(time: object) -> int:
    try:
        moment = datetime.fromisoformat(time.isoformat() if isinstance(time, date) else str(time))
        if not 1678 <= moment.year <= 2261:
            raise ValueError
    except ValueError:
        raise Unusable(f"{time!r} is not a date such as 2024-03-01") from None
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH
    return since // timedelta(microseconds=1) * 1000


def _portfolios(value: Any) -> dict[str, dict[str, float]]:
    """Weights by name, or several such by portfolio. A series and a data frame serve too."""
    _require(hasattr(value, "items"))
    nested = len(value) > 0 and all(hasattr(each, "items") for _, each in value.items())
    portfolios = value.items() if nested else [("portfolio", value)]
    return dict(sorted((str(name), _weights(str(name), each)) for name, each in portfolios))


def _weights(portfolio: str, given: Any) -> dict[str, float]:
    weights: dict[str, float] = {}
    for name, weight in given.items():
        if str(name) in weights:
            raise Unusable(f"{portfolio!r} lists {name!r} twice")
        weights[str(name)] = amount(weight, f"the weight of {name!r} in {portfolio!r}")
    if not any(weights.values()):
        raise Unusable(f"{portfolio!r} holds nothing: it has no weight other than zero")
    return {name: weight for name, weight in sorted(weights.items()) if weight}


def _tables(value: Any) -> dict[str, dict[str, Any]] | None:
    _require(isinstance(value, Mapping))
    _require(all(isinstance(x, str) and isinstance(value[x], Mapping) for x in value))
    return {
        pattern: {str(name).replace("-", "_"): each for name, each in table.items()}
        for pattern, table in value.items()
    } or None


SIZE = Kind("SIZE", "a size such as 512KiB or 2GiB", _size)
SWITCH = Kind("", "true or false", _switch)
FIELD = Kind("FIELD", "the name of a field", _text)
KEY = Kind("KEY", "the key of a stream", _text)
TIME_FORMAT = Kind("FORMAT", "a strptime format such as '%d.%m.%Y %H:%M'", _time_format)
TEXTS = Kind("A,B", "a list", _texts)
ZONE = Kind("ZONE", "a time zone such as UTC or Europe/Rome", _zone)
LEVELS = Kind("X,Y", "a number from 0.9 to 0.999, or several", _levels)
PORTFOLIOS = Kind("FILE", "weights by name, such as {'BANK': 0.6, 'MINE': 0.4}", _portfolios)
TABLES = Kind("", 'a table for each pattern of keys, such as [streams."pump-*"]', _tables)
NON_NEGATIVE = number("a number of at least 0", lambda x: x >= 0)
