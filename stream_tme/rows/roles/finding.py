"""Which fields give the time. Text is preferred to numbers, and a telling name to none."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Unreadable
from stream_tme.rows.columns import Columns
from stream_tme.rows.roles.sample import Sample, is_nearly_all, is_sorted
from stream_tme.rows.roles.timing import MIDNIGHT, Timing
from stream_tme.rows.times import EPOCH_OF_OUR_TIME, is_clock, order_of

# The names of each part of a time, and its range.
_PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|a[nñ]i?o|ann[eé]e", 0, 2200),
    "month": ("month|mon?|mm|monat|m[eê]s|mois", 1, 12),
    "day": ("day|dy|dd|tag|d[ií]a|jour", 1, 31),
    "doy": ("doy|ddd|jd|j?day|yday|jul(ian)?(day|date)?|dayofyear|dayno", 1, 367),
    "hour": ("hours?|hr|hh|stunde|hora|heure", 0, 24),
    "hhmm": ("hhmm|hours?|hr|hourmin(ute)?s?|hrmi?n|hm|time|clock", 0, 2400),
    "hhmmss": ("hhmmss|time|clock", 0, 240000),
    "minute": ("min(ute)?s?|mn|mm", 0, 60),
    "second": ("sec(ond)?s?|ss", 0, 60),
}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
# How loggers lay out a time in columns that have no names.
_UNNAMED = [
    ("year", "", "month", "day", "hour", "minute"),
    *(_CALENDAR[:count] for count in range(3, 7)),
    ("year", "doy", "hhmm"),
    ("year", "doy", "hhmm", "second"),
    ("year", "doy", "hour", "minute"),
]
_ONLY_IF_GIVEN = [
    *(("text", *_CALENDAR[3:count]) for count in range(4, 7)),
    *[("year", "month"), ("year", "doy"), ("text", "hhmm"), ("text", "hhmmss")],
]
_NUMBERED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?")
_DURATION = re.compile(r"elapsed|time[mun]?s(?!tamp)")
_ELAPSED = re.compile(r"t|ts|secs?|seconds|elapsed|t[ _]?[(\[]?m?s[)\]]?")

_Found = Sequence[tuple[Sample, str]]


def find_timing(columns: Columns, samples: Sequence[Sample]) -> Timing | None:
    """`samples` are those of the fields that are free to be the time."""
    layout, settings = columns.layout, columns.spelling.settings
    if settings.time:
        return _timing(_as_given([Sample(columns, field) for field in layout.time]))
    if settings.time_format and (found := _in_format(samples)):
        return _timing(found)
    if layout.series and "timestamp" in layout.free:
        return Timing(("timestamp",), ("text",), EPOCH_OF_OUR_TIME)
    found = _among(samples)
    if not (found and found[0][0].cells and naming.is_timelike(found[0][0].cells[0])):
        envelope = (Sample(columns, field) for field in layout.envelope_times)
        found = _whole([x for x in envelope if x.cells]) or found
    return _timing(found)


def plain_readings(columns: Columns, fields: Sequence[str]) -> set[str]:
    """Those that need no sample, to be known as variables and as no part of a time.

    Each new stream's first record is judged, and most of its fields hold some small fraction.
    """
    if len(columns) != 1 or columns.spelling.settings.time_format:
        return set()
    cells = ((field, *columns.cells(field)) for field in fields[1:] if _says_nothing(field))
    return {field for field, cell in cells if type(cell) is float and abs(cell) < 1e8 and cell % 1}


def is_epoch(sample: Sample) -> bool:
    """Whether numbers that could be times are so. Under a name such as "T", their order tells."""
    name = sample.field
    if not sample.is_like_epochs or naming.is_surely_time(name):
        return sample.is_like_epochs
    if naming.has_a_times_name(name):
        seconds = sample.readings / 1000 ** (np.log10(np.abs(sample.readings) + 1) // 3 - 3).clip(0)
        return len(seconds) < 3 or sample.is_sorted or np.median(np.abs(np.diff(seconds))) < 86400
    is_hinted = not sample.is_named and not sample.columns.is_stamped
    return is_hinted and (len(sample.readings) < 3 or sample.is_sorted)


def is_evenly_rising(sample: Sample) -> bool:
    """A first column of fractions, as an instrument counts its seconds."""
    if not sample.is_first or sample.is_whole or len(steps := np.diff(sample.readings)) <= 10:
        return False
    return bool(np.ptp(steps) < 1e-6 * steps[0])


def fits(sample: Sample, part: str) -> bool:
    _, low, high = _PARTS[part]
    if part in ("doy", "second") and len(values := sample.readings):
        return bool(low <= np.median(values) <= high)
    if part in ("hhmm", "hhmmss") and sample.is_whole:
        return sample.is_within(low, high) and is_nearly_all(sample.readings % 100 < 60)
    return sample.time_form == "clock" if part == "hhmm" else sample.is_within(low, high)


@lru_cache(maxsize=4096)
def _says_nothing(name: str) -> bool:
    is_part = any(re.fullmatch(x, naming.squeezed_part(name)) for x, _, _ in _PARTS.values())
    return not (is_part or naming.has_a_times_name(name) or naming.QUALIFIER in name)


def _timing(found: _Found) -> Timing | None:
    if not found:
        return None
    samples, parts = zip(*found, strict=True)
    first = samples[0]
    hint = "date" if _is_spreadsheet_days(first) or _is_numbered_date(first) else first.field
    orders = set() if first.is_plain else set(map(order_of, first.cells)) - {None}
    order = first.columns.spelling.order or (orders.pop() if len(orders) == 1 else None)
    return Timing(tuple(x.field for x in samples), parts, hint, order)


def _among(samples: Sequence[Sample]) -> _Found:
    by_name = {sample.field: sample for sample in samples}
    named = [by_name[name] for name in naming.named_as_time(by_name)]
    ranked = [x for x in dict.fromkeys([*named, *samples]) if x.cells]
    epochs = sorted(filter(is_epoch, ranked), key=lambda x: not naming.is_surely_time(x.field))
    clocks = [x for x in ranked if x.kind == "time" and x.mostly(is_clock)]
    days = [x for x in ranked if x.time_form in ("stamp", "date") or _is_numbered_date(x)]
    if sure := [x for x in ranked if x in (*epochs, *days) and naming.is_surely_time(x.field)]:
        if sure[0] in epochs and not any(x in days for x in ranked[: ranked.index(sure[0])]):
            return _whole(sure)
        # A day of installation, say, is far from the time of the readings, and never changes.
        days = [x for x in days if x in sure or len({*x.cells}) > 1 or _agree(sure[0], _whole([x]))]
    for day in days:
        if day.time_form != "stamp" or day.mostly(MIDNIGHT.search):
            others = [x for x in ranked if x is not day]
            if clock := _whole([x for x in others if x in clocks]) or _clock_among(others):
                return [(day, "text"), *clock]
        if day.time_form == "stamp" or (not epochs and _beats_the_broker(day)):
            return _whole([day])
    coarse = (
        _whole(list(filter(_beats_the_broker, days))) or _by_name(samples) or _by_place(samples)
    )
    if coarse and not (epochs and (epochs[0] in sure or _agree(epochs[0], coarse))):
        return coarse
    filled = [x for x in named if x.cells and (x.is_sorted or not _may_be_a_reading(x))]
    guessed = filter(_beats_the_broker, [*clocks, *filled, *(x for x in named if not x.cells)])
    first = [x for x in samples[:1] if not x.columns.is_stamped and _counts_seconds(x)]
    return _whole([*epochs, *guessed, *first])


def _whole(samples: Sequence[Sample]) -> list[tuple[Sample, str]]:
    """The first of these, as a time in one piece."""
    return [(sample, "text") for sample in samples[:1]]


def _beats_the_broker(sample: Sample) -> bool:
    """A date or a clock alone may be anything, such as a version or the sunrise."""
    return not sample.columns.is_stamped or naming.is_surely_time(sample.field)


def _agree(sample: Sample, other: _Found) -> bool:
    """Whether the two give about the same days."""
    ours, theirs = (x.read(sample.columns)[0] for x in map(_timing, (_whole([sample]), other)) if x)
    return bool(np.median(np.abs(ours / 1e9 - theirs / 1e9)) < 2 * 86400)


def _may_be_a_reading(sample: Sample) -> bool:
    return len(sample.readings) > 2 and bool(_DURATION.match(naming.squeezed_part(sample.field)))


def _counts_seconds(sample: Sample) -> bool:
    if _ELAPSED.fullmatch(sample.field) and len(sample.readings) == 1:
        return sample.is_whole
    is_hinted = _ELAPSED.fullmatch(sample.field) or (sample.is_first and sample.is_like_epochs)
    return bool(is_hinted and sample.is_sorted) or is_evenly_rising(sample)


def _as_given(samples: list[Sample]) -> _Found:
    if len(samples) > 1 and any(sample.kind != "time" for sample in samples):
        if len(found := _by_name(samples)) == len(samples):
            return found
        for parts in [*_UNNAMED, *_ONLY_IF_GIVEN]:
            if found := _laid_out(samples, parts) if len(parts) == len(samples) else []:
                return found
    return [(sample, "text") for sample in samples]


def _in_format(samples: Sequence[Sample]) -> _Found:
    filled = [sample for sample in samples if sample.cells]
    for group in [*zip(filled), *pairwise(filled)]:
        with suppress(Unreadable):
            group[0].columns.spelling.times().read(" ".join(x.cells[0] for x in group))
            return [(sample, "text") for sample in group]
    return []


def _named(samples: Sequence[Sample], part: str) -> list[tuple[Sample, str]]:
    named = (x for x in samples if re.fullmatch(_PARTS[part][0], naming.squeezed_part(x.field)))
    return [(sample, part) for sample in named if fits(sample, part)][:1]


def _clock_among(samples: Sequence[Sample]) -> list[tuple[Sample, str]]:
    """The time of day in numbers: an hour and what follows it, or 930, or 93000."""
    found = _named(samples, "hour")
    found += found and _named(samples, "minute")
    for part in () if found else ("hhmm", "hhmmss"):
        # Six digits are never hours and minutes, though they be 000100.
        short = [x for x in samples if part == "hhmmss" or x.kind == "time" or len(x.cells[0]) < 5]
        found = found or _named(short, part)
    is_to_the_minute = found and found[-1][1] in ("minute", "hhmm")
    return found + (_named(samples, "second") if is_to_the_minute else [])


def _by_name(samples: Sequence[Sample]) -> _Found:
    samples = [sample for sample in samples if sample.cells]
    if not (year := _named(samples, "year")):
        return []
    month, day, doy = (_named(samples, part) for part in ("month", "day", "doy"))
    found = year + (month + day if month and day else doy or month)
    if len(found) < (2 if year[0][0].is_within(1700, 2200) else 3):
        return []
    used = [sample for sample, _ in found]
    if found[-1][1] != "month":
        found += _clock_among([sample for sample in samples if sample not in used])
    return _with_repeats(found, samples)


def _by_place(samples: Sequence[Sample]) -> _Found:
    """The layout that tells most rows apart. The number of a logger's array may come first."""
    if any(sample.is_named for sample in samples):
        return []
    best, most = [], 2.5
    for start, parts in ((start, parts) for start in range(3) for parts in _UNNAMED):
        if found := _laid_out(samples[start:], parts):
            timing = Timing(tuple(x.field for x, _ in found), tuple(part for _, part in found))
            times = timing.read(samples[0].columns)[0]
            times = times[times != NO_TIME] / 1e9
            # Hourly rows still have their minute.
            count = (
                len(set(times)) + (parts[-1] == "minute" and not np.ptp(found[-1][0].readings)) / 2
            )
            if is_sorted(times) and count > most:
                leading = [(sample, "") for sample in samples[:start] if sample.is_whole]
                best, most = found + leading[:1], count
    return best and _with_repeats(best, samples)


