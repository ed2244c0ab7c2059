"""A table as input: its columns get their roles from its first rows."""

from collections.abc import Iterator

from stream_tme.messages import Reject
from stream_tme.rows.block import Block, Record, quoted
from stream_tme.rows.numbers import ANY_UNIT
from stream_tme.rows.records import most_fields
from stream_tme.rows.units import TWO_STATES
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.by_series import (
    SORTED_BY_TIME,
    in_time_order,
    is_sorted_by_series,
)
from stream_tme_connectors.files.blocks.parsed_batch import ParsedBatch
from stream_tme_connectors.files.columns.profile import profile
from stream_tme_connectors.files.columns.roles import (
    IDENTIFIER,
    TEXT,
    assign_roles,
    unknown_ignored,
)
from stream_tme_connectors.files.columns.table import Batch, Table
from stream_tme_connectors.files.columns.timing import runs_backwards
from stream_tme_connectors.files.columns.zones import RepeatedHour
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.summary.opening import entry, left_out_entries, listed, time_entry
from stream_tme_connectors.files.summary.warnings import Warnings, about_unread


class TableInput:
    def __init__(self, table: Table, settings: Settings, options: FileOptions) -> None:
        self._table, self._settings = table, settings
        if len(table.names) > most_fields(settings):
            raise UserError(f"it has {len(table.names):,} columns, too many for --max-variables")
        first = next(table.look_ahead())
        columns = profile(table.names, first, settings)
        self._roles = assign_roles(table, columns, settings, options)
        self._check(first)
        parsed = ParsedBatch(first, self._roles)
        is_live = table.source.is_live
        self._is_by_series = (
            bool(settings.name)
            and not is_live
            and is_sorted_by_series(parsed.times, parsed.series()[1], settings)
        )
        self._backwards = not is_live and runs_backwards(parsed.times)
        zone = self._roles.timing.zone
        self._autumn = (
            None if zone[0] in "+-" or zone == "UTC" else RepeatedHour(zone, parsed.times)
        )
        self._warnings = Warnings(settings)
        self.form = table.form
        if any(column.numbers.decimal == "," for column in self._roles.variables.values()):
            self.form += ", decimal commas"
        block = (
            ParsedBatch(first.reversed(), self._roles).block()
            if self._backwards
            else parsed.block()
        )
        self.account = [*self._entries(parsed), *self._warnings.about(block)]
        self.account += unknown_ignored(settings, [column.name for column in columns])
        self.account += [entry("Note", note) for note in table.notes]

    @property
    def concerns(self) -> list[str]:
        texts = {x.name: x.cells for x, why in self._roles.left_out if why == TEXT}
        unread = about_unread(texts, len(self._roles.variables))
        return [*self._table.concerns, *unread, *self._warnings.concerns]

    @property
    def size(self) -> int:
        return self._table.source.bytes_read

    @property
    def progress(self) -> float | None:
        return self._table.progress

    def blocks(self) -> Iterator[Block]:
        for parsed in self._parsed_batches():
            block = parsed.block()
            self.account += self._warnings.about(block)
            self._table.source.fit_pieces_to(block)
            yield block

    def records(self) -> Iterator[Record | Reject]:
        for parsed in self._parsed_batches():
            yield from parsed.records(self._settings)

    def _parsed_batches(self) -> Iterator[ParsedBatch]:
        batches = self._in_file_order()
        return in_time_order(batches, self._roles, self._table) if self._is_by_series else batches

    def _in_file_order(self) -> Iterator[ParsedBatch]:
        plain = [x for x in self._roles.variables.values() if x.numbers.unit in (None, ANY_UNIT)]
        numeric = {column.index: column.numbers.decimal or "." for column in plain}
        for batch in self._table.batches(numeric, backwards=self._backwards):
            if len(batch):
                parsed = ParsedBatch(batch, self._roles)
                if self._autumn:
                    parsed.times = self._autumn.resolve(parsed.times, *parsed.series())
                yield parsed

    def _check(self, first: Batch) -> None:
        roles, settings = self._roles, self._settings
        if not roles.variables:
            why = "; ".join(x.removeprefix("Left out:").strip() for x in self._left_out())
            raise UserError(f"it has no variables{'; left out: ' + why if why else ''}")
        if len(roles.variables) > settings.max_variables:
            raise UserError(
                f"it has {len(roles.variables):,} variables;"
                f" the limit is {settings.max_variables:,} (--max-variables)"
            )
        if settings.interval and not roles.timing.columns:
            raise UserError("--interval needs times, and none were found: name them with --time")
        faults = roles.timing.read(first)[1]
        if len(faults) > (len(first) - len(first.faults)) / 2:
            row, fault = next(iter(faults.items()))
            name = roles.timing.columns[0].name
            raise UserError(
                f"the times in {quoted(name)} cannot be read: at"
                f" {first.origin(row).source.rpartition(', ')[2]}, {fault}."
                " Name another column with --time, or leave this one out with --ignore"
            )

    def _entries(self, parsed: ParsedBatch) -> list[str]:
        roles, timing = self._roles, self._roles.timing
        turned = ["newest first, so read from the end"] if self._backwards else []
        turned += [SORTED_BY_TIME] if self._is_by_series else []
        names = list(roles.variables)
        if roles.name:
            variables = f"named by {listed([roles.name.name])}, with values in {listed(names)}"
        else:
            variables = f"{len(names):,}: {listed(names)}"
        return [
            time_entry([x.name for x in timing.columns], parsed.times, timing.remarks + turned),
            entry("Key", listed([roles.key.name]) if roles.key else "none, so one stream"),
            entry("Variables", variables),
            *self._units(),
            *self._left_out(),
            *self._possible_keys(),
        ]

    def _units(self) -> list[str]:
        units = {name: column.numbers.unit for name, column in self._roles.variables.items()}
        read = [
            f"{name} as 1 or 0" if unit == TWO_STATES else f"{name} in {unit}"
            for name, unit in units.items()
            if unit and unit != ANY_UNIT
        ]
        return [entry("Units", listed(read))] if read else []

    def _possible_keys(self) -> list[str]:
        if self._roles.key or self._roles.name:
            return []
        names = [
            column.name
            for column, why in self._roles.left_out
            if why in (TEXT, IDENTIFIER) and 1 < len(set(column.cells)) <= len(column.cells) / 10
        ]
        advice = "if that names where a row comes from, add --key, or --name for long input"
        return [entry("Note", f"{listed(names[:1])} has few values; {advice}")] if names else []

    def _left_out(self) -> list[str]:
        return left_out_entries((column.name, why) for column, why in self._roles.left_out)
