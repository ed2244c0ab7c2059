"""The faults that a log or a label tells of, placed among the rows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream_tme._options import duration
from stream_tme.detector.tuning import RUN
from stream_tme.rows.block import quoted
from stream_tme.rows.roles.account import entry, listed
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.evaluation.recording import SECOND, Recording, spells
from stream_tme_connectors.evaluation.results import Finding
from stream_tme_connectors.files.periods import Period, read_period_table

GRACE = 10
"""An incident this many rows after a fault still counts for it, since it takes eight to open."""

Lead = int | str | None
"""Rows, or a duration."""


class Span(NamedTuple):
    """The rows of one recording in which an open incident counts. The fault begins at `onset`."""

    recording: int
    first: int
    onset: int
    stop: int


class KnownFault(NamedTuple):
    """One that names no stream has a span in each. `missed` is its finding if nothing finds it."""

    missed: Finding
    spans: list[Span]
    start: int
    is_by_day: bool = False


def labelled(
    recordings: Sequence[Recording], label: str, lead: Lead
) -> tuple[list[KnownFault], list[str]]:
    """Each run of labelled rows is one. Also how they were read. Raises `UserError`."""
    faults, lengths = [], []
    for index, recording in enumerate(recordings):
        clock = recording.clock
        for onset, stop in spells(recording.labels).tolist():
            first = onset - lead if isinstance(lead, int) else onset
            if isinstance(lead, str):
                first = int(np.argmax(clock >= int(clock[onset]) - _length(lead, recording)))
            span = Span(index, max(first, 0), onset, min(stop + GRACE, len(clock)))
            start, end = recording.moment(clock[onset]), recording.moment(clock[stop - 1])
            missed = Finding(recording.name, start, end, counted(stop - onset, "row"))
            faults.append(KnownFault(missed, [span], int(clock[onset])))
            lengths.append(stop - onset)
    if not faults or all(each.labels.all() for each in recordings):
        raise UserError(
            f"{quoted(label)} marks {'every' if faults else 'no'} row as faulty (--label). A fault"
            " is a number above 0, or any word but those such as normal, ok, no and false"
        )
    found = f"{counted(len(faults), 'fault')} in {counted(sum(lengths), 'row')}"
    account = [entry("Label", f"{listed([label])}: {found}")]
    if short := sum(length < RUN for length in lengths):
        why = f"{short:,} of them lasted under {RUN} rows, the least that opens an incident"
        account.append(entry("Note", why))
    return faults, account


def logged(
    recordings: Sequence[Recording], log: Path, settings: Settings, lead: Lead
) -> tuple[list[KnownFault], list[str]]:
    """In order of time; those that overlap no row have no spans. Otherwise as `labelled`."""
    keys = {each.name for each in recordings}
    periods, columns = read_period_table(log, settings, keys)
    faults = []
    for period in sorted(periods, key=lambda each: each.start):
        spans = list(_spans(recordings, period, settings, lead))
        home = recordings[spans[0].recording if spans else 0]
        end = home.moment(period.end) if period.end > period.start else None
        missed = Finding(period.key, home.moment(period.start), end, period.note)
        faults.append(KnownFault(missed, spans, period.start, period.is_by_day))
    if not any(each.spans for each in faults):
        raise UserError(f"{log} overlaps no row: {_why_apart(recordings, periods)}")
    account = [entry("Log", f"{log}: {counted(len(faults), 'fault')}, with {columns}")]
    if columns.key is None and len(keys) > 1:
        account.append(entry("Note", "the log names no stream, so any stream may find a fault"))
    if lead is None and not all(each.has_end for each in periods):
        rule = f"an incident counts up to {settings.window:,} rows before a single time (--lead)"
        account.append(entry("Note", rule))
    return faults, account


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _why_apart(recordings: Sequence[Recording], periods: Sequence[Period]) -> str:
    """Of a log that overlaps no row."""
    keys = list(dict.fromkeys(each.name for each in recordings))
    if not periods:
        return "it has no entries. Leave out --log, and faults will be injected"
    if all(each.key and each.key not in keys for each in periods):
        named = list(dict.fromkeys(str(each.key) for each in periods))
        return f"it is about {listed(named)}, but the streams are {listed(keys)} (--key)"
    if not any(each.is_dated for each in recordings):
        rows = max(len(each.rows) for each in recordings)
        return f"the history has no times. Name them with --time, or log rows from 0 to {rows - 1}"
    moment = next(each for each in recordings if each.is_dated).moment
    return (
        f"it runs from {moment(min(x.start for x in periods))}"
        f" to {moment(max(x.end for x in periods))}, and the history"
        f" from {moment(min(x.clock.min() for x in recordings))}"
        f" to {moment(max(x.clock.max() for x in recordings))}. Check --timezone and --date-order"
    )


def _spans(
    recordings: Sequence[Recording], period: Period, settings: Settings, lead: Lead
) -> Iterator[Span]:
    for index, recording in enumerate(recordings):
        if period.key not in (None, recording.name):
            continue
        # A failure's time is the end of its story. A period may hold no row, if all was off.
        usual = GRACE if period.has_end else settings.for_stream(recording.name).window
        clock, grace = recording.clock, GRACE * recording.step
        earliest = period.start - _length(usual if lead is None else lead, recording)
        rows = np.flatnonzero((clock >= earliest) & (clock <= period.end + grace))
        if len(rows):
            onset = rows[0] + np.count_nonzero(clock[rows] < period.start)
            yield Span(index, int(rows[0]), int(onset), int(rows[-1]) + 1)


def _length(lead: int | str, recording: Recording) -> int:
    if isinstance(lead, int):
        return lead * recording.step
    if not recording.is_dated:
        raise UserError("the history has no times, so --lead must be a number of rows")
    return int(duration(zero=True).parse(lead) * SECOND)
