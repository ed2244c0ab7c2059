"""Rows, names and times as Python callers give them, checked and in one form.

Data frames are known by what they can do, so neither pandas nor polars is imported.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_tme._arrays import Floats, Times

_NO_TIME = np.full(1, "NaT", "datetime64[ns]")
_YEARS = np.array(["1678", "2262"], "datetime64[s]")
_SCALARS_FOR_NO_VALUE = ("NAType", "NaTType", "MaskedConstant")


class Table(NamedTuple):
    """`values` is (m, p), with NaN for no reading. `numbered` says that the names are x1, x2..."""

    values: Floats
    names: tuple[str, ...]
    times: Times
    numbered: bool


def as_table(
    rows: Any,
    names: Sequence[str] | None = None,
    times: Any = None,
    known: tuple[str, ...] = (),
    unnamed_width: int = 0,
) -> Table:
    """From an array, nested lists or a data frame. Raises `ValueError` if any row is unusable.

    A frame gives the names, and its index or its one column of times gives the times. `known` are
    the variables that the stream has, and `unnamed_width` is how many of them came with no names.
    Rows without names must match those: a short one is never stretched.
    """
    if type(rows) is not np.ndarray and hasattr(rows, "columns"):
        rows, dated = _without_times(rows)
        names = rows.columns if names is None else names
        times = dated if times is None else times
    values = _as_floats(rows)
    if values.ndim != 2:
        if values.size:
            raise ValueError(f"rows must form a table, not an array of shape {values.shape}")
        return Table(np.empty((0, 0)), (), as_times(times, 0), False)
    width = values.shape[1]
    numbered = names is None and bool(unnamed_width or not known)
    if names is None:
        if width != (expected := unnamed_width or len(known) or width):
            raise ValueError(
                f"the stream has {expected} variables, but the rows have {width} values"
            )
        names = _numbered(width) if numbered else known
    elif (names := tuple(names)) != known:
        names = _distinct(tuple(map(str, names)))
    if len(names) != width:
        raise ValueError(f"the rows have {width} values, but there are {len(names)} names")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"{names[column]!r} is {values[row, column]} in row {row}")
    return Table(values, names, as_times(times, len(values)), numbered)


def split_row(row: Any, time: Any = None) -> tuple[list[Any], tuple[str, ...] | None, Any]:
    """A mapping or a sequence as the rows, names and times of a table of one row.

    A row of a pandas frame is named by its place in the index, which may be its time.
    """
    if time is None and isinstance(label := getattr(row, "name", None), datetime):
        time = label
    times = None if time is None else [time]
    if isinstance(row, Mapping) or hasattr(row, "keys"):
        named = row if isinstance(row, dict) else dict(row)
        return [list(named.values())], tuple(named), times
    return [row], None, times


def in_order(row: Mapping[Any, Any]) -> dict[Any, Any]:
    """By name, so that the order of a dict cannot change a digit."""
    return dict(sorted(row.items(), key=lambda item: str(item[0])))


def as_times(times: Any, count: int) -> Times:
    """From `datetime64`s, dates, `datetime`s, ISO 8601 text or epoch seconds. UTC by default."""
    if times is None:
        return _NO_TIME.repeat(count)
    if _holds_times(dtype := getattr(times, "dtype", None)):
        # With a zone, pandas gives objects unless it is asked for instants.
        unit = getattr(dtype, "unit", None)
        instants = _in_nanoseconds(np.asarray(times, f"datetime64[{unit}]" if unit else None))
    else:
        instants = np.array([_instant(time) for time in times], "datetime64[ns]")
    if instants.shape != (count,):
        raise ValueError(f"there are {count} rows, but {instants.size} times")
    return instants


def as_text(times: Times) -> list[str | None]:
    """ISO 8601, with the decimals of a second that each time needs, in threes."""
    # msgspec writes dates several times faster than NumPy does.
    seconds = msgspec.to_builtins(times.astype(_YEARS.dtype).tolist())
    if not np.count_nonzero(fractions := times.view(np.int64) % 10**9):
        return [text and text + "Z" for text in seconds]
    return [
        text and (f"{text}.{_decimals(fraction)}Z" if fraction else text + "Z")
        for text, fraction in zip(seconds, fractions.tolist(), strict=True)
    ]


def _decimals(nanoseconds: int) -> str:
    return f"{nanoseconds:09}".removesuffix("000").removesuffix("000")


def _without_times(frame: Any) -> tuple[Any, Any]:
    """A data frame less its column of times, and those times or the ones in its index."""
    dtypes = zip(frame.columns, getattr(frame, "dtypes", ()), strict=False)
    dated = [name for name, dtype in dtypes if _holds_times(dtype)]
    if len(dated) > 1:
        raise ValueError(f"both {dated[0]!r} and {dated[1]!r} hold times: leave one of them out")
    index = getattr(frame, "index", None)
    if index is not None and hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    times = index if _holds_times(getattr(index, "dtype", None)) else None
    if not dated:
        return frame, times
    rest = frame[[name for name in frame.columns if name != dated[0]]]
    return rest, frame[dated[0]] if times is None else times


def _holds_times(dtype: Any) -> bool:
    return getattr(dtype, "kind", None) == "M" or type(dtype).__name__ in ("Datetime", "Date")


def _as_floats(rows: Any) -> Floats:
    try:
        if type(rows) is list and rows and _is_masked(rows[0]):
            rows = np.ma.stack(rows)
        if _is_masked(rows):
            return np.ma.filled(rows.astype(np.float64), np.nan)
        try:
            return np.asarray(rows, dtype=np.float64)
        except TypeError:
            cells = np.array(rows, dtype=object)
            cells[np.vectorize(_is_no_value, otypes=[bool])(cells)] = np.nan
            return cells.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"rows must hold numbers, and all as many: {error}") from None


def _is_masked(rows: object) -> bool:
    # The first use of `np.ma` imports it.
    return hasattr(rows, "mask") and isinstance(rows, np.ma.MaskedArray)


def _is_no_value(cell: object) -> bool:
    return cell is None or type(cell).__name__ in _SCALARS_FOR_NO_VALUE


def _in_nanoseconds(times: Any) -> Times:
    if times.dtype.kind != "M":
        return np.array([_instant(time) for time in times], "datetime64[ns]")
    if times.dtype != _NO_TIME.dtype:
        # NumPy would wrap these around in silence.
        seconds = times.astype(_YEARS.dtype)
        if (beyond := (seconds < _YEARS[0]) | (seconds >= _YEARS[1])).any():
            raise ValueError(f"the time {times[beyond][0]} is not between 1678 and 2261")
    return times.astype(_NO_TIME.dtype)


def _instant(time: Any) -> np.datetime64:
    try:
        if _is_no_value(time) or time != time:
            return _NO_TIME[0]
        if isinstance(time, np.datetime64):
            return _in_nanoseconds(np.array([time]))[0]
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        if type(moment) is date:
            moment = datetime(moment.year, moment.month, moment.day)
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
    return np.datetime64(moment, "ns") + np.timedelta64(getattr(moment, "nanosecond", 0), "ns")


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        [(twice, _)] = Counter(names).most_common(1)
        raise ValueError(f"two variables are named {twice!r}")
    return names


@lru_cache(maxsize=16)
def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"x{column + 1}" for column in range(count))
