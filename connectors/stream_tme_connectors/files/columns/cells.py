"""Arrow columns to numbers, times and labels, by the rules that records follow.

Arrow converts a column that is all plain. In any other, each distinct cell is read in Python.
"""

import numpy as np
import pyarrow as pa

from stream_tme._arrays import Floats, Ints
from stream_tme.rows.block import NO_TIME, Unreadable
from stream_tme.rows.numbers import Numbers
from stream_tme.rows.times import TimeReader
from stream_tme_connectors.files.columns.kernels import call, cast, matches, pad_right, replace

_EPOCH = r"^[1-8]\d{9}(\.\d{0,9}|\d{3}|\d{6}|\d{9})?$"
_FIRST_TIME, _LAST_TIME = -9 * 10**18, 9 * 10**18


def as_text(column: pa.Array) -> pa.Array:
    return call("utf8_trim_whitespace", cast(column, pa.string()))


def as_labels(column: pa.Array) -> tuple[list[str], Ints]:
    """The distinct cells, and the index of each row's among them. Null is the empty text."""
    coded = call("dictionary_encode", call("coalesce", as_text(column), pa.scalar("", pa.string())))
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def as_numbers(column: pa.Array, numbers: Numbers) -> tuple[Floats, list[str | None] | None]:
    """The values, and if any cell is not a number, the text of each that is not."""
    if pa.types.is_timestamp(column.type):
        column = as_text(column)
    try:
        plain = _with_points(column) if numbers.decimal == "," else column
        values = cast(plain, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return numbers.without_sentinels(values), None
    except pa.ArrowInvalid:
        labels, rows = as_labels(column)
    read = [numbers.read(label) for label in labels]
    values = np.array(read, np.float64)[rows]
    if None not in read:
        return values, None
    texts = [label if x is None else None for label, x in zip(labels, read, strict=True)]
    return values, [texts[row] for row in rows.tolist()]


def as_times(
    column: pa.Array, name: str, reader: TimeReader, numbers: Numbers
) -> tuple[Ints, dict[int, Unreadable]]:
    """Nanoseconds, and what is wrong with each row that has none though its cell is filled."""
    if (times := _iso_times(column, reader)) is not None:
        return times, {}
    if (times := _epoch_times(column, name, reader)) is not None:
        return times, {}
    labels, rows = as_labels(column)
    read, faults = np.full(len(labels), NO_TIME), {}
    for index, label in enumerate(labels):
        try:
            read[index] = NO_TIME if numbers.is_missing(label) else reader.read(label, name)
        except Unreadable as fault:
            faults[index] = fault.with_traceback(None)
    at_fault = np.flatnonzero(np.isin(rows, list(faults))).tolist()
    return read[rows], {row: faults[rows[row]] for row in at_fault}


def _with_points(column: pa.Array) -> pa.Array:
    if not pa.types.is_string(column.type):
        return column
    # A point may divide thousands here, so it is made into something that Arrow refuses.
    return replace(replace(column, ".", "_"), ",", ".")


def _epoch_times(column: pa.Array, name: str, reader: TimeReader) -> Ints | None:
    """In any unit, an epoch of our time is the first digits of its count of nanoseconds."""
    text = cast(column, pa.string())
    if text.null_count or not call("all", matches(text, _EPOCH)).as_py():
        return None
    times = cast(pad_right(replace(text, ".", ""), 19, "0"), pa.int64()).to_numpy()
    try:
        # The column's name may give another unit.
        return times if times[0] == reader.read(text[0].as_py(), name) else None
    except Unreadable:
        return None


def _iso_times(column: pa.Array, reader: TimeReader) -> Ints | None:
    is_text = pa.types.is_string(column.type)
    if not len(column) or not (is_text or pa.types.is_timestamp(column.type)):
        return None
    if is_text:
        first = column[0].as_py() or ""
        is_zoned = first.endswith("Z") or (first[-6:-5] in ("+", "-") and len(first) > 16)
    else:
        is_zoned = column.type.tz is not None
    if not (is_zoned or reader.is_utc) or (is_text and first[4:5] != "-"):
        return None
    try:
        stamps = cast(column, pa.timestamp("ns", "UTC" if is_zoned else None)).view(pa.int64())
    except pa.ArrowInvalid:
        return None
    times = call("coalesce", stamps, pa.scalar(NO_TIME, pa.int64())).to_numpy()
    is_sound = (times == NO_TIME) | ((times >= _FIRST_TIME) & (times <= _LAST_TIME))
    return times if is_sound.all() else None
