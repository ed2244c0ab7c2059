"""Records as input. They are read as Kafka's are, but their streams see many at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter

import msgspec
from msgspec.structs import replace

from stream_tme.rows.block import Block, Record, Refusal, Rows, Run, Unreadable
from stream_tme.rows.documents import WHOLE_RECORD
from stream_tme.rows.envelopes import line_protocol, named_values, senml
from stream_tme.rows.known import Known
from stream_tme.rows.names import has_a_times_name
from stream_tme.rows.records import Decoded, Documents, RecordDecoder
from stream_tme.rows.roles.judging import ROW_COUNTER
from stream_tme.rows.roles.reading import follow, times_of
from stream_tme.rows.roles.roles import Plan, Roles
from stream_tme.rows.tables import as_text
from stream_tme.rows.times import DateOrder
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.input import Input
from stream_tme_connectors.files.blocks.order import (
    FIRST_REAL_TIME,
    RepeatedHour,
    records_in_time_order,
    series_in,
)
from stream_tme_connectors.files.blocks.table_input import plain_time_field
from stream_tme_connectors.files.columns.spelling import UnknownDateOrder
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.chunks import Chunk
from stream_tme_connectors.files.source.text import COMMENTS

_LAYOUTS_LOOKED_AHEAD = 20
"""Fields that come later still are met as Kafka meets them: a producer may make up names."""


class RecordInput(Input):
    def __init__(
        self,
        records: Records,
        settings: Settings,
        options: FileOptions,
        known: dict[str, Known],
        order: DateOrder | None,
    ) -> None:
        self._decoder, self._lines = RecordDecoder(settings, options.keep), records
        super().__init__(records, self._decoder.spelling, known)
        first = self._decode(records.chunks.first)
        fields = {x: None for each in _documents(first) for x in each.layout.fields}
        warnings = self._check_flags(list(fields), options.keep) if fields else []
        block, plans, roles = self._preview(first)
        if timing := next((plan.timing for plan in plans if plan.timing), None):
            later = (_documents(self._decode(chunk)) for chunk in records.chunks.look_ahead())
            ahead = map(_together, filter(None, later))
            try:
                self._settle_dates(timing, ahead, [], order)
            except UnknownDateOrder as error:
                place = (self._place(block, x) for x in block.refusals if x.reason == str(error))
                raise UnknownDateOrder(f"{next(place, 'a line')} cannot be read: {error}") from None
        if self.spelling.order != settings.date_order:
            block, plans, roles = self._preview(first)
        if not block.runs:
            why = (
                f"{self._place(block, x)} cannot be read: {x.reason}"
                for x in sorted(block.refusals)
            )
            raise UserError(next(why, "it has no rows"))
        # A stream that gets the records one by one would not find such a time at once.
        is_unnamed = timing and len(timing.fields) == 1 and not has_a_times_name(timing.fields[0])
        is_ordered = self.spelling.order != settings.date_order
        self._is_time_guessed = is_ordered or bool(is_unnamed and not settings.time)
        plans = [plan for plan in plans if plan.variables] or plans
        self._look_at(block, plans, roles, _together(_documents(first)), self._has_series(block))
        self.account += warnings

    def records_in(self, chunk: Chunk) -> Iterable[Record]:
        records = self._split(chunk)
        return self._sent(records) if self._is_time_guessed else records

    def _place(self, block: Block, refusal: Refusal) -> str:
        return block.origin(refusal.position).source.removeprefix(self.source.name + ", ")

    def _has_series(self, first: Block) -> bool:
        """Whether there are several to gather, here or further down."""
        if not self._settings.interval or not (labels := series_in(first)[0]):
            return False
        ends = (self._split(chunk)[-1:] for chunk in self._lines.chunks.look_ahead())
        later = (series_in(self._preview(self._decoder.decode(end))[0])[0] for end in ends)
        return len(labels) > 1 or any(each not in ([], labels) for each in later)

    def _blocks(self) -> Iterator[Block]:
        autumn = RepeatedHour(self.spelling.zone)
        for records in self._batches():
            decoded = self._decoder.decode(records)
            keys = dict.fromkeys(documents.key for _, documents in decoded.runs)
            known = {x: self._known.get(x) or self._keep(x, Roles()) for x in keys}
            yield autumn.resolve(self._read(decoded, known)[0])

    def _records(self) -> Iterator[Record]:
        return (record for records in self._batches() for record in self._sent(records))

    def _batches(self) -> Iterator[list[Record]]:
        chunks = self._lines.chunks.read(backwards=self._backwards)
        batches = (self._split(chunk)[:: -1 if self._backwards else 1] for chunk in chunks)
        if not self._is_by_series:
            return batches
        return records_in_time_order(batches, lambda x: times_of(x, self._decoder, lambda _: None))

    def _split(self, chunk: Chunk) -> list[Record]:
        records, number = [], chunk.first_line
        for line in self._lines.split(chunk.data):
            if (text := line.strip(b" \t\x00\x1a\x1e")) and not text.startswith(COMMENTS):
                source = f"{self.source.name}, {self._lines.unit} {number}"
                records.append(Record(text.removesuffix(b","), None, None, source))
            number += 1 + line.count(b"\n")
        return records

    def _decode(self, chunk: Chunk) -> Decoded:
        return self._decoder.decode(self._split(chunk))

    def _preview(self, decoded: Decoded) -> tuple[Block, list[Plan], Roles]:
        """Read without a trace. The roles are those of the first stream."""
        known = {x.key: Known(self._roles_for([x.key])) for x in _documents(decoded)}
        return *self._read(decoded, known), next(iter(known.values()), Known()).roles

    def _read(self, decoded: Decoded, known: dict[str, Known]) -> tuple[Block, list[Plan]]:
        alike: dict[tuple[str, str], list[Documents]] = defaultdict(list)
        for documents in _documents(decoded):
            alike[documents.key, documents.series].append(documents)
        counters = _shared_counters(decoded) if len(known) > 1 else {}
        for (key, _), group in alike.items():
            whole, roles = _together(group), known[key].roles
            roles.of |= {name: role for name, role in counters.items() if name not in roles.of}
            layouts = list(dict.fromkeys(documents.layout for documents in group))
            with_news = {*{x: each for each in reversed(layouts) for x in each.fields}.values()}
            for layout in [each for each in layouts if each in with_news][:_LAYOUTS_LOOKED_AHEAD]:
                whole.layout = layout
                roles.learn(whole)
        runs, refusals, plans = [], list(decoded.refusals), {}
        for places, documents in decoded.runs:
            pieces = follow(
                places, documents, known[documents.key].roles, lambda: self._settings.max_variables
            )
            for (positions, content), refused, plan, withdrawn in pieces:
                if withdrawn and isinstance(content, Rows):
                    content = replace(content, withdrawn=withdrawn)
                runs += [Run(positions, content)] * bool(len(positions))
                refusals += refused
                plans[plan.layout, *plan.variables.values()] = plan
        return Block(decoded.size, runs, refusals, decoded.origin, known), list(plans.values())

    def _sent(self, records: list[Record]) -> Iterator[Record]:
        """As they are, but with their times added where a broker's would be taken instead."""
        records = [part for record in records for part in _unbundled(record, self._settings)]
        block = self._preview(self._decoder.decode(records))[0]
        times = block.times()
        stamps = as_text(times.view("M8[ns]"))
        is_unclear = (times < FIRST_REAL_TIME) | self._is_time_guessed
        sent = {}
        for positions, content in block.runs:
            for position in positions.tolist():
                if value := block.origin(position).value:
                    dated = self._dated(value, stamps[position]) if is_unclear[position] else value
                    sent[value] = value if value in sent else dated, content.key.encode()
        faults = {block.origin(x.position).value: x for x in block.refusals}
        for record in records:
            if record.value in sent:
                yield Record(*sent[record.value], None, record.source)
            elif fault := faults.get(record.value):
                yield replace(record, fault=Unreadable(fault.cause, fault.reason))

    def _dated(self, value: bytes, time: str | None) -> bytes:
        field = msgspec.json.encode({self._settings.time or plain_time_field(self._settings): time})
        if line_protocol.is_line_protocol(value):
            value = value if time else msgspec.json.encode(line_protocol.points(value)[0])
        elif value.startswith(b"[") and b"{" not in value:
            value = b'{"%s":%s}' % (WHOLE_RECORD.encode(), value)
        return value[:-1] + b"," + field[1:] if value.startswith(b"{") else value


