"""Labelled series, as a time series database gives them, side by side as one table."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Record, Unreadable
from stream_tme.rows.columns import Spelling
from stream_tme.rows.layout import Layout
from stream_tme.rows.numbers import ANY_UNIT, DecimalMark, why_not_a_number
from stream_tme.rows.records import Documents
from stream_tme.rows.roles.account import listed
from stream_tme.rows.roles.timing import Timing
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.sorting import READING, Entries, TimeSorter
from stream_tme_connectors.files.columns.table import Batch, Table
from stream_tme_connectors.files.source.stream import Source

Labels = tuple[tuple[str, str], ...]

_CELLS_A_BATCH = 2**17
_MOST_SERIES = 200_000
_MOST_FAULTS = 1000
_TIME = Timing(("time",), ("text",))


class SeriesTable(Table):
    """A row for each time, and for each value of the label that `--key` names.

    A series is named by its metric, and by the labels that tell it from others of that metric.
    """

    def __init__(self, form: str, source: Source, settings: Settings) -> None:
        super().__init__(form, source, "row")
        self._settings = settings
        self._sorter = TimeSorter(source.stack)
        self._series: dict[tuple[str, Labels], int] = {}
        self._faults: list[tuple[Record, Unreadable]] = []
        self._given = self._overwritten = 0
        self._texts: dict[str, None] = {}
        self._pairs = Documents("", Layout(("time", "value"), settings), Spelling(settings))

    @property
    def progress(self) -> float | None:
        return self._given / self._sorter.count

    def add(
        self,
        metric: str,
        labels: Mapping[str, str],
        times: Sequence[Any],
        cells: Sequence[Any],
        lines: Sequence[int] = (),
    ) -> None:
        """Some readings of one series, as they are written. A series of text is left out."""
        self._pairs.records = [{"time": x, "value": y} for x, y in zip(times, cells, strict=True)]
        (instants, faults), (values, texts) = (
            _TIME.read(self._pairs),
            self._pairs.numbers("value", ANY_UNIT),
        )
        wrong = {row: text for row, text in enumerate(texts or ()) if text is not None}
        if 2 * len(wrong) > len(cells):
            self._texts[metric] = None
            return
        faults |= {
            x: Unreadable("bad_value", why_not_a_number(metric, y)) for x, y in wrong.items()
        }
        for row, fault in faults.items():
            place = f"line {lines[row]}" if lines else f"reading {row + 1} of {listed([metric])}"
            self.refuse(f"{times[row]} {cells[row]}", place, fault)
        if len(self._series) >= _MOST_SERIES:
            raise UserError(f"it has over {_MOST_SERIES:,} series")
        number = self._series.setdefault((metric, tuple(labels.items())), len(self._series))
        self._sorter.add(instants[dated := instants != NO_TIME], number, values[dated], 0)

    def refuse(self, text: str, place: str, fault: Unreadable) -> None:
        if len(self._faults) >= _MOST_FAULTS:
            raise UserError(f"over {_MOST_FAULTS:,} readings cannot be read; at {place}, {fault}")
        self._faults.append((Record(text.encode(), source=f"{self.source.name}, {place}"), fault))

    def complete(self) -> "SeriesTable":
        if not self._sorter.count:
            raise UserError("; ".join(["it has no readings", *self.concerns]))
        labels = list(dict.fromkeys(name for _, each in self._series for name, _ in each))
        self._key = (
            naming.find(self._settings.key_field, labels) if self._settings.key_field else None
        )
        keys = [dict(each).get(self._key or "", "") for _, each in self._series]
        self._keys, self._key_of = np.unique(keys, return_inverse=True)
        names = self._names()
        columns = {name: column for column, name in enumerate(dict.fromkeys(names))}
        self._column_of = np.array([columns[name] for name in names])
        self._width = len(columns)
        self.names = ["time", *([self._key] if self._key else []), *columns]
        self.notes += [f"{listed(list(self._texts))}: text, and so left out"] * bool(self._texts)
        self.form += f" with {len(names):,} series"
        return self

    def look_ahead(self) -> Iterator[Batch]:
        return (batch for batch, _ in self._numbered())

    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        self._overwritten = 0
        for batch, readings in self._numbered():
            self._given += readings
            yield batch
        if self._overwritten:
            self.concerns.append(
                f"{self._overwritten:,} readings have the series and time of another, with no"
                " label to tell them apart; the last of each was used"
            )
        if self._faults:
            records, faults = zip(*self._faults, strict=True)
            nulls = [pa.nulls(len(faults), pa.string())] * len(self.names)
            yield Batch(nulls, dict(enumerate(faults)), records.__getitem__, np.arange(len(faults)))

    def _names(self) -> list[str]:
        alike: dict[str, list[dict[str, str]]] = defaultdict(list)
        for metric, labels in self._series:
            alike[metric].append(dict(labels))
        telling = {
            metric: [
                label
                for label in dict.fromkeys(name for labels in group for name in labels)
                if label != self._key and len({labels.get(label) for labels in group}) > 1
            ]
            for metric, group in alike.items()
        }
        series = [
            (metric, tuple((x, value) for x, value in labels if x in telling[metric] and value))
            for metric, labels in self._series
        ]
        plain = {each: _name(each[0], [value for _, value in each[1]]) for each in series}
        # The values alone may not do, as in m{src="a"} and m{dst="a"}.
        counts = Counter({(x[0], frozenset(x[1])): name for x, name in plain.items()}.values())
        full = {x: _name(x[0], [f"{label}={value}" for label, value in x[1]]) for x in plain}
        return [plain[each] if counts[plain[each]] == 1 else full[each] for each in series]

    def _numbered(self) -> Iterator[tuple[Batch, int]]:
        """Batches, and how many readings each has."""
        row = 1
        for columns, readings in self._pivoted():
            yield self.described(columns, np.arange(row, row := row + len(columns[0]))), readings

    def _pivoted(self) -> Iterator[tuple[list[pa.Array], int]]:
        """The readings of one time stay together."""
        held = np.empty(0, READING)
        for part in self._sorter.in_order():
            readings = np.concatenate([held, part])
            end = np.searchsorted(readings["time"], readings["time"][-1])
            held = readings[end:]
            yield from self._in_batches(readings[:end])
        yield from self._in_batches(held)

    def _in_batches(self, readings: Entries) -> Iterator[tuple[list[pa.Array], int]]:
        keys = self._key_of[readings["series"]]
        order = np.lexsort((keys, readings["time"]))
        readings, keys = readings[order], keys[order]
        is_new = np.ones(len(readings), bool)
        is_new[1:] = (np.diff(readings["time"]) != 0) | (np.diff(keys) != 0)
        starts = np.flatnonzero(is_new)[:: max(_CELLS_A_BATCH // self._width, 16)]
        for start, stop in zip(starts, [*starts[1:], len(readings)], strict=False):
            part, firsts = readings[start:stop], is_new[start:stop]
            values = np.full((self._width, firsts.sum()), np.nan)
            cells = self._column_of[part["series"]], np.cumsum(firsts) - 1
            values[cells] = part["value"]
            self._overwritten += int(
                ((values[cells] != part["value"]) & ~np.isnan(part["value"])).sum()
            )
            columns = [pa.array(part["time"][firsts], pa.timestamp("ns", "UTC"))]
            if self._key:
                columns.append(pa.array(self._keys[keys[start:stop][firsts]].tolist()))
            yield [*columns, *map(pa.array, values)], len(part)


def _name(metric: str, parts: list[str]) -> str:
    return ".".join(parts if metric == "value" and parts else [metric, *parts])
