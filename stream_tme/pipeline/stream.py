"""One stream: lets in the records that are sound and fit the limits, and feeds its monitor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import Event, Output, Reject, RejectCause
from stream_tme.monitor import Monitor, MonitorState
from stream_tme.monitor.learning import rearrange
from stream_tme.pipeline.backlog import Backlog
from stream_tme.pipeline.bad_values import Fault, fault_of, suspect_rows
from stream_tme.pipeline.collector import OutputCollector
from stream_tme.pipeline.feedback import Feedback, update_with_feedback
from stream_tme.pipeline.hosting import MonitorHandle
from stream_tme.pipeline.merge import merge
from stream_tme.pipeline.names import Names
from stream_tme.pipeline.quota import Quota
from stream_tme.pipeline.variables import only, without
from stream_tme.rows.align import Aligner
from stream_tme.rows.block import Readings, Refusal, Rows, Run, quoted
from stream_tme.rows.documents import WHOLE_RECORD
from stream_tme.rows.intervals import Closed
from stream_tme.rows.known import Known
from stream_tme.rows.records import Documents
from stream_tme.rows.roles.account import account
from stream_tme.rows.roles.judging import VARIABLE
from stream_tme.rows.roles.reading import WHY_NO_TIME, Unread, follow
from stream_tme.rows.units import TWO_STATES
from stream_tme.settings import Settings
from stream_tme.storage import decode_stream, encode_stream

_GARBLED_ROWS_OF_A_FAILED_SENSOR = 10


@dataclass
class Intake:
    """What a stream remembers of its input. `width` is the variables that it has room for."""

    width: int = 0
    lengths: dict[str, int] = field(default_factory=dict)
    garbled_in_a_row: int = 0
    aligner: Aligner = field(default_factory=Aligner)
    known: Known = field(default_factory=Known)
    names: Names = field(default_factory=Names)
    backlog: Backlog = field(default_factory=Backlog)
    owners: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """With `owners`, what earlier formats knew of roles. `restore` moves them there."""


@dataclass
class StreamState:
    intake: Intake
    monitor: MonitorState


class Stream:
    """The rows that it takes wait until `flush` or `set_aside`."""

    def __init__(
        self, key: str, quota: Quota, monitor: MonitorHandle, planned: list[Feedback]
    ) -> None:
        self.key = key
        self.intake = Intake()
        self._quota, self.settings = quota, quota.settings.for_stream(key)
        self.monitor, self._planned = monitor, planned
        # The reader has left out what all streams ignore.
        self._ignored = [x for x in self.settings.ignore if x not in quota.settings.ignore]
        self._waiting: list[tuple[Ints, Rows]] = []
        self._units_told = 0

    def take(self, run: Run, collector: OutputCollector) -> list[list[str]]:
        """It gives an account of how it reads any records that have changed its roles."""
        positions, content = run
        if not isinstance(content, Unread):
            self.intake.known = collector.block.known.get(self.key, self.intake.known)
            self._take_read(positions, content, collector)
            return []
        accounts: list[list[str]] = []
        documents = content.documents
        # A record that opens no stream leaves no roles behind.
        while len(positions) and not self.intake.width:
            self.intake.known = Known()
            accounts += self._follow(positions[:1], documents[:1], collector)
            positions, documents = positions[1:], documents[1:]
        if len(positions):
            accounts += self._follow(positions, documents, collector)
        return accounts

    def flush(self, collector: OutputCollector) -> None:
        if self._waiting:
            positions, parts = zip(*self._waiting, strict=True)
            self._waiting = []
            task = update_with_feedback, merge(parts), self._planned
            collector.run(self.key, np.concatenate(positions), self.monitor, *task)

    def set_aside(self) -> None:
        """Add the rows to the backlog, for `work_off`."""
        for _, rows in self._waiting:
            self.intake.backlog.add(rows)
        self._waiting = []

    def work_off(self, count: int) -> Output:
        rows = self.intake.backlog.take(self.key, count)
        return self.monitor.submit(update_with_feedback, rows, self._planned)()

    def drop_backlog(self) -> None:
        self.intake.names.rows -= self.intake.backlog.rows
        self.intake.backlog = Backlog()

    def close(self, position: int, collector: OutputCollector) -> None:
        """Finish the backlog and the half-built rows."""
        self._call_up_backlog(position)
        if self.settings.interval:
            closed, rejects = self.intake.aligner.finish(self.settings)
            self._take_closed(closed, position)
            for reject in rejects:
                collector.add_reject(position, reject)
        self.flush(collector)

    def expire(self, position: int, collector: OutputCollector) -> None:
        self.close(position, collector)
        detail = f"no records for {self.settings.expire_after:g} s of event time (--expire-after)"
        collector.run(self.key, np.array([position]), self.monitor, _expired, detail)

    def export(self) -> bytes:
        return self.monitor.submit(_encoded, self.intake)()

    def _follow(
        self, positions: Ints, documents: Documents, collector: OutputCollector
    ) -> Iterator[list[str]]:
        roles = self.intake.known.roles
        pieces = follow(positions, documents, roles, lambda: self.intake.width)
        for run, refusals, plan, withdrawn in pieces:
            for refusal in refusals:
                collector.refuse(refusal)
            if withdrawn:
                self._withdraw(withdrawn, collector)
            self._take_read(*run, collector)
            if withdrawn is not None and self.intake.width:
                yield account([plan], roles.units)

    def _take_read(
        self, positions: Ints, content: Rows | Readings, collector: OutputCollector
    ) -> None:
        if isinstance(content, Rows) and content.withdrawn:
            self._withdraw(content.withdrawn, collector)
        if self._ignored:
            positions, content = without(self._ignored, positions, content)
        if not len(positions):
            return
        if isinstance(content, Readings):
            self._take_readings(positions, content, collector)
            return
        self._take_wide(positions, content, collector)
        if len(units := self.intake.known.roles.units) != self._units_told and self.intake.width:
            self._units_told = len(units)
            self.monitor.submit(_note_units, dict(units))

    def _withdraw(self, names: Sequence[str], collector: OutputCollector) -> None:
        """During the warm-up, this leaves the monitor as if it had never had them."""
        self._call_up_backlog(0)
        self.flush(collector)
        self.monitor.submit(_forget, names)
        self.intake.aligner.forget(names)
        self.intake.names.forget(names)
        self._resize(len(self.intake.names))

    def _call_up_backlog(self, position: int) -> None:
        if count := self.intake.backlog.rows:
            earlier = np.full(count, position), self.intake.backlog.take(self.key, count)
            self._waiting.insert(0, earlier)

    def _take_wide(self, positions: Ints, rows: Rows, collector: OutputCollector) -> None:
        if not rows.names and self._variables().isdisjoint(rows.texts):
            collector.refuse_all(positions, "empty", "it holds no variables", self.key)
            return
        if why := self._why_wrong_length(rows):
            collector.refuse_all(positions, "malformed", why, self.key)
            return
        start = 0
        while start < len(positions) and (why := self._admit(rows.names)):
            if not self.intake.width:
                collector.refuse_all(positions, "limit", why, self.key)
                return
            row = slice(start, start := start + 1)
            self._take_known_part(positions[row], rows[row], why, collector)
        if start < len(positions):
            if start + 1 < len(positions):
                self.intake.names.note_repeats(rows.names)
            self.intake.lengths.update(rows.lengths)
            self._take_rows(positions[start:], rows[start:] if start else rows, collector)

    def _take_known_part(
        self, position: Ints, row: Rows, why: str, collector: OutputCollector
    ) -> None:
        """Of a record with names that were turned away."""
        known = only(self.intake.names, row)
        fault = fault_of(known, self._variables(), self.settings)
        is_loss = np.isfinite(known.values).sum() < np.isfinite(row.values).sum()
        if fault is None and (is_loss or not known.names):
            fault = Fault(why, False, known, "limit")
        self._take_suspect(position, known, fault, collector)

    def _take_rows(self, positions: Ints, rows: Rows, collector: OutputCollector) -> None:
        variables: set[str] = set()
        if rows.texts:
            read = np.flatnonzero(np.isfinite(rows.values).any(axis=0)).tolist()
            variables = self._variables().union(rows.names[column] for column in read)
        start = 0
        for row in suspect_rows(rows, variables, self.settings):
            self._take_sound(positions[start:row], rows[start:row], collector)
            suspect = rows[row : row + 1]
            fault = fault_of(suspect, self._variables(), self.settings)
            self._take_suspect(positions[row : row + 1], suspect, fault, collector)
            start = row + 1
        self._take_sound(positions[start:], rows[start:] if start else rows, collector)

    def _take_sound(self, positions: Ints, rows: Rows, collector: OutputCollector) -> None:
        if len(positions):
            self.intake.garbled_in_a_row = 0
            self._pass_on(positions, rows, collector)

    def _take_suspect(
        self, position: Ints, row: Rows, fault: Fault | None, collector: OutputCollector
    ) -> None:
        if fault is None:
            self._take_sound(position, row, collector)
            return
        # One garbled record is dropped whole. A sensor that keeps failing must not blind the rest.
        garbled = self.intake.garbled_in_a_row + 1 if fault.is_garbled else 0
        self.intake.garbled_in_a_row = garbled
        if 0 < garbled <= _GARBLED_ROWS_OF_A_FAILED_SENSOR or np.isnan(fault.rest.values).all():
            collector.refuse_all(position, fault.cause, fault.reason, self.key)
            return
        reason = f"{fault.reason}; the rest of the row was used"
        seq = max(self.intake.names.rows - _rows_without_verdict(self.settings), 0)
        collector.refuse(Refusal(int(position[0]), fault.cause, reason, self.key), seq)
        self._pass_on(position, fault.rest, collector)

    def _pass_on(self, positions: Ints, rows: Rows, collector: OutputCollector) -> None:
        """To the monitor, or with an interval, to be gathered with the other records in it."""
        if not self.settings.interval:
            self._queue(positions, rows)
            return
        undated = np.isnat(rows.times)
        collector.refuse_all(positions[undated], "bad_time", WHY_NO_TIME, self.key)
        usable = ~undated & ~np.isnan(rows.values).all(axis=1)
        others = [
            {name: value for name, value in zip(rows.names, row, strict=True) if value == value}
            for row in rows.values[usable].tolist()
        ]
        if others:
            names, values = zip(*(readings.popitem() for readings in others), strict=True)
            readings = Readings(self.key, names, np.array(values), rows.times[usable])
            self._align(positions[usable].tolist(), readings, collector, others)

    def _take_readings(
        self, positions: Ints, readings: Readings, collector: OutputCollector
    ) -> None:
        names = self.intake.names
        if not names.new_among(distinct := set(readings.names)):
            names.note_repeats(distinct)
            self._align(positions.tolist(), readings, collector)
        elif len(positions) > 1:
            # Halving finds the very reading at which a name is new, whatever the batch.
            for half in (slice(len(positions) // 2), slice(len(positions) // 2, None)):
                self._take_readings(positions[half], readings[half], collector)
        elif why := self._admit(readings.names):
            collector.refuse_all(positions, "limit", why, self.key)
        else:
            self._align(positions.tolist(), readings, collector)

    def _align(
        self,
        positions: list[int],
        readings: Readings,
        collector: OutputCollector,
        others: Sequence[dict[str, float]] = (),
    ) -> None:
        places: dict[str, int] = {}

        def describe(index: int, cause: RejectCause, reason: str) -> Reject:
            reject = collector.block.reject(Refusal(positions[index], cause, reason, self.key))
            places[reject.source] = positions[index]
            return reject

        values, times = readings.values.tolist(), readings.times.view(np.int64).tolist()
        closed, rejects = self.intake.aligner.add(
            readings.names, values, times, self.settings, describe, others
        )
        self._take_closed(closed, positions[-1])
        for reject in rejects:
            collector.add_reject(places.get(reject.source, positions[0]), reject)

    def _take_closed(self, closed: Closed | None, position: int) -> None:
        if closed is not None:
            self._queue(np.full(len(closed.times), position), Rows(self.key, *closed))

    def _queue(self, positions: Ints, rows: Rows) -> None:
        self._waiting.append((positions, rows))
        self.intake.names.note_rows(rows)

    def _variables(self) -> set[str]:
        return {*self.intake.names.read_at, *self.intake.aligner.names()}

    def _admit(self, record: Sequence[str]) -> str | None:
        """Make room for the names of one record, or say why some are turned away."""
        names, settings = self.intake.names, self.settings
        new = names.new_among(record)
        names.note_repeats(record)
        if not new:
            return None
        names.forget_departed({*record, *self.intake.aligner.names()}, settings)
        is_wary = names.has_strays(len(new) < len(record), settings)
        joining = names.returning(new) if is_wary else new
        if why := self._resize(len(names) + len(joining)):
            return why
        names.add(joining, is_first_time=not is_wary)
        return _why_stray(names.new_among(new)) if len(joining) < len(new) else None

    def _resize(self, wanted: int) -> str | None:
        """Reserve memory for so many variables, or say why that cannot be done."""
        width = self.intake.width
        if wanted > width and (why := self._quota.why_not(self.key, width, wanted)):
            return why
        # A stream of no width would count as none.
        self.intake.width = max(wanted, 1)
        self._quota.resize(self.key, width, self.intake.width)
        return None

    def _why_wrong_length(self, rows: Rows) -> str | None:
        lengths = self.intake.lengths
        if WHOLE_RECORD in rows.lengths and self.intake.width and WHOLE_RECORD not in lengths:
            return "it is a plain array, but the variables of its stream have names"
        for name, length in rows.lengths.items():
            if length != lengths.get(name, length):
                array = quoted(name) if name else "it"
                return f"{array} has {length} values, but had {lengths[name]} in earlier records"
        if len(lengths) > self.settings.max_variables and rows.lengths.keys() - lengths.keys():
            return "its stream has had too many different arrays (--max-variables)"
        return None


def restore(monitor: Monitor, data: bytes) -> Intake:
    state = decode_stream(data, StreamState)
    monitor.state, intake = state.monitor, state.intake
    if not intake.names:
        # A monitor was saved alone, or in an earlier format.
        rows = monitor.seq + _rows_without_verdict(monitor.settings) * bool(monitor.names)
        read_at = dict.fromkeys([*monitor.names, *intake.aligner.names()], rows)
        intake.names, intake.width = Names(rows, read_at), max(len(read_at), intake.width)
    if not ((roles := intake.known.roles).records or roles.of):
        # Its variables stay variables, whatever they look like.
        roles.of = dict.fromkeys([*intake.names.read_at, *intake.names.unread], VARIABLE)
        roles.owners, roles.units, intake.owners, intake.units = intake.owners, intake.units, {}, {}
    return intake


def _forget(monitor: Monitor, names: Sequence[str]) -> None:
    # A fitted model keeps its columns, and sees the variable leave as any other does.
    if monitor.state.detector is None:
        rearrange(monitor.state, np.flatnonzero([name not in names for name in monitor.names]))


def _note_units(monitor: Monitor, units: dict[str, str]) -> None:
    monitor.state.units |= {name: x for name, x in units.items() if x and x != TWO_STATES}


def _rows_without_verdict(settings: Settings) -> int:
    """A transform makes no step of a stream's first row."""
    return settings.transform != "none"


def _why_stray(names: Sequence[str]) -> str:
    more = f" and {len(names) - 1:,} more names are" if len(names) > 1 else " is"
    return (
        f"{quoted(names[0])}{more} new, in a stream where many names have come only once;"
        " such a name becomes a variable when it comes again"
    )


def _expired(monitor: Monitor, detail: str) -> Output:
    seq = max(monitor.seq - 1, 0)
    return Output(events=[Event(monitor.key, seq, None, "stream_expired", detail=detail)])


def _encoded(monitor: Monitor, intake: Intake) -> bytes:
    return encode_stream(monitor.state, intake)
