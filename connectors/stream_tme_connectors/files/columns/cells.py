"""A batch of a table as columns. Arrow converts those that are all plain, and the core the rest."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from stream_tme._arrays import Floats, Ints
from stream_tme.rows.block import NO_TIME, Unreadable
from stream_tme.rows.columns import Columns, Spelling, Texts
from stream_tme.rows.layout import Layout
from stream_tme.rows.times import LIMIT, TimeReader
from stream_tme_connectors.files.columns.table import Batch

_FLOATS = pa.float64()
_EPOCH = r"^[1-8]\d{9}(\.\d{0,9}|\d{3}|\d{6}|\d{9})?$"


class ArrowColumns(Columns):
    def __init__(self, batch: Batch, layout: Layout, spelling: Spelling) -> None:
        self.batch, self.layout, self.spelling = batch, layout, spelling
        self._arrays = dict(zip(layout.fields, batch.columns, strict=True))
        self.keys = [""]
        if layout.key:
            self.keys, self.streams = self._coded(layout.key)

    def __len__(self) -> int:
        return len(self.batch)

    def cells(self, field: str, step: int = 1) -> list[Any]:
        array = self._arrays[field]
        if step > 1:
            array = array[::step]
        is_numeric = pa.types.is_floating(array.type) or pa.types.is_integer(array.type)
        cells = (array if is_numeric else _as_text(array)).to_pylist()
        return [None if x != x else x for x in cells] if is_numeric else cells

    def labels(self, field: str) -> list[str]:
        labels, rows = self._coded(field)
        return [labels[row] for row in rows.tolist()]

    def distinct(self, field: str) -> list[str]:
        return self._coded(field)[0]

    def numbers(self, field: str, unit: str | None) -> tuple[Floats, Texts | None]:
        array, numbers = self._arrays[field], self.spelling.numbers(field, unit)
        if array.type == _FLOATS:
            return numbers.without_sentinels(array.to_numpy(zero_copy_only=False)), None
        if numbers.decimal == "," and pa.types.is_string(array.type):
            # A point may divide thousands here, so it is made into something that Arrow refuses.
            array = compute.replace_substring(compute.replace_substring(array, ".", "_"), ",", ".")
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            values = array.cast(_FLOATS, safe=False)
            return numbers.without_sentinels(values.to_numpy(zero_copy_only=False)), None
        return super().numbers(field, unit)

    def instants(self, field: str, reader: TimeReader, hint: str) -> Ints | None:
        """The reader has the last word: it must make the same of the first cell."""
        array = self._arrays[field]
        first = array[:1].cast(pa.string()).to_pylist()
        if not first or not first[0] or (reader.pattern and pa.types.is_string(array.type)):
            return None
        with suppress(pa.ArrowInvalid, Unreadable):
            times = _iso_times(array, first[0], reader) if first[0][4:5] == "-" else _epochs(array)
            is_typed = pa.types.is_timestamp(array.type)
            if times is not None and (is_typed or times[0] == reader.read(first[0], hint)):
                return times if ((times == NO_TIME) | (np.abs(times) <= LIMIT)).all() else None
        return None

    def _coded(self, field: str) -> tuple[list[str], Ints]:
        """The distinct cells, and the index of each row's among them. Null is the empty text."""
        coded = _as_text(self._arrays[field]).fill_null("").dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def _epochs(array: pa.Array) -> Ints | None:
    """In any unit, an epoch of our time is the first digits of its count of nanoseconds."""
    text = array.cast(pa.string())
    if text.null_count or not compute.all(compute.match_substring_regex(text, _EPOCH)).as_py():
        return None
    digits = compute.utf8_rpad(compute.replace_substring(text, ".", ""), 19, "0")
    return digits.cast(pa.int64()).to_numpy()


def _iso_times(array: pa.Array, first: str, reader: TimeReader) -> Ints | None:
    is_zoned = first.endswith("Z") or "+" in first[16:] or "-" in first[16:]
    if not (is_zoned or reader.is_utc):
        return None
    stamps = array.cast(pa.timestamp("ns", "UTC" if is_zoned else None))
    return stamps.view(pa.int64()).fill_null(NO_TIME).to_numpy()


def _as_text(array: pa.Array) -> pa.Array:
    return compute.utf8_trim_whitespace(array.cast(pa.string()))