def _laid_out(samples: Sequence[Sample], parts: Sequence[str]) -> list[tuple[Sample, str]]:
    found = list(zip(samples, parts, strict=False))
    if len(found) < len(parts) or not (parts[0] == "text" or samples[0].is_within(1900, 2100)):
        return []
    if "" in parts:
        # The day of the year, which the month and the day then repeat.
        doy, month, day = (sample.values for sample in samples[1:4])
        if not is_nearly_all(np.abs(doy - (month - 1) * 30.5 - day) < 3):
            return []
    return found if all(fits(sample, part) for sample, part in found[1:] if part) else []


def _with_repeats(found: list[tuple[Sample, str]], samples: Sequence[Sample]) -> _Found:
    """A station may write the hour and the minute again, as a decimal hour."""
    by_part = {part: sample for sample, part in found}
    if "minute" in by_part and len(by_part["minute"].readings) > 2:
        hours = by_part["hour"].values + by_part["minute"].values / 60
        for sample in samples[samples.index(by_part["minute"]) + 1 :][:1]:
            if is_nearly_all(np.abs(sample.values - hours) < 0.02) and not sample.is_whole:
                return [*found, (sample, "")]
    return found


def _is_numbered_date(sample: Sample) -> bool:
    """As in 20240131, under the name of a date or under none."""
    is_hinted = "date" in sample.field.lower() or (sample.is_first and not sample.is_named)
    return is_hinted and bool(sample.cells) and sample.mostly(_NUMBERED_DATE.fullmatch)


def _is_spreadsheet_days(sample: Sample) -> bool:
    """As in 45361.0625, where every fraction is a whole number of seconds."""
    if not len(days := sample.readings) or not 25_000 < days.min() <= days.max() < 75_000:
        return False
    seconds = days * 86400
    return bool((days != days.round(3)).any() and np.abs(seconds - seconds.round()).max() < 0.1)
