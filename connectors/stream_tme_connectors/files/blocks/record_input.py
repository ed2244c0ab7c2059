"""Records as input: each line is read exactly as a Kafka record would be."""

from collections.abc import Iterator

import msgspec
import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import Reject
from stream_tme.pipeline.variables import first_units, named_by_series, with_units_read
from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Block, Readings, Record, Rows, Unreadable
from stream_tme.rows.documents import WHOLE_RECORD, Fields, read_documents
from stream_tme.rows.envelopes import line_protocol, named_values, senml
from stream_tme.rows.layout import reads_units
from stream_tme.rows.records import RecordReader
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.by_series import (
    SORTED_BY_TIME,
    is_sorted_by_series,
    records_in_time_order,
    series_in,
)
from stream_tme_connectors.files.blocks.parsed_batch import plain_time_field
from stream_tme_connectors.files.columns.roles import IGNORED, no_such_field, unknown_ignored
from stream_tme_connectors.files.columns.timing import runs_backwards
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.source.chunks import Chunk
from stream_tme_connectors.files.source.text import COMMENTS
from stream_tme_connectors.files.summary.opening import entry, left_out_entries, listed, time_entry
from stream_tme_connectors.files.summary.warnings import Warnings, about_counters, about_unread

_RECORDS_SAMPLED = 1000


