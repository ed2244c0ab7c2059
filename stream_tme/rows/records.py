"""Kafka records and lines of JSON to runs of documents, which their streams' roles then read."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Floats, Ints
from stream_tme.rows.block import DEFAULT_KEY, NO_TIME, Record, Refusal, Unreadable
from stream_tme.rows.columns import Columns, Spelling, Texts, label_of
from stream_tme.rows.documents import Document, Fields, Lengths, read_documents
from stream_tme.rows.flat_kernel import Flat, numbers_in
from stream_tme.rows.layout import Layout
from stream_tme.rows.names import checked
from stream_tme.settings import Settings

_MOST_CACHED_FIELDS = 100_000
_LATEST_MS = 9 * 10**12


class Documents(Columns):
    """Consecutive records of one stream and layout. `stamps` are the broker's times, in ms."""

    def __init__(
        self, key: str, layout: Layout, spelling: Spelling, series: str = "", lengths: Lengths = ()
    ) -> None:
        self.key, self.layout, self.spelling = key, layout, spelling
        self.series, self.lengths = series, lengths
        self.records: list[Fields | Flat] = []
        self.stamps: list[int | None] = []
        self.dated: tuple[object, Ints] | None = None
        """A timing by which all the records have been read, and what it gave."""

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: Any) -> "Documents":
        part = Documents(self.key, self.layout, self.spelling, self.series, self.lengths)
        part.records, part.stamps = self.records[rows], self.stamps[rows]
        part.dated = self.dated and (self.dated[0], self.dated[1][rows])
        return part

    @property
    def is_stamped(self) -> bool:  # type: ignore[override]
        return bool(self.stamps) and _nanoseconds(self.stamps[0]) != NO_TIME

    def brokers_times(self) -> Ints:
        return np.array(list(map(_nanoseconds, self.stamps)), np.int64)

    def cells(self, field: str, step: int = 1) -> list[Any]:
        return [record.get(field) for record in self.records[::step]]

    def matrix(
        self, fields: Sequence[str], units: Sequence[str | None]
    ) -> tuple[Floats, dict[str, Texts]]:
        values = numbers_in(self.records, fields)
        mixed = np.flatnonzero(np.isinf(values).any(axis=0)).tolist()
        values = self.spelling.numbers().without_sentinels(values)
        values[:, mixed], texts = super().matrix(
            [fields[x] for x in mixed], [units[x] for x in mixed]
        )
        return values, texts


class Decoded(NamedTuple):
    """As a `Block`, with each run's positions and its documents."""

    size: int
    runs: list[tuple[Ints, Documents]]
    refusals: list[Refusal]
    origin: Callable[[int], Record]


class RecordDecoder:
    """What it makes of a record depends on that record and the settings alone."""

    def __init__(self, settings: Settings, keep: Sequence[str] = ()) -> None:
        self.spelling = Spelling(settings)
        self._settings, self._keep = settings, keep
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._cached_fields = 0
        self._last_layout = Layout((), settings)

    def decode(self, records: Sequence[Record]) -> Decoded:
        origins: list[Record] = []
        refusals: list[Refusal] = []
        runs: list[tuple[list[int], Documents]] = []
        latest: dict[str, tuple[list[int], Documents]] = {}
        usual: dict[bytes | None, Layout] = {}
        for record in records:
            layout = usual.get(record.key, self._last_layout)
            flat = None if record.fault else layout.stencil.read(record.value)
            for origin, document in [(record, (flat, ()))] if flat else self._documents(record):
                position = len(origins)
                origins.append(origin)
                try:
                    if isinstance(document, Unreadable):
                        raise document.with_traceback(None)
                    fields, lengths = document
                    if isinstance(fields, dict):
                        layout = usual[record.key] = self._layout_of(tuple(fields))
                    key, series = self._place(record, layout, fields)
                except Unreadable as error:
                    refusals.append(Refusal(position, error.cause, str(error)))
                    continue
                positions, run = latest.get(key) or ([], None)
                if run is None or (run.layout, run.series, run.lengths) != (
                    layout,
                    series,
                    lengths,
                ):
                    positions, run = [], Documents(key, layout, self.spelling, series, lengths)
                    latest[key] = positions, run
                    runs.append(latest[key])
                positions.append(position)
                run.records.append(fields)
                run.stamps.append(record.timestamp_ms)
        found = [(np.array(positions), run) for positions, run in runs]
        return Decoded(len(origins), found, refusals, origins.__getitem__)

    def _documents(self, record: Record) -> list[tuple[Record, Document | Unreadable]]:
        """Each with the record that a reject would show."""
        if record.fault:
            return [(record, record.fault)]
        documents = read_documents(record.value, self._settings, record.timestamp_ms)
        if len(documents) == 1:
            return [(record, documents[0])]
        return [(_part_of(record, item), each) for item, each in enumerate(documents, 1)]

    def _layout_of(self, fields: tuple[str, ...]) -> Layout:
        if fields != self._last_layout.fields:
            if (layout := self._layouts.get(fields)) is None:
                layout = Layout(fields, self._settings, self._keep)
                self._cached_fields += len(fields) + 20
                if self._cached_fields > _MOST_CACHED_FIELDS:
                    self._layouts, self._cached_fields = {}, len(fields)
                self._layouts[fields] = layout
            self._last_layout = layout
        return self._last_layout

    def _place(self, record: Record, layout: Layout, fields: Fields | Flat) -> tuple[str, str]:
        """A record's stream, and its series."""
        scope = layout.scope
        if scope.deletion and fields.get(scope.deletion[0]) in scope.deletion[1]:
            raise Unreadable("empty", "it tells of a deletion, and holds no new row")
        key = label_of(fields[layout.key]) if layout.key else ""
        if not key and not self._settings.is_one_stream:
            key = (record.key or b"").decode(errors="backslashreplace")
            key = key or label_of(fields.get(scope.device or ""))
        series = ".".join([label_of(fields[x]) for x in layout.series]) if layout.series else ""
        return checked(key, "its key") or DEFAULT_KEY, series and checked(series, "its series")


def _nanoseconds(stamp: int | None) -> int:
    return stamp * 10**6 if stamp and 0 < stamp < _LATEST_MS else NO_TIME


def _part_of(record: Record, item: int) -> Record:
    return replace(record, source=f"{record.source}, item {item}")
