"""A table as input: its columns get their roles from its first rows."""

from collections.abc import Iterator

from stream_tme.messages import Reject
from stream_tme.rows.block import Block, Record, quoted
from stream_tme.rows.records import most_fields
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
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
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.summary.opening import entry, left_out_entries, listed, time_entry
from stream_tme_connectors.files.summary.warnings import Warnings


class TableInput:
    def __init__(self, table: Table, settings: Settings, options: FileOptions) -> None:
        self._table, self._settings = table, settings
        if len(table.names) > most_fields(settings):
            raise UserError(f"it has {len(table.names):,} columns, too many for --max-variables")
        first = next(table.look_ahead())
        columns = profile(table.names, first, settings.missing)
        self._roles = assign_roles(table, columns, settings, options)
        self._check(first)
        parsed = ParsedBatch(first, self._roles)
        self._backwards = runs_backwards(parsed.times)
        self._warnings = Warnings()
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

    @property
    def progress(self) -> float | None:
        return self._table.progress

    def blocks(self) -> Iterator[Block]:
        for parsed in self._parsed_batches():
            block = parsed.block()
            self.account += self._warnings.about(block)
            yield block

    def records(self) -> Iterator[Record | Reject]:
        for parsed in self._parsed_batches():
            yield from parsed.records(self._settings)

    def _parsed_batches(self) -> Iterator[ParsedBatch]:
        numeric = {x.index: x.numbers.decimal or "." for x in self._roles.variables.values()}
        for batch in self._table.batches(numeric, backwards=self._backwards):
            if len(batch):
                yield ParsedBatch(batch, self._roles)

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
        if settings.name and not roles.timing.columns:
            raise UserError("long input needs times, and none were found: name them with --time")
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
        names = list(roles.variables)
        if roles.name:
            variables = f"named by {listed([roles.name.name])}, with values in {listed(names)}"
        else:
            variables = f"{len(names):,}: {listed(names)}"
        return [
            time_entry([x.name for x in timing.columns], parsed.times, timing.remarks + turned),
            entry("Key", listed([roles.key.name]) if roles.key else "none, so one stream"),
            entry("Variables", variables),
            *self._left_out(),
            *self._possible_keys(),
        ]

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