class RecordInput:
    def __init__(self, records: Records, settings: Settings) -> None:
        self.form, chunks, self._unit = records.form, records.chunks, records.unit
        self._source, self._chunks, self._settings = chunks.source, chunks, settings
        self._unread = records.concerns
        self._reader = RecordReader(settings)
        sample = self._records(chunks.first)[:_RECORDS_SAMPLED]
        block = self._reader.read(sample)
        names = list(dict.fromkeys(x for fields in self._documents(sample) for x in fields))
        self._check(names, block)
        times = block.times()
        self._backwards = not self._source.is_live and runs_backwards(times)
        self._is_by_series = self._comes_by_series(block)
        self._warnings = Warnings(settings)
        first = block.origin(int(block.runs[0].positions[0]))
        block = self._reader.read(sample[::-1]) if self._backwards else block
        self.account = [*self._entries(first, block, times), *self._warnings.about(block)]
        self.account += about_counters(block) + unknown_ignored(settings, names)

    @property
    def progress(self) -> float | None:
        return self._chunks.progress

    @property
    def concerns(self) -> list[str]:
        return [*self._unread, *self._warnings.concerns]

    @property
    def size(self) -> int:
        return self._source.bytes_read

    def blocks(self) -> Iterator[Block]:
        for records in self._batches():
            block = self._reader.read(records)
            self.account += self._warnings.about(block)
            self._source.fit_pieces_to(block)
            yield block

    def records(self) -> Iterator[Record | Reject]:
        for records in self._batches():
            records = [part for record in records for part in _unbundled(record, self._settings)]
            block = self._reader.read(records)
            keys = {
                block.origin(position).value: run.content.key.encode()
                for run in block.runs
                for position in run.positions.tolist()
            }
            undated = {block.origin(int(x)).value for x in np.flatnonzero(block.times() == NO_TIME)}
            for refusal in block.refusals:
                if block.origin(refusal.position).value not in keys:
                    yield block.reject(refusal)
            for record in records:
                if (value := record.value) and value in keys:
                    yield Record(self._undated(value) if value in undated else value, keys[value])

    def _comes_by_series(self, first: Block) -> bool:
        """Whether one sensor or measurement follows another, each from its own first time."""
        labels, series = series_in(first)
        if self._source.is_live or not self._settings.interval or not labels:
            return False
        if not is_sorted_by_series(first.times(), series, self._settings):
            return False
        ends = (self._reader.read(self._records(x)[-1:]) for x in self._chunks.look_ahead())
        return len(labels) > 1 or any(series_in(end)[0] not in ([], labels) for end in ends)

    def _batches(self) -> Iterator[list[Record]]:
        batches = self._in_file_order()
        return records_in_time_order(batches, self._reader) if self._is_by_series else batches

    def _in_file_order(self) -> Iterator[list[Record]]:
        for chunk in self._chunks.read(backwards=self._backwards):
            yield self._records(chunk)[:: -1 if self._backwards else 1]

    def _records(self, chunk: Chunk) -> list[Record]:
        where = f"{self._source.name}, {self._unit}"
        return [
            Record(text.removesuffix(b","), None, None, f"{where} {number}")
            for number, line in enumerate(chunk.lines(), chunk.first_line)
            if (text := line.strip(b" \t\x00\x1a\x1e")) and not text.startswith(COMMENTS)
        ]

    def _undated(self, value: bytes) -> bytes:
        """The same record with a time of null, so that it does not get the broker's."""
        name = self._settings.time or plain_time_field(self._settings)
        field = msgspec.json.encode({name: None})[:-1]
        if line_protocol.is_line_protocol(value):
            value = msgspec.json.encode(line_protocol.points(value)[0])
        if value.startswith(b"{"):
            return field + b"," + value[1:]
        is_plain_array = value.startswith(b"[") and b"{" not in value
        return b'%s,"%s":%s}' % (field, WHOLE_RECORD.encode(), value) if is_plain_array else value

    def _documents(self, records: list[Record]) -> list[Fields]:
        documents = (x for record in records for x in read_documents(record.value, self._settings))
        return [each[0] for each in documents if not isinstance(each, Unreadable)]

    def _check(self, names: list[str], block: Block) -> None:
        settings = self._settings
        wanted = [
            ("--key", settings.key_field),
            ("--name", settings.name),
            ("--value", settings.value),
        ]
        for flag, name in wanted:
            if (
                name
                and names
                and not (naming.find_all([name], names) or naming.find_one_or_two(name, names))
            ):
                raise no_such_field(name, flag, names)
        if settings.time and names and not naming.find_one_or_two(settings.time, names):
            raise no_such_field(settings.time, "--time", names)
        for refusal in block.refusals:
            if not block.runs or "--date-order" in refusal.reason:
                place = block.origin(refusal.position).source.removeprefix(self._source.name + ", ")
                raise UserError(f"{place} cannot be read: {refusal.reason}")
        if not block.runs:
            raise UserError("it has no rows")

    def _entries(self, first: Record, block: Block, times: Ints) -> list[str]:
        contents = [run.content for run in block.runs]
        names, variables = self._variables(contents)
        fields = self._documents([first])[0]
        layout = self._reader.layout_of(fields)
        try:
            time_fields = layout.time_of(fields)[1]
        except Unreadable:
            time_fields = []
        used = {layout.key, layout.name, *layout.values, *time_fields}
        if not isinstance(contents[0], Readings):
            used |= {
                x for x, name in zip(layout.sources, layout.names, strict=True) if name in variables
            }
        used |= {layout.device, *layout.series}
        unused = [] if layout.name else [name for name in layout.sources if name not in used]
        texts = {x: [fields[x]] for x in unused if isinstance(fields[x], str)}
        self._unread += about_unread(texts, len(names))
        ignored = naming.find_all(self._settings.ignore, layout.fields)
        why = dict.fromkeys(layout.sources, "no reading") | dict.fromkeys(ignored, IGNORED)
        key = layout.key or layout.device
        turned = ["newest first, so read from the end"] if self._backwards else []
        turned += [SORTED_BY_TIME] if self._is_by_series else []
        return [
            time_entry(time_fields, times, turned),
            entry("Key", listed([key]) if key else "none, so one stream"),
            entry("Variables", f"{len(names):,} in the first records: {listed(names)}"),
            *left_out_entries(
                (name, why.get(name, "metadata")) for name in fields if name not in used
            ),
        ]

    def _variables(self, contents: list[Rows | Readings]) -> tuple[list[str], set[str]]:
        """Their names as a stream will have them, and as the records do."""
        names: dict[str, None] = {}
        fields: set[str] = set()
        owners: dict[str, dict[str, str]] = {}
        for content in contents:
            if isinstance(content, Rows):
                if reads_units(self._settings):
                    content = with_units_read(content, first_units(content, {})[1], self._settings)
                fields.update(content.names)
                if content.series:
                    content = named_by_series(
                        content, owners.setdefault(content.key, {}), self._settings
                    )
            names |= dict.fromkeys(content.names)
        return list(names), fields


def _unbundled(record: Record, settings: Settings) -> list[Record]:
    """Each record of an array on its own, since they may belong to different streams."""
    if not record.value or not record.value.startswith(b"["):
        return [record]
    try:
        items = msgspec.json.decode(record.value)
        parts = msgspec.json.decode(record.value, type=list[msgspec.Raw])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return [record]
    is_array_of_records = items and isinstance(items[0], dict | list)
    if not is_array_of_records or senml.pack_of(items) or named_values.pivot(items, settings):
        return [record]
    return [Record(bytes(part), source=record.source) for part in parts]
