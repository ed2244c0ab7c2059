"""A table as input. All its streams share the roles that its first rows show."""

import math
import re
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from stream_tme.rows import names as naming
from stream_tme.rows.block import DEFAULT_KEY, Block, Readings, Record, Rows, Run, Unreadable
from stream_tme.rows.columns import Spelling
from stream_tme.rows.known import Known
from stream_tme.rows.layout import IGNORED, Layout
from stream_tme.rows.roles import judging
from stream_tme.rows.roles.account import left_out
from stream_tme.rows.roles.reading import read, sound
from stream_tme.rows.roles.sample import Sample
from stream_tme.rows.tables import as_text
from stream_tme.rows.times import DateOrder
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.input import Input
from stream_tme_connectors.files.blocks.json_kernel import as_objects
from stream_tme_connectors.files.blocks.order import RepeatedHour, readings_in_time_order, rows_by
from stream_tme_connectors.files.columns.cells import ArrowColumns
from stream_tme_connectors.files.columns.spelling import decimal_marks
from stream_tme_connectors.files.columns.table import Batch, Table
from stream_tme_connectors.files.columns.zones import stated_zone
from stream_tme_connectors.files.formats.delimited.table import DelimitedTable
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.chunks import Chunk

_LABELS = (judging.TEXT, judging.WORDS, judging.IDENTIFIER)


