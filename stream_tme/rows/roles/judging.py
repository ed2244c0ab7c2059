"""Whether a field that is not the time is a variable, and if not, why."""

import re
from functools import lru_cache

import numpy as np

from stream_tme.rows import names as naming
from stream_tme.rows.roles.finding import fits, is_evenly_rising
from stream_tme.rows.roles.sample import Sample, kind_of
from stream_tme.rows.times import TimeReader
from stream_tme.rows.units import unit_of

# Streams are stored with these words.
VARIABLE = "a variable"
TIME = "a time"
UNREAD_TIME = "perhaps a time"
TEXT = "text"
WORDS = "text so far"
"""A few words and no number, as a sensor may send before it is ready."""
IDENTIFIER = "an identifier"
ROW_COUNTER = "a row counter"
TIME_COUNTER = "a count of time"

ROWS_TO_TELL_A_COUNTER = 12
_ROWS_TO_TELL_ONE_THAT_WRAPS = 30
_FEW_WORDS = 3
_LONGEST_READING = 100
_DAY = 86400 * 10**9
_EPOCHS = TimeReader("UTC", None)
_NUMBERS_ROWS = re.compile(r"#|no\.?|nr\.?|i|idx|index|level_0|line|obs|step")
_MAY_NUMBER_ROWS = re.compile(r"n|sample|tick|reading|scan")
_COUNTS_TIME = re.compile(r"time|second|minute|hour|elapsed|\bdays?\b")
_LIKE_A_TIME = re.compile(r"\b\d\d?[:h]\d\d?\b|\d{4}[-/_]\w\w|\d[-/]\w{1,3}[-/]\d|\d{6}[ T_-]\d{4}")
_PARTS_OF_A_TIME = {x: x for x in ("year", "month", "day", "hour", "minute", "doy")}
_PARTS_OF_A_TIME |= {"dayofyear": "doy", "jday": "doy", "hourofday": "hour"}


def role_of(sample: Sample, time: int | None) -> str:
    """`time` is that of one of the sample's rows."""
    name = sample.field.partition(naming.QUALIFIER)[0]
    if sample.kind == "time":
        return TIME
    if sample.kind == "text":
        if sample.mostly(_LIKE_A_TIME.search):
            return UNREAD_TIME
        words = set(sample.cells)
        is_open = len(words) <= _FEW_WORDS and not any(map(is_reading, words))
        return TIME if naming.named_as_time([name]) else WORDS if is_open else TEXT
    if sample.unit or any(sample.field.split(naming.QUALIFIER)[1:]):
        return VARIABLE
    if _is_a_time(sample, time):
        return TIME
    if is_evenly_rising(sample):
        return TIME_COUNTER
    if not sample.is_whole:
        return VARIABLE
    if role := _what_it_counts(sample):
        return role
    return IDENTIFIER if naming.is_identifier(name) and _is_written_whole(sample) else VARIABLE


def is_in_doubt(sample: Sample) -> bool:
    """Whether more cells could show the field to be something else."""
    if any(sample.field.split(naming.QUALIFIER)[1:]):
        return False
    is_like_a_time = sample.is_like_epochs or naming.has_a_times_name(sample.field)
    return sample.is_first or sample.kind != "number" or sample.is_whole or is_like_a_time


def is_reading(text: str) -> bool:
    return len(text) < _LONGEST_READING and _is_reading(text)


@lru_cache(maxsize=1024)
def _is_reading(text: str) -> bool:
    return kind_of(text) == "number" or unit_of(text) is not None


def _is_written_whole(sample: Sample) -> bool:
    """One reading of 2.0 says little, where a count would be written as 2."""
    return sample.is_whole and ("." not in sample.cells[0] or len(sample.readings) > 2)


def _is_a_time(sample: Sample, time: int | None) -> bool:
    name = sample.field
    # As in rain.day, a name within another is likely to be that of a total.
    part = None if "." in name else _PARTS_OF_A_TIME.get(naming.squeezed_part(name))
    if part and _is_written_whole(sample):
        return sample.is_within(1700, 2200) if part == "year" else fits(sample, part)
    if naming.named_as_time([name]):
        # What goes up and down is a duration, and so a reading.
        is_steady = sample.is_sorted or (len(sample.readings) > 2 and not np.ptp(sample.readings))
        return sample.is_like_epochs or is_steady
    if not sample.is_like_epochs:
        return False
    first = next(filter(naming.looks_like_epoch, sample.readings.tolist()))
    if naming.is_surely_time(name) or (time and abs(_EPOCHS.read(first) - time) < _DAY):
        return True
    is_long = len(sample.readings) >= ROWS_TO_TELL_A_COUNTER
    return is_long and sample.is_sorted and (naming.has_a_times_name(name) or not sample.is_named)


def _what_it_counts(sample: Sample) -> str | None:
    if len(values := sample.readings) < 2:
        return None
    name, columns = naming.plain(sample.field).rpartition(".")[2] or "nr", sample.columns
    is_index = sample.is_first and not sample.is_named
    has_header = is_index and all(Sample(columns, x).is_named for x in columns.layout.fields[1:2])
    if has_header and len(columns.layout.fields) > 1 and len(np.unique(values)) == len(values):
        return ROW_COUNTER
    sequences = [values]
    if columns.streams is not None:
        streams = columns.streams[~np.isnan(sample.values)]
        sequences.append(values[np.argsort(streams, kind="stable")])
    is_hinted = is_index or _NUMBERS_ROWS.fullmatch(name) or _MAY_NUMBER_ROWS.fullmatch(name)
    is_long = len(values) >= ROWS_TO_TELL_A_COUNTER
    for steps in map(np.diff, sequences):
        # Where streams share the numbers, each has only some of them.
        if is_long and _NUMBERS_ROWS.fullmatch(name) and (steps > 0).all():
            return ROW_COUNTER
        usual = np.median(moves) if len(moves := steps[steps != 0]) > 1 else 0
        if not usual or np.mean((moves if is_hinted else steps) == usual) < 0.9:
            continue
        if _COUNTS_TIME.search(name):
            return TIME_COUNTER
        may_wrap = len(values) >= _ROWS_TO_TELL_ONE_THAT_WRAPS or (steps * usual >= 0).all()
        if abs(usual) == 1 and (is_hinted or (is_long and may_wrap)):
            return ROW_COUNTER
    return None
