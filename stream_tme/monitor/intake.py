"""Rows, names and times as callers give them, checked and in one form."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from stream_tme._arrays import Floats, Times
from stream_tme.monitor.roster import Roster

_NO_TIME = np.full(1, "NaT", "datetime64[ns]")
_UNITS: dict[Any, int] = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def as_table(
    rows: Any, names: Sequence[str] | None, roster: Roster
) -> tuple[Floats, tuple[str, ...]]:
    """Rows without names must match those that came before: a short one is never stretched."""
    try:
        values = np.asarray(rows, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"rows must hold numbers, and all as many: {error}") from None
    if values.ndim != 2:
        if not values.size:
            return np.empty((0, 0)), ()
        raise ValueError(f"rows must form a table, not an array of shape {values.shape}")
    if names is None:
        names = _names_of_unnamed(values.shape[1], roster)
    elif (names := tuple(names)) != roster.names:
        names = _distinct(tuple(map(str, names)))
    if len(names) != values.shape[1]:
        raise ValueError(
            f"the rows have {values.shape[1]} values, but there are {len(names)} names"
        )
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"{names[column]!r} is {values[row, column]} in row {row}")
    return values, names


def split_row(row: Any) -> tuple[list[Any], tuple[str, ...] | None]:
    """A mapping or a sequence as a table of one row, and its names."""
    if isinstance(row, Mapping) or hasattr(row, "keys"):
        named = row if isinstance(row, dict) else dict(row)
        return [list(named.values())], tuple(named)
    return [row], None


def in_order(row: Mapping[Any, Any]) -> dict[Any, Any]:
    """By name, so that the order of a dict cannot change a digit."""
    return dict(sorted(row.items(), key=lambda item: str(item[0])))


def as_times(times: Any, count: int) -> Times:
    """From `datetime64`s, `datetime`s, ISO 8601 text or epoch seconds. UTC unless they say."""
    if times is None:
        return _NO_TIME.repeat(count)
    if isinstance(dtype := getattr(times, "dtype", None), np.dtype) and dtype.kind == "M":
        instants = np.asarray(times).astype("datetime64[ns]")
    else:
        instants = np.array([_instant(time) for time in times], "datetime64[ns]")
    if instants.shape != (count,):
        raise ValueError(f"there are {count} rows, but {instants.size} times")
    return instants


def as_text(times: Times) -> list[str | None]:
    """ISO 8601, with the decimals of a second that each time needs, in threes."""
    nanoseconds = times.view(np.int64)
    undated = np.isnat(times)
    texts: list[str | None] = [None] * len(times)
    for unit, length in _UNITS.items():
        if undated.all():
            break
        exact = ~undated & (nanoseconds % length == 0)
        written = np.datetime_as_string(times[exact], unit, "UTC").tolist()
        if len(written) == len(times):
            return written
        for index, text in zip(np.flatnonzero(exact).tolist(), written, strict=True):
            texts[index] = text
        undated |= exact
    return texts


def _instant(time: Any) -> np.datetime64:
    try:
        if time is None or time != time:
            return np.datetime64("NaT", "ns")
        if isinstance(time, np.datetime64):
            return time
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        if not isinstance(moment, datetime):
            moment = datetime.fromtimestamp(float(moment), UTC)
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        if not 1678 <= moment.year <= 2261:
            raise ValueError
    except (TypeError, ValueError, OverflowError, OSError):
        raise ValueError(
            f"{time!r} is not a time: give a datetime, ISO 8601 text or epoch seconds"
        ) from None
    return np.datetime64(moment, "ns")


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        [(twice, _)] = Counter(names).most_common(1)
        raise ValueError(f"two variables are named {twice!r}")
    return names


@lru_cache(maxsize=16)
def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"x{column + 1}" for column in range(count))


def _names_of_unnamed(width: int, roster: Roster) -> tuple[str, ...]:
    """x1, x2 and so on; but after named rows, the names that the stream already has."""
    expected = roster.unnamed_width or len(roster.names) or width
    if width != expected:
        raise ValueError(f"the stream has {expected} variables, but the rows have {width} values")
    if roster.unnamed_width or not roster.names:
        return _numbered(width)
    return roster.names