class TableInput(Input):
    def __init__(
        self,
        table: Table,
        settings: Settings,
        options: FileOptions,
        known: dict[str, Known],
        order: DateOrder | None,
    ) -> None:
        super().__init__(table, Spelling(settings), known)
        self._table, self._layout = table, Layout(table.fields(), settings, options.keep)
        self.spelling.has_days_from_1904 = table.has_days_from_1904
        warnings = self._check_flags(self._layout.fields, options.keep)
        first = self._columns(next(table.look_ahead()))
        self._settle_numbers(first, options)
        self._roles = self._roles_for(key or DEFAULT_KEY for key in first.keys)
        self._roles.learn(first)
        self._roles.records += len(first)
        self._plan = plan = self._roles.plan(first)
        for field, unit in zip(self._layout.fields, table.units, strict=False):
            if unit and field in plan.variables:
                self._roles.units.setdefault(plan.variables[field], unit)
        if (count := len(plan.variables)) > (most := settings.max_variables):
            raise UserError(f"it has {count:,} variables; the limit is {most:,} (--max-variables)")
        if not (plan.variables or settings.name):
            why = "".join(f"; {' '.join(x.split())}" for x in left_out(plan.left_out.items()))
            raise UserError(f"it has no variables{why}")
        if plan.timing and not (time := Sample(first, plan.timing.fields[0])).is_like_epochs:
            if time.kind == "time":
                ahead = map(self._columns, table.look_ahead())
                self._settle_dates(plan.timing, ahead, table.preamble, order)
            if settings.timezone == "UTC":
                places = list(map(self._layout.fields.index, plan.timing.fields))
                # ENTSO-E ends each range of times with its zone.
                said = re.findall(r"\([A-Z/]+\)$", "".join(time.cells[:1]))
                self.spelling.zone = (
                    stated_zone(table.headings(places) + said, table.preamble) or "UTC"
                )
        self._look_at(self._block(first), [plan], self._roles, first, bool(settings.name))
        self.account += warnings

    def records_in(self, chunk: Chunk) -> Iterator[Record]:
        if not isinstance(self._table, DelimitedTable):
            raise UserError("only CSV, JSON Lines and line protocol can be read as they grow")
        columns = self._columns(self._table.batch_of(chunk, self._numeric))
        return self._as_records(self._block(columns), columns)

    def _settle_numbers(self, first: ArrowColumns, options: FileOptions) -> None:
        layout = self._layout
        samples = [Sample(first, field) for field in layout.values or layout.named]
        samples = [x for x in samples if layout.values or x.kind in ("number", "missing")]
        marks = [options.decimal] * len(samples)
        if not options.decimal:
            marks = decimal_marks(samples, self._table.delimiter)
        self.spelling.decimals = {x.field: mark for x, mark in zip(samples, marks, strict=True)}
        self._plain = {sample.field for sample in samples if sample.unit is None}
        self.form += ", decimal commas" * ("," in marks)

    @property
    def _numeric(self) -> dict[int, Any]:
        """The columns for Arrow to convert as it parses, each with its decimal mark."""
        wanted = self._plain.intersection([*self._plan.variables, *self._layout.values])
        places = enumerate(self._layout.fields)
        return {i: self.spelling.decimals[x] or "." for i, x in places if x in wanted}

    def _columns(self, batch: Batch) -> ArrowColumns:
        return ArrowColumns(batch, self._layout, self.spelling)

    def _blocks(self) -> Iterator[Block]:
        return (block for block, _ in self._in_order())

    def _records(self) -> Iterator[Record]:
        return (record for each in self._in_order() for record in self._as_records(*each))

    def _in_order(self) -> Iterator[tuple[Block, ArrowColumns | None]]:
        if not self._is_by_series:
            return self._in_file_order()
        numbered = ((block, columns.batch.lines) for block, columns in self._in_file_order())
        return ((x, None) for x in readings_in_time_order(numbered, self._table.place, self._known))

    def _in_file_order(self) -> Iterator[tuple[Block, ArrowColumns]]:
        autumn, roles = RepeatedHour(self.spelling.zone), self._roles
        for batch in filter(len, self._table.batches(self._numeric, backwards=self._backwards)):
            columns = self._columns(batch)
            # A sensor may have had no reading so far.
            if self._plan.watched and not roles.is_settled(columns):
                were = {x: roles.of.pop(x) for x in self._plan.watched.values() if x in roles.of}
                roles.learn(columns)
                roles.of |= {name: role for name, role in were.items() if name not in roles.of}
                self._plan = roles.plan(columns)
            block = self._block(columns)
            block.known.update((x.key, self._keep(x.key, roles)) for _, x in block.runs)
            yield autumn.resolve(block), columns

    def _block(self, columns: ArrowColumns) -> Block:
        content, faults = read(columns, self._plan, DEFAULT_KEY)
        rows, keys = np.arange(len(columns)), [key or DEFAULT_KEY for key in columns.keys]
        of_row = np.zeros_like(rows) if columns.streams is None else columns.streams
        if keys.count(DEFAULT_KEY) > 1:
            of_row = np.array(list(map(keys.index, keys)))[of_row]
        keyless = {
            row: naming.too_long("its key")
            for code, key in enumerate(keys)
            if len(key) > naming.LONGEST_NAME
            for row in np.flatnonzero(of_row == code).tolist()
        }
        keyless |= columns.batch.faults
        whole, refusals = sound(Run(rows, content), faults | keyless)
        refusals = [
            x._replace(key=None if x.position in keyless else keys[of_row[x.position]])
            for x in refusals
        ]
        codes, runs = of_row[whole.positions], []
        for group in rows_by(codes):
            positions, part = whole if len(group) == len(codes) else whole.take(group)
            runs.append(Run(positions, msgspec.structs.replace(part, key=keys[codes[group[0]]])))
        return Block(len(columns), runs, refusals, columns.batch.origin)

    def _as_records(self, block: Block, columns: ArrowColumns | None) -> Iterator[Record]:
        """With numbers and times as JSON has them, so that no reader needs the file's spelling."""
        beside = self._time_fields(block) | (self._label_fields(columns) if columns else {})
        sources = (
            [block.origin(x).source for x in range(block.size)]
            if columns is None
            else list(map(self._table.place, columns.batch.lines.tolist()))
        )
        records: list[Any] = [None] * block.size
        for positions, content in block.runs:
            places, key = positions.tolist(), content.key
            fields = {name: [cells[x] for x in places] for name, cells in beside.items()}
            fields |= {self._layout.key: [key] * len(places)} if self._layout.key else {}
            fields |= self._reading_fields(content)
            for place, value in zip(places, as_objects(fields, len(places)), strict=True):
                records[place] = Record(value, key.encode(), None, sources[place])
        for place, cause, reason, _ in block.refusals:
            records[place] = msgspec.structs.replace(
                block.origin(place), fault=Unreadable(cause, reason)
            )
        return iter(records)

    def _reading_fields(self, content: Rows | Readings) -> dict[str, Any]:
        """Each an array of floats, or a list if it has any text."""
        values = content.values.reshape(len(content.times), -1).T
        columns: list[Any] = list(values)
        for column in np.flatnonzero(np.isinf(values).any(axis=1)).tolist():
            columns[column] = [str(x) if math.isinf(x) else x for x in values[column].tolist()]
        if isinstance(content, Readings):
            named = {self._layout.name or "": list(content.names)}
            return named | dict.fromkeys(self._layout.values, columns[0])
        for column, name in enumerate(content.names):
            if texts := content.texts.get(name):
                cells = np.array(columns[column], object).tolist()
                columns[column] = [x if y is None else y for x, y in zip(cells, texts, strict=True)]
        return dict(zip(self._plan.variables, columns, strict=True))

    def _time_fields(self, block: Block) -> dict[str, list[Any]]:
        """ISO 8601 under the file's own names, and under a plain name if theirs are not."""
        stamps, given = as_text(block.times().view("M8[ns]")), self._settings.time
        names = self._plan.timing.fields if self._plan.timing else ()
        fields = dict.fromkeys(names if len(names) == 1 else (), stamps)
        if len(names) == 2 and self._plan.timing and set(self._plan.timing.parts) == {"text"}:
            fields = {names[0]: [x and x[:10] for x in stamps]}
            fields[names[1]] = [x and x[11:] for x in stamps]
        if len(names) != 1 or not (given or naming.named_as_time(names)):
            fields[given or plain_time_field(self._settings)] = stamps
        return fields

    def _label_fields(self, columns: ArrowColumns) -> dict[str, list[Any]]:
        """Whatever a service might be told to key by, without the cells that it would read."""
        fields: dict[str, list[Any]] = {}
        is_confusable = naming.find_all(self._settings.ignore, list(self._plan.variables))
        for field, why in self._plan.left_out.items():
            # An ignored name must be there to be found, or one that resembles it would go instead.
            if why == IGNORED and is_confusable:
                fields[field] = [None] * len(columns)
            elif why in _LABELS:
                cells = columns.labels(field)
                hidden = set(filter(judging.is_reading, set(cells))) if why == judging.TEXT else ()
                fields[field] = [None if cell in hidden else cell for cell in cells]
        return fields


def plain_time_field(settings: Settings) -> str:
    """A field that these settings take as the time. Null there keeps the broker's time out."""
    names = ["timestamp", "event_timestamp", "utc_timestamp"]
    taken = [*settings.ignore, settings.key_field or "", settings.name or "", settings.value or ""]
    return next((name for name in names if not naming.find_all(taken, [name])), names[0])
