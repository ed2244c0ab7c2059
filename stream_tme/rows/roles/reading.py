"""Columns to rows or readings, by the roles of their stream."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Ints
from stream_tme.messages import RejectCause
from stream_tme.rows.block import (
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
from stream_tme.rows.columns import Columns
from stream_tme.rows.documents import WHOLE_RECORD
from stream_tme.rows.names import LONGEST_NAME
from stream_tme.rows.numbers import ANY_UNIT, why_not_a_number
from stream_tme.rows.records import Decoded, Documents, RecordDecoder
from stream_tme.rows.roles.finding import find_timing, plain_readings
from stream_tme.rows.roles.roles import Plan, Roles
from stream_tme.rows.roles.sample import Sample
from stream_tme.rows.roles.timing import Timing
from stream_tme.rows.times import form_of
from stream_tme.rows.units import TWO_STATES

WHY_NO_TIME = "it has no time, which --interval needs (--time)"

_NO_VALUES = np.empty((0, 0))

Faults = dict[int, Unreadable]


class Piece(NamedTuple):
    """Some records of one stream, read."""

    run: Run
    refusals: list[Refusal]
    plan: Plan
    withdrawn: list[str] | None
    """None, unless their first changed the roles: then the variables that proved to be none."""


class Unread(Rows, frozen=True, kw_only=True):
    """Records on their way to their stream, which reads them. Only their times are known."""

    documents: Documents

    def __getitem__(self, rows: slice | Ints) -> "Unread":
        return replace(self, times=self.times[rows], documents=self.documents[rows])


def read(columns: Columns, plan: Plan, key: str) -> tuple[Rows | Readings, Faults]:
    """Every row is in the content, including those at fault."""
    times, faults = _times(columns, plan.timing)
    if columns.spelling.settings.name:
        return _readings(columns, key, times, faults), faults
    fields, names = list(plan.variables), tuple(plan.variables.values())
    values, unread = columns.matrix(fields, plan.units)
    # A third state is no reading.
    states = [x for x, unit in zip(fields, plan.units, strict=True) if unit == TWO_STATES]
    texts = {plan.variables[x]: cells for x, cells in unread.items() if x not in states}
    if not names:
        faults = dict.fromkeys(range(len(columns)), Unreadable("empty", _why_empty(columns)))
    # Text with no number beside it is a footer, a repeated header or a failed reading.
    for row in np.flatnonzero(np.isnan(values).all(axis=1)).tolist() if texts else ():
        if found := next(((x, text) for x, cells in texts.items() if (text := cells[row])), None):
            faults.setdefault(row, Unreadable("bad_value", why_not_a_number(*found)))
    lengths = {}
    if isinstance(columns, Documents) and columns.lengths:
        # A list of tags, or one that is ignored, may have any length.
        arrays = {WHOLE_RECORD, *(field.rpartition(".")[0] for field in fields)}
        lengths = {name: size for name, size in columns.lengths if name in arrays}
    return Rows(key, names, values, times.view("M8[ns]"), texts, lengths, columns.series), faults


def follow(
    positions: Ints, documents: Documents, roles: Roles, width: Callable[[], int]
) -> Iterator[Piece]:
    """Reads documents as if they came one by one. `width` tells that of their stream."""
    settings = documents.spelling.settings
    start, plan = 0, roles.plan(documents)
    withdrawn: list[str] | None = None

    def piece(stop: int) -> Piece:
        part = documents if stop - start == len(documents) else documents[start:stop]
        content, faults = read(part, plan, documents.key)
        return Piece(*sound(Run(positions[start:stop], content), faults), plan, withdrawn)

    for row in range(len(positions)):
        # Most records have no say, and one look at the first of them tells.
        if row == start + (withdrawn is not None) and roles.is_settled(documents):
            roles.records += len(positions) - row
            break
        if (news := roles.observe(documents, row)) is not None:
            if row:
                yield piece(row)
            start, plan, withdrawn = row, roles.plan(documents), news
            roles.trim(max(width(), len(documents.layout.fields)), settings)
    yield piece(len(positions))


def sound(run: Run, faults: Faults) -> tuple[Run, list[Refusal]]:
    """The rows that are not at fault, and a refusal for each that is."""
    key, places = run.content.key, run.positions
    refusals = [Refusal(int(places[row]), x.cause, str(x), key) for row, x in faults.items()]
    return run.take(np.delete(np.arange(len(places)), list(faults))) if faults else run, refusals


def dated(decoded: Decoded, roles_of: Callable[[str], Roles | None]) -> Block:
    """A block of `Unread` records. No role changes."""
    guessed: dict[str, Roles] = defaultdict(Roles)
    runs = []
    for positions, documents in decoded.runs:
        layout, settings = documents.layout, documents.spelling.settings
        roles, guess = roles_of(documents.key) or Roles(), guessed[documents.key]
        timing = roles.timing(layout, settings) or guess.timing(layout, settings)
        if not timing and roles.seeks_time(layout):
            first = documents[:1]
            likely = [x for x in layout.like_times if form_of(first.labels(x)[0]) == "stamp"]
            plain = plain_readings(first, fields := likely or layout.free)
            timing = find_timing(first, [Sample(first, x) for x in fields if x not in plain])
            guess.timings += filter(None, [timing])
        times, faults = _times(documents, timing)
        documents.dated = None if faults else (timing, times)
        content = Unread(documents.key, (), _NO_VALUES, times.view("M8[ns]"), documents=documents)
        runs.append(Run(positions, content))
    return Block(decoded.size, runs, decoded.refusals, decoded.origin)


def times_of(
    records: Sequence[Record], decoder: RecordDecoder, roles_of: Callable[[str], Roles | None]
) -> Ints:
    """Nanoseconds, or `NO_TIME`. A record of several observations has that of its first."""
    if (decoded := decoder.decode(records)).size == len(records):
        return dated(decoded, roles_of).times()
    return np.array([dated(decoder.decode([x]), roles_of).times()[0] for x in records])


def _times(columns: Columns, timing: Timing | None) -> tuple[Ints, Faults]:
    if not isinstance(columns, Documents):
        return timing.read(columns) if timing else (np.full(len(columns), NO_TIME), {})
    if columns.dated and columns.dated[0] == timing:
        return columns.dated[1], {}
    return timing.read(columns) if timing else (columns.brokers_times(), {})


def _readings(columns: Columns, key: str, times: Ints, faults: Faults) -> Readings:
    layout, settings = columns.layout, columns.spelling.settings

    def refuse(rows: Iterable[int], cause: RejectCause, why: str) -> None:
        for row in rows:
            faults.setdefault(row, Unreadable(cause, why))

    names = columns.labels(layout.name) if layout.name else [""] * len(columns)
    if "" in (distinct := set(names)) or max(map(len, distinct), default=0) > LONGEST_NAME:
        unnamed = (row for row, name in enumerate(names) if not name)
        refuse(unnamed, "malformed", f"it has no {quoted(settings.name)} (--name)")
        too_long = (row for row, name in enumerate(names) if len(name) > LONGEST_NAME)
        refuse(too_long, "limit", f"its name has over {LONGEST_NAME} characters")
    if not layout.values:
        refuse(range(len(names)), "malformed", f"it has no {quoted(settings.value)} (--value)")
    sides, texts = columns.matrix(layout.values, [ANY_UNIT] * len(layout.values))
    for field, row, text in ((x, *each) for x, cells in texts.items() for each in enumerate(cells)):
        if text is not None:
            refuse([row], "bad_value", why_not_a_number(field, text))
    refuse(np.flatnonzero(times == NO_TIME).tolist(), "bad_time", WHY_NO_TIME)
    values = sides.ravel()
    if len(layout.values) != 1:
        # The middle of a quote. Many feeds write an empty side as zero.
        with np.errstate(invalid="ignore"):
            values = np.where(sides.all(axis=1), (sides / 2).sum(axis=1), np.nan)
    return Readings(key, names, values, times.view("M8[ns]"))


def _why_empty(columns: Columns) -> str:
    layout, wanted = columns.layout, columns.spelling.settings.fields
    if layout.scope.device and not layout.named:
        return layout.scope.why_empty
    if wanted and not layout.named:
        return f"it has no object named {quoted(wanted)} (--fields)"
    return "it holds no numbers"
