"""Records to a block: each stream's rows or readings, and what could not be read."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_tme._arrays import Ints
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
)
from stream_tme.rows.documents import WHOLE_RECORD, Fields, Lengths, read_documents
from stream_tme.rows.layout import Layout
from stream_tme.rows.names import LONGEST_NAME
from stream_tme.rows.numbers import Numbers
from stream_tme.rows.shortcut import Shortcut
from stream_tme.settings import Settings

WHY_NO_TIME = "it has no time, which --interval needs (--time)"

_MOST_CACHED_FIELDS = 100_000
_LATEST_MS = 9 * 10**12
_ROWS_BEFORE_A_SHORTCUT = 4

_Model = tuple[Shortcut, Layout, tuple[str, ...]]


class _Draft(Struct):
    """A run in the making. Wide records fill `rows`; long ones, `readings`."""

    key: str
    layout: Layout
    text_names: tuple[str, ...] = ()
    lengths: Lengths = ()
    series: str = ""
    positions: list[int] = []
    times: list[int] = []
    rows: list[bytes] = []
    texts: list[dict[str, str]] = []
    readings: list[tuple[str, float]] = []

    @property
    def form(self) -> tuple[tuple[str, ...], Lengths, str]:
        return self.text_names, self.lengths, self.series


class RecordReader:
    """What it makes of a record depends on that record and the settings alone."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._numbers = Numbers(settings.missing)
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._cached_fields = 0
        self._last_layout = Layout((), settings)

    def read(self, records: Sequence[Record]) -> Block:
        origins: list[Record] = []
        refusals: list[Refusal] = []
        drafts: list[_Draft] = []
        latest: dict[str, _Draft] = {}
        model: _Model | None = None
        for record in records:
            if model and (draft := self._add_quickly(model, latest, record)):
                draft.positions.append(len(origins))
                origins.append(record)
                continue
            documents = (
                [record.fault]
                if record.fault
                else read_documents(record.value, self._settings, record.timestamp_ms)
            )
            for item, document in enumerate(documents, 1):
                position, key = len(origins), None
                origins.append(record if len(documents) == 1 else _part_of(record, item))
                try:
                    if isinstance(document, Unreadable):
                        raise document.with_traceback(None)
                    fields, lengths = document
                    layout = self.layout_of(fields)
                    key = layout.key_of(fields) or self._key_of(record, layout.device_of(fields))
                    draft = self._add(latest.get(key), key, layout, fields, lengths, record)
                except Unreadable as error:
                    refusals.append(Refusal(position, error.cause, str(error), key))
                    continue
                if not draft.positions:
                    drafts.append(draft)
                    latest[key] = draft
                draft.positions.append(position)
                if len(draft.rows) == _ROWS_BEFORE_A_SHORTCUT and layout.is_plain and not lengths:
                    shortcut = layout.shortcut(draft.text_names)
                    model = (shortcut, layout, draft.text_names) if shortcut else None
        runs = [Run(np.array(draft.positions), self._content(draft)) for draft in drafts]
        return Block(len(origins), runs, refusals, origins.__getitem__)

    def times_of(self, records: Sequence[Record]) -> Ints:
        """Nanoseconds, or `NO_TIME`. A record of several observations has that of its first."""
        block = self.read(records)
        if block.size == len(records):
            return block.times()
        return np.array([self.read([record]).times()[0] for record in records])

    def layout_of(self, fields: Fields) -> Layout:
        names = tuple(fields)
        if names != self._last_layout.fields:
            if (layout := self._layouts.get(names)) is None:
                layout = self._new_layout(names)
            self._last_layout = layout
        return self._last_layout

    def _new_layout(self, names: tuple[str, ...]) -> Layout:
        if len(names) > most_fields(self._settings):
            raise Unreadable(
                "limit",
                f"it has {len(names):,} fields; a stream may have"
                f" {self._settings.max_variables:,} variables (--max-variables)",
            )
        self._cached_fields += len(names) + 20
        if self._cached_fields > _MOST_CACHED_FIELDS:
            self._layouts, self._cached_fields = {}, len(names)
        layout = self._layouts[names] = Layout(names, self._settings)
        return layout

    def _key_of(self, record: Record, device: str | None = None) -> str:
        if self._settings.is_one_stream:
            return DEFAULT_KEY
        if not record.key:
            return device or DEFAULT_KEY
        if len(key := record.key.decode(errors="backslashreplace")) > LONGEST_NAME:
            raise Unreadable("limit", f"its key has over {LONGEST_NAME} characters")
        return key

    def _add(
        self,
        draft: _Draft | None,
        key: str,
        layout: Layout,
        fields: Fields,
        lengths: Lengths,
        record: Record,
    ) -> _Draft:
        """Add a document to its stream's latest draft if it fits there, else to a new one."""
        time, time_fields = layout.time_of(fields)
        if time is None:
            time = _time_of(record)
        if self._settings.name:
            reading = layout.reading_of(fields)
            if time == NO_TIME:
                raise Unreadable("bad_time", WHY_NO_TIME)
            draft = draft or _Draft(key, layout)
            draft.readings.append(reading)
        else:
            row, texts = layout.row_of(fields, time_fields)
            form = (tuple(texts), lengths, layout.series_of(fields))
            if not draft or draft.layout is not layout or form != draft.form:
                draft = _Draft(key, layout, *form)
            draft.rows.append(row)
            draft.texts.append(texts)
        draft.times.append(time)
        return draft

    def _add_quickly(
        self, model: _Model, latest: dict[str, _Draft], record: Record
    ) -> _Draft | None:
        """Does what `_add` would for a record that continues a run like the model, else nothing."""
        shortcut, layout, text_names = model
        data = record.value
        if not data or len(data) > self._settings.max_record_size:
            return None
        if (parts := shortcut.read(data)) is None:
            return None
        cells, fields = parts
        try:
            draft = latest.get(layout.key_of(fields) or self._key_of(record))
            time, time_fields = layout.time_of(fields)
        except Unreadable:
            return None
        if draft is None or draft.layout is not layout or draft.lengths:
            return None
        row, texts = layout.quick_row_of(cells, time_fields)
        if not draft.text_names == text_names == tuple(texts) or len(texts) == len(cells):
            return None
        draft.rows.append(row)
        draft.texts.append(texts)
        draft.times.append(_time_of(record) if time is None else time)
        return draft

    def _content(self, draft: _Draft) -> Rows | Readings:
        times = np.array(draft.times, np.int64).view("datetime64[ns]")
        if draft.readings:
            names, readings = zip(*draft.readings, strict=True)
            return Readings(
                draft.key, names, self._numbers.without_sentinels(np.array(readings)), times
            )
        names = draft.layout.names
        values = np.frombuffer(b"".join(draft.rows)).reshape(len(times), len(names))
        texts = {name: [each[name] for each in draft.texts] for name in draft.text_names}
        if texts:
            values = values.compress([name not in texts for name in names], axis=1)
            names = tuple(name for name in names if name not in texts)
        values = self._numbers.without_sentinels(values)
        return Rows(
            draft.key, names, values, times, texts, _arrays_of_variables(draft), draft.series
        )


def most_fields(settings: Settings) -> int:
    """A quick bound, with room for fields that are not variables. A stream counts the others."""
    return 2 * settings.max_variables + 1000


def _arrays_of_variables(draft: _Draft) -> dict[str, int]:
    """The lengths that matter: a list of tags, or one that is ignored, may have any."""
    if not draft.lengths:
        return {}
    named = zip(draft.layout.names, draft.layout.sources, strict=True)
    arrays = {source.rpartition(".")[0] for name, source in named if name not in draft.text_names}
    return {name: size for name, size in draft.lengths if name in arrays or name == WHOLE_RECORD}


def _time_of(record: Record) -> int:
    stamp = record.timestamp_ms
    return stamp * 10**6 if stamp is not None and 0 <= stamp < _LATEST_MS else NO_TIME


def _part_of(record: Record, item: int) -> Record:
    return replace(record, source=f"{record.source}, item {item}")
