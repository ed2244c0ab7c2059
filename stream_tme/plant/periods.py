"""The periods of `--exclude`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from stream_tme._options import Kind, Unusable, is_blank, nanoseconds

_DAY = 86400 * 10**9


@dataclass(frozen=True)
class Period:
    """In nanoseconds since 1970, with both ends. `key` is a stream's or a pattern; None is all."""

    first: int
    last: int
    key: str | None = None


def _period(row: Any) -> Period:
    if isinstance(row, Period):
        return row
    if not isinstance(row, Mapping):
        row = dict(zip(("start", "end", "key"), row, strict=False))
    if row.keys() == {"first", "last", "key"}:
        return Period(**row)
    if blank := [name for name in ("start", "end") if is_blank(row.get(name))]:
        raise Unusable(f"it has no {blank[0]}")
    first, last = nanoseconds(row["start"]), nanoseconds(row["end"])
    if last < first:
        raise Unusable(f"it ends at {row['end']}, before its start")
    key = None if is_blank(row.get("key")) else str(row["key"])
    return Period(first, last + (_DAY - 1) * _is_day(row["end"]), key)


def _is_day(time: object) -> bool:
    if isinstance(time, date):
        return not isinstance(time, datetime)
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", str(time)))


def _parse(value: Any) -> tuple[Period, ...]:
    """From rows or a data frame, or from what this gave before, as it is or as it is stored."""
    if hasattr(value, "columns"):
        value = value.to_dicts() if hasattr(value, "to_dicts") else value.to_dict("records")
    if not isinstance(value, list | tuple):
        raise ValueError
    periods = []
    for number, row in enumerate(value, 1):
        try:
            periods.append(_period(row))
        except Unusable as error:
            raise Unusable(f"period {number}: {error}") from None
        except TypeError:
            raise ValueError from None
    return tuple(periods)


PERIODS = Kind("FILE", "rows such as {'start': '2024-03-01', 'end': '2024-03-04'}", _parse)