def _documents(decoded: Decoded) -> list[Documents]:
    return [documents for _, documents in decoded.runs]


def _together(group: list[Documents]) -> Documents:
    """With the layout of the first."""
    whole = group[0][:0]
    whole.records = [record for documents in group for record in documents.records]
    return whole


def _shared_counters(decoded: Decoded) -> dict[str, str]:
    """Numbers that run through all streams, of which each sees only some."""
    whole = _together(_documents(decoded))
    if whole.series:
        return {}
    by_position = (zip(x.tolist(), y.records, strict=True) for x, y in decoded.runs)
    whole.records = [record for _, record in sorted(chain(*by_position), key=itemgetter(0))]
    (roles := Roles()).learn(whole)
    return {name: role for name, role in roles.of.items() if role == ROW_COUNTER}


def _unbundled(record: Record, settings: Settings) -> list[Record]:
    """Each record of an array on its own, since they may belong to different streams."""
    if not record.value or not record.value.startswith(b"["):
        return [record]
    try:
        items = msgspec.json.decode(record.value)
        parts = msgspec.json.decode(record.value, type=list[msgspec.Raw])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return [record]
    is_of_records = items and isinstance(items[0], dict | list)
    if not is_of_records or senml.pack_of(items, settings) or named_values.pivot(items, settings):
        return [record]
    return [Record(bytes(part), source=record.source) for part in parts]
