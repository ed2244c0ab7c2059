"""Times as a year, a day of that year and a clock, as loggers' array files have them."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from stream_tme._arrays import Floats
from stream_tme.rows.names import plain
from stream_tme.rows.numbers import Numbers
from stream_tme_connectors.files.columns.cells import as_numbers, as_text
from stream_tme_connectors.files.columns.profile import Column
from stream_tme_connectors.files.columns.table import Batch

_YEAR = r"year|yr|yyyy"
_DAY = r"doy|ddd|jd|j?day|yday|jul(ian)?(day|date)?|dayofyear|dayno"
_HHMM = r"hhmm|hourmin(ute)?s?|hrmi?n|hm|time|clock"
_PARTS = {r"hours?|hr|hh": 3600, r"min(ute)?s?|mn|mm": 60, r"sec(ond)?s?|ss": 1}
_NUMBERS = Numbers(decimal=".")


def find_day_of_year(columns: Sequence[Column]) -> list[Column]:
    """The year, the day, and such parts of the clock as there are."""
    usable = [x for x in columns if x.cells and (x.kind == "number" or x.time_form == "clock")]
    if not any(column.is_named for column in columns):
        triples = (list(columns[start : start + 3]) for start in range(3))
        found = (x for x in triples if len(x) == 3 and _is_date(*x[:2]) and _is_hhmm(x[2]))
        return next((x for x in found if x[1].is_whole and x[2].readings.max() > 59), [])
    year, day = _named(usable, _YEAR), _named(usable, _DAY)
    is_monthly = _named(usable, "month|mo") and day and plain(day.name) == "day"
    if not year or not day or is_monthly or not _is_date(year, day):
        return []
    clock = _named(usable, _HHMM)
    if clock and (clock.time_form == "clock" or _is_hhmm(clock)):
        return [year, day, clock, *filter(None, [_named(usable, list(_PARTS)[-1])])]
    parts = [_named(usable, pattern) for pattern in _PARTS]
    return [year, day, *filter(None, parts if parts[0] else [])]


def as_stamps(columns: Sequence[Column], batch: Batch) -> pa.Array:
    """ISO 8601 with no zone. A row whose cells make no time keeps them, to be rejected."""
    year, day = (as_numbers(batch.columns[x.index], x.numbers)[0] for x in columns[:2])
    seconds = (day - 1) * 86400 + sum(_seconds(column, batch) for column in columns[2:])
    is_sound = (year > 1700) & (year < 2200) & (day >= 1) & (day < 367) & (np.abs(seconds) < 4e7)
    years = np.where(is_sound, year - 1970, 0).astype(np.int64).astype("datetime64[Y]")
    # A fraction of a day is rarely written to better than a second.
    since = np.rint(np.where(is_sound, seconds, 0) * (1000 if len(columns) > 2 else 1))
    stamps = years + since.astype(np.int64).astype(
        f"timedelta64[{'ms' if len(columns) > 2 else 's'}]"
    )
    texts = np.datetime_as_string(stamps).tolist()
    for row in np.flatnonzero(~is_sound).tolist():
        cells = [as_text(batch.columns[x.index][row : row + 1])[0].as_py() for x in columns]
        texts[row] = ", ".join(map(str, cells)) if any(cells) else None
    return pa.array(texts, pa.string())


def _seconds(column: Column, batch: Batch) -> Floats:
    cells = batch.columns[column.index]
    if column.time_form == "clock":
        parts = [(text or "").split(":") for text in as_text(cells).to_pylist()]
        numbers = [[_NUMBERS.read(x) for x in [*each, "0", "0"][:3]] for each in parts]
        return np.array(numbers, np.float64).reshape(-1, 3) @ np.array([3600, 60, 1])
    values = as_numbers(cells, column.numbers)[0]
    values = np.where(np.abs(values) < 1e6, values, np.nan)
    unit = next((n for pattern, n in _PARTS.items() if _named([column], pattern)), None)
    if unit is None or (unit == 3600 and _is_hhmm(column) and column.readings.max() > 24):
        return np.where(values % 100 < 60, values // 100 * 3600 + values % 100 * 60, np.nan)
    return values * unit


def _named(columns: Sequence[Column], pattern: str) -> Column | None:
    # Campbell's software ends these names in _RTM.
    names = (re.sub(r"[\W_]|rtm", "", plain(column.name)) for column in columns)
    return next(
        (x for x, name in zip(columns, names, strict=True) if re.fullmatch(pattern, name)), None
    )


def _is_date(year: Column, day: Column) -> bool:
    if not year.is_whole or not len(day.readings):
        return False
    return bool(1900 < np.median(year.readings) < 2100 and 1 <= np.median(day.readings) < 367)


def _is_hhmm(column: Column) -> bool:
    values = column.readings
    fits = (values >= 0) & (values <= 2400) & (values % 100 < 60)
    return column.is_whole and bool(fits.mean() > 0.95)
