"""A batch of a table, read: as a block for the pipeline, or as JSON records that give the same."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import Reject
from stream_tme.rows import names as naming
from stream_tme.rows.block import (
    DEFAULT_KEY,
    NO_TIME,
    Block,
    Readings,
    Record,
    Refusal,
    Rows,
    Run,
    Unreadable,
    quoted,
)
from stream_tme.rows.layout import why_not_a_number
from stream_tme.rows.quotes import mid_price
from stream_tme.rows.records import WHY_NO_TIME
from stream_tme.rows.units import unit_of
from stream_tme.settings import Settings
from stream_tme_connectors.files.columns.cells import as_labels, as_numbers
from stream_tme_connectors.files.columns.kinds import kind_of
from stream_tme_connectors.files.columns.profile import Column
from stream_tme_connectors.files.columns.roles import IDENTIFIER, IGNORED, TEXT, Roles
from stream_tme_connectors.files.columns.table import Batch


class ParsedBatch:
    def __init__(self, batch: Batch, roles: Roles, times: Ints | None = None) -> None:
        """`times` are those of the rows, if they have been read before."""
        self._batch, self._roles = batch, roles
        self.times, faults = roles.timing.read(batch) if times is None else (times, {})
        self.lines = np.zeros(len(batch), np.int64) if batch.lines is None else batch.lines
        self._faults = {**faults, **batch.faults}
        self._keys, self._key_of_row = self._labels(roles.key)
        self._keys = [key or DEFAULT_KEY for key in self._keys]
        if self._keys.count(DEFAULT_KEY) > 1:
            self._key_of_row = np.array(list(map(self._keys.index, self._keys)))[self._key_of_row]
        self._names, self._name_of_row = self._labels(roles.name)
        self._texts: dict[str, list[str | None]] = {}
        columns = np.empty((len(roles.variables), len(batch)))
        for place, (name, column) in enumerate(roles.variables.items()):
            columns[place], texts = as_numbers(batch.columns[column.index], column.numbers)
            if texts:
                self._texts[name] = texts
        self.values = np.ascontiguousarray(columns.T)
        if roles.name:
            self._check_readings(roles.name)
        self._check_texts()

    def series(self) -> tuple[list[tuple[str, str]], Ints]:
        """The distinct pairs of key and name, and the index of each row's among them."""
        count = len(self._names)
        pairs, of_row = np.unique(self._key_of_row * count + self._name_of_row, return_inverse=True)
        return [(self._keys[x // count], self._names[x % count]) for x in pairs.tolist()], of_row

    def sound_rows(self) -> Ints:
        return np.delete(np.arange(len(self._batch)), list(self._faults))

    def refused_alone(self) -> "ParsedBatch":
        rows = sorted(self._faults)
        columns = [column.take(rows) for column in self._batch.columns]
        batch = Batch(columns, {}, lambda row: self._batch.origin(rows[row]))
        part = ParsedBatch(batch, self._roles, self.times[rows])
        part._faults = {place: self._faults[row] for place, row in enumerate(rows)}
        return part

    def block(self) -> Block:
        refusals = [
            Refusal(row, x.cause, str(x), self._key(row)) for row, x in self._faults.items()
        ]
        rows = self.sound_rows()
        rows = rows[np.argsort(self._key_of_row[rows], kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(self._key_of_row[rows])) + 1)
        runs = [Run(group, self._content(group)) for group in groups if len(group)]
        return Block(len(self._batch), runs, refusals, self._batch.origin)

    def records(self, settings: Settings) -> Iterator[Record | Reject]:
        block = self.block()
        refused = {refusal.position: block.reject(refusal) for refusal in block.refusals}
        fields = self._time_fields(settings) | self._label_fields() | self._variable_fields()
        # An ignored name must be there to be found, or a name that resembles it would go instead.
        if naming.find_all(settings.ignore, list(fields)):
            ignored = [column.name for column, why in self._roles.left_out if why == IGNORED]
            fields = {name: [None] * block.size for name in ignored} | fields
        encode = msgspec.json.Encoder().encode
        for row, cells in enumerate(zip(*fields.values(), strict=True)):
            if row in refused:
                yield refused[row]
            else:
                named = zip(fields, cells, strict=True)
                value = encode({name: cell for name, cell in named if cell is not msgspec.UNSET})
                yield Record(value, self._keys[self._key_of_row[row]].encode())

    def _labels(self, column: Column | None) -> tuple[list[str], Ints]:
        if column is None:
            return [""], np.zeros(len(self._batch), np.int64)
        labels, rows = as_labels(self._batch.columns[column.index])
        too_long = [i for i, label in enumerate(labels) if len(label) > naming.LONGEST_NAME]
        why = f"{quoted(column.name)} has over {naming.LONGEST_NAME} characters"
        self._refuse(np.isin(rows, too_long), Unreadable("limit", why))
        return labels, rows

    def _key(self, row: int) -> str | None:
        key = self._keys[self._key_of_row[row]]
        is_known = row not in self._batch.faults and len(key) <= naming.LONGEST_NAME
        return key if is_known else None

    def _refuse(self, rows: Any, fault: Unreadable) -> None:
        for row in np.flatnonzero(rows).tolist():
            self._faults.setdefault(row, fault)

    def _check_readings(self, name: Column) -> None:
        unnamed = np.array([not label for label in self._names], bool)[self._name_of_row]
        self._refuse(unnamed, Unreadable("malformed", f"it has no {quoted(name.name)} (--name)"))
        self._refuse(self.times == NO_TIME, Unreadable("bad_time", WHY_NO_TIME))

    def _check_texts(self) -> None:
        """Text with no number beside it is a footer, a repeated header or a failed reading."""
        if self._texts:
            unread = np.isnan(self.values)
            # A quote needs both of its sides.
            is_lost = unread.any(axis=1) if self._roles.name else unread.all(axis=1)
            for row in np.flatnonzero(is_lost).tolist():
                for name, cells in self._texts.items():
                    if (text := cells[row]) is not None:
                        fault = Unreadable("bad_value", why_not_a_number(name, text))
                        self._faults.setdefault(row, fault)
                        break

    def _content(self, rows: Ints) -> Rows | Readings:
        key = self._keys[self._key_of_row[rows[0]]]
        values = self.values if len(rows) == len(self.values) else self.values[rows]
        times = self.times[rows].view("datetime64[ns]")
        if self._roles.name:
            names = [self._names[index] for index in self._name_of_row[rows].tolist()]
            if values.shape[1] == 2:
                return Readings(
                    key, names, np.array([mid_price(*x) for x in values.tolist()]), times
                )
            return Readings(key, names, values[:, 0], times)
        texts = {name: [cells[x] for x in rows.tolist()] for name, cells in self._texts.items()}
        return Rows(key, tuple(self._roles.variables), values, times, texts)

    def _time_fields(self, settings: Settings) -> dict[str, list[Any]]:
        """ISO 8601 under the file's own names, and under a plain name if theirs are not."""
        stamps = _iso(self.times)
        names = [column.name for column in self._roles.timing.columns]
        fields: dict[str, list[Any]] = {}
        if len(names) == 1:
            fields[names[0]] = stamps
        elif len(names) == 2:
            fields[names[0]] = [stamp and stamp[:10] for stamp in stamps]
            fields[names[1]] = [stamp and stamp[11:] for stamp in stamps]
        if not settings.time and not (len(names) == 1 and naming.named_as_time(names)):
            fields[plain_time_field(settings)] = stamps
        return fields

    def _label_fields(self) -> dict[str, list[Any]]:
        """The key, the name, and whatever else a service might be told to key by."""
        fields: dict[str, list[Any]] = {}
        for column in (self._roles.key, self._roles.name):
            if column:
                labels, rows = as_labels(self._batch.columns[column.index])
                fields[column.name] = [labels[row] for row in rows.tolist()]
        for column, why in self._roles.left_out:
            if why in (TEXT, IDENTIFIER):
                labels, rows = as_labels(self._batch.columns[column.index])
                cells = [x if _is_no_variable(x, why) else msgspec.UNSET for x in labels]
                fields[column.name] = [cells[row] for row in rows.tolist()]
        return fields

    def _variable_fields(self) -> dict[str, list[Any]]:
        fields: dict[str, list[Any]] = {}
        for (name, column), values in zip(
            self._roles.variables.items(), self.values.T, strict=True
        ):
            cells = fields[column.name] = values.tolist()
            for row in np.flatnonzero(np.isinf(values)).tolist():
                cells[row] = str(cells[row])
            for row, text in enumerate(self._texts.get(name, ())):
                cells[row] = cells[row] if text is None else text
        return fields


def plain_time_field(settings: Settings) -> str:
    """A field that these settings take as the time. Null there keeps the broker's time out."""
    names = ["timestamp", "event_timestamp", "utc_timestamp"]
    taken = [*settings.ignore, settings.key_field or "", settings.name or "", settings.value or ""]
    return next((name for name in names if not naming.find_all(taken, [name])), names[0])


def _is_no_variable(cell: str, why: str) -> bool:
    is_text = kind_of(cell) == "text" and not unit_of(cell)
    return is_text or (why == IDENTIFIER and cell.isascii() and cell.isdigit())


def _iso(times: Ints) -> list[str | None]:
    known = times[times != NO_TIME]
    unit = next(u for u, n in (("s", 10**9), ("us", 1000), ("ns", 1)) if not (known % n).any())
    texts = np.datetime_as_string(times.view("datetime64[ns]"), unit, "UTC")  # type: ignore[call-overload]
    return [None if text == "NaT" else text for text in texts.tolist()]
