"""Routes records to their streams, and keeps the accounts."""

from collections.abc import Callable, Iterable, KeysView, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import Answer, Event, Output, Place
from stream_tme.monitor import Monitor
from stream_tme.monitor.sibling import newcomer_like
from stream_tme.pipeline import footprint
from stream_tme.pipeline.collector import Gathered, OutputCollector, Pack, Packed
from stream_tme.pipeline.expiry import ExpiryClock
from stream_tme.pipeline.feedback import Feedback, answered, rejected, traded
from stream_tme.pipeline.hosting import LocalMonitor, MonitorHandle
from stream_tme.pipeline.quota import Quota, Usage
from stream_tme.pipeline.silence import Silence, SilenceWatch
from stream_tme.pipeline.standing import Standing, standing_of
from stream_tme.pipeline.stream import Stream, StreamState, restore
from stream_tme.rows.block import NO_TIME, Block, Record, Rows, Run
from stream_tme.rows.known import Known
from stream_tme.rows.records import RecordDecoder
from stream_tme.rows.roles import reading
from stream_tme.rows.roles.roles import Roles
from stream_tme.rows.tables import as_text
from stream_tme.settings import Settings
from stream_tme.storage import decode_stream, encode_stream, records
from stream_tme.storage.schema import EXPIRY_CLOCK, SILENCE_WATCH

_MOST_ACCOUNTS = 200
_MOST_OUTPUT_AT_EXPIRY = 2**26
_LAST_SECOND = 2**63 // 10**9

_PassOn = Callable[[Stream, OutputCollector], None]


class Pipeline:
    """Each stream's output depends on its records and the settings, never on their batching.

    Every record ends up in `used` or in `rejected`, which is the number of rejects published. An
    array of records counts as so many. The records are taken to be one ordered log, such as a
    file or a partition: a stream expires when the others leave it behind.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        clock: Callable[[], float] | None = None,
        monitor_for: Callable[[str], MonitorHandle] | None = None,
        quota: type[Quota] = Quota,
    ) -> None:
        """`monitor_for` gives the monitor for a key, if they are to run somewhere else."""
        self.settings = settings
        self.used = 0
        self.rejected = 0
        self.openings = 0
        """Runs of records that came for a stream that there was not."""
        self.starting_states: Mapping[str, bytes] = {}
        """By key, what a new stream starts from, or with `like`, takes its model from."""
        self.started_from: dict[str, bytes] = {}
        """Those of them that have been used."""
        self.planned_feedback: Mapping[str, list[Feedback]] = {}
        """By key. Set it before there are streams."""
        self.behind: dict[str, Stream] = {}
        """The streams that have a backlog, in the order of their turns."""
        self.quota = quota(settings)
        self._clock, self._monitor_for = clock, monitor_for
        self._decoder = RecordDecoder(settings)
        self._accounts: dict[tuple[str, ...], str | None] = {}
        self._streams: dict[str, Stream] = {}
        self._changed: set[str] = set()
        self._expiry, self._silence = ExpiryClock(), SilenceWatch()

    @property
    def keys(self) -> KeysView[str]:
        return self._streams.keys()

    @property
    def waiting(self) -> int:
        """Records from off their stream's clock, not yet used or rejected."""
        return sum(map(_held, self._streams.values()))

    @property
    def usage(self) -> Usage:
        return self.quota.usage

    @property
    def widest(self) -> int:
        return max((stream.intake.width for stream in self._streams.values()), default=0)

    def process(self, records: Sequence[Record]) -> Output:
        return self.process_block(self._decoded(records))

    def receive(self, records: Sequence[Record]) -> Output:
        """As `process`, but the rows wait in their streams' backlogs, for `work_off`.

        So the caller decides which stream goes first, and how much output there is at a time.
        """
        gathered = self._take(self._decoded(records), _unpacked, self._set_aside)()
        return gathered.joined(gathered.parts)

    def work_off(self, key: str, rows: int) -> Output:
        """Up to so many rows of a stream's backlog. If more are left, it goes to the back."""
        stream = self.behind.pop(key)
        output = stream.work_off(rows)
        self._note_backlog(stream)
        self._changed.add(key)
        return output

    def drop_backlogs(self) -> None:
        while self.behind:
            key, stream = self.behind.popitem()
            stream.drop_backlog()
            self._changed.add(key)

    def process_rows(self, rows: Rows) -> Output:
        def origin(row: int) -> Record:
            cells = dict(zip(rows.names, map(str, rows.values[row]), strict=True))
            return Record(msgspec.json.encode(cells), source=f"row {row + 1}")

        size = len(rows.times)
        return self.process_block(Block(size, [Run(np.arange(size), rows)], [], origin))

    def process_block(self, block: Block) -> Output:
        gathered = self.submit_block(block, _unpacked)()
        return gathered.joined(gathered.parts)

    def submit_block(self, block: Block, pack: Pack[Packed]) -> Callable[[], Gathered[Packed]]:
        """Call the result, once, to wait for the output. More blocks may be submitted first."""
        return self._take(block, pack, Stream.flush)

    def feedback(self, key: str, incident: int, verdict: Answer, note: str | None = None) -> Output:
        """See `Monitor.feedback`. An answer that cannot be used gives `feedback_rejected`."""
        if (stream := self._streams.get(key)) is None:
            return rejected(key, 0, incident, "no stream has this key")
        self._changed.add(key)
        return stream.monitor.submit(answered, incident, verdict, note)()

    def set_positions(self, key: str, positions: Any) -> Output:
        """See `Monitor.set_positions`. Those that cannot be used give `feedback_rejected`."""
        if (stream := self._streams.get(key)) is None:
            return rejected(key, 0, None, "no stream has this key")
        self._changed.add(key)
        return stream.monitor.submit(traded, positions)()

    def is_any_overdue(self, seconds: float) -> bool:
        """Whether `wait` would find a stream silent."""
        return not self.behind and self._silence.is_any_overdue(seconds)

    def wait(self, seconds: float) -> Output:
        """The log has had no record for this long, by the wall clock."""
        collector = _without_records()
        settled = sum(self._fall_silent(x, 0, collector) for x in self._silence.wait(seconds))
        gathered = self._account(settled, collector)
        return gathered.joined(gathered.parts)

    def open_incidents(self, keys: Iterable[str]) -> dict[str, list[Event]]:
        """`Monitor.open_incidents` of those of these streams that there are."""
        streams = (self._streams[key] for key in keys if key in self._streams)
        asked = {each.key: each.monitor.submit(_open_incidents) for each in streams}
        return {key: wait() for key, wait in asked.items()}

    def standings(self) -> dict[str, Standing]:
        return {key: each.monitor.submit(standing_of)() for key, each in self._streams.items()}

    def give_remaining_feedback(self) -> Output:
        """What was planned for a row or a stream that has not come, at the end of a file."""
        output = Output()
        for key, planned in self.planned_feedback.items():
            for each in planned:
                output.extend(self.feedback(key, each.incident, each.answer, each.note))
            planned.clear()
        return output

    def finish(self) -> Output:
        """Close the half-built rows, at the end of a file."""
        collector = _without_records()
        settled = self.waiting
        for stream in self._streams.values():
            stream.close(0, collector)
        self._changed.update(self._streams)
        gathered = self._account(settled, collector)
        return gathered.joined(gathered.parts)

    def locate(self, record: Record) -> tuple[str | None, int | None]:
        """A record's stream, and its event time in nanoseconds, as far as they can be read."""
        block = self._decoded([record])
        if not block.runs:
            return block.refusals[0].key, None
        content = block.runs[0].content
        time = int(content.times.view(np.int64)[0])
        return content.key, None if time == NO_TIME else time

    def times_of(self, records: Sequence[Record]) -> Ints:
        """Each record's event time in nanoseconds, or `NO_TIME`. An array has that of its first."""
        return reading.times_of(records, self._decoder, self._roles_of)

    def known(self) -> dict[str, Known]:
        """What each stream knows of its input, for files to be read by."""
        return {key: stream.intake.known for key, stream in self._streams.items()}

    def take_accounts(self) -> list[tuple[str, list[str]]]:
        """How records are read, with the first stream to do so. Each way is told once."""
        untold = [(key, list(lines)) for lines, key in self._accounts.items() if key is not None]
        self._accounts = dict.fromkeys(self._accounts) if untold else self._accounts
        return untold

    def take_changed(self) -> set[str]:
        """The streams that changed since the last call. Those not among `keys` have expired."""
        changed, self._changed = self._changed, set()
        return changed

    def export_stream(self, key: str) -> bytes:
        return self._streams[key].export()

    def import_stream(self, key: str, data: bytes) -> None:
        """Raises `ValueError` for damaged bytes. No limit turns a stream away that has a state."""
        stream = self._new_stream(key)
        stream.intake = stream.monitor.submit(restore, data)()
        if key in self._streams:
            self._remove(self._streams[key])
        self._streams[key] = stream
        self.quota.resize(key, 0, stream.intake.width)
        self._expiry.watch(key)
        self._note_backlog(stream)

    def export_clock(self) -> bytes:
        """All that is remembered apart from the streams: how each pauses, and is idle."""
        silence = {"silence": SILENCE_WATCH.stored(self._silence)}
        return records.pack(EXPIRY_CLOCK.stored(self._expiry) | silence)

    def import_clock(self, data: bytes) -> None:
        with records.checked():
            tree = records.unpack(data)
            silence = SILENCE_WATCH.restored(tree.get("silence", {}))
            self._expiry = records.convert(EXPIRY_CLOCK.restored(tree), ExpiryClock)
            self._silence = records.convert(silence, SilenceWatch)
        for key in self._streams:
            self._expiry.watch(key)

    def drop_stream(self, key: str) -> None:
        if (stream := self._streams.get(key)) is not None:
            self._remove(stream)
            self._expiry.forget(key)
            self._silence.forget([key])
        self._changed.discard(key)

    def _decoded(self, records: Sequence[Record]) -> Block:
        return reading.dated(self._decoder.decode(records), self._roles_of)

    def _roles_of(self, key: str) -> Roles | None:
        return stream.intake.known.roles if (stream := self._streams.get(key)) else None

    def _take(
        self, block: Block, pack: Pack[Packed], pass_on: _PassOn
    ) -> Callable[[], Gathered[Packed]]:
        collector = OutputCollector(block, pack)
        settled, start = block.size, 0
        expiries = self._expiry.advance(block, self.settings.expire_after)
        for stop, idle in [*expiries, (block.size, [])]:
            silences = self._silence.advance(block, start, stop)
            for until in sorted({*silences, stop}):
                whole = until - start == block.size
                runs = block.runs if whole else [run.between(start, until) for run in block.runs]
                settled -= self._feed([x for x in runs if len(x.positions)], collector, pass_on)
                for silence in silences.get(start := until, ()):
                    settled += self._fall_silent(silence, until - 1, collector)
            for stream in (self._streams[key] for key in idle if key in self._streams):
                settled += self._expire(stream, stop - 1, collector)
            self._silence.forget(key for key in idle if key not in self._streams)
        self._expiry.keep_only(self._streams, among=block)
        self._silence.forget({run.content.key for run in block.runs} - self._streams.keys())
        return lambda: self._account(settled, collector)

    def _fall_silent(self, silence: Silence, position: int, collector: OutputCollector) -> int:
        """Its last readings may tell why, so they are judged first. Returns their number."""
        if (stream := self._streams.get(silence.key)) is None or _is_far_behind(stream):
            return 0
        held = _held(stream)
        stream.close(position, collector)
        self.behind.pop(stream.key, None)
        self._changed.add(stream.key)
        collector.run(
            stream.key, np.array([position]), stream.monitor, _fallen_silent, silence.time
        )
        return held

    def _expire(self, stream: Stream, position: int, collector: OutputCollector) -> int:
        """Returns the number of readings that it held."""
        if _is_far_behind(stream):
            # Its backlog would have to come out at once, so it gets another term.
            self._expiry.watch(stream.key)
            return 0
        held = _held(stream)
        stream.expire(position, collector)
        self._remove(stream)
        self._changed.add(stream.key)
        return held

    def _set_aside(self, stream: Stream, collector: OutputCollector) -> None:
        stream.set_aside()
        self._note_backlog(stream)

    def _note_backlog(self, stream: Stream) -> None:
        if stream.intake.backlog.rows:
            self.behind[stream.key] = stream

    def _feed(self, runs: list[Run], collector: OutputCollector, pass_on: _PassOn) -> int:
        """Returns the change in the number of held readings."""
        fed: dict[str, Stream] = {}
        held_before = 0
        for run in sorted(runs, key=lambda each: each.positions[0]):
            key = run.content.key
            if (stream := self._streams.get(key)) is None:
                self.openings += 1
                if why := self.quota.why_not(key, 0, 1):
                    collector.refuse_all(run.positions, "limit", why, key)
                    continue
                if state := self.starting_states.get(key) or self._sibling_state(key):
                    self.started_from[key] = state
                    self.import_stream(key, state)
                stream = self._streams.get(key) or self._new_stream(key)
            if key not in fed:
                held_before += _held(stream)
            for lines in stream.take(run, collector):
                if len(self._accounts) < _MOST_ACCOUNTS:
                    self._accounts.setdefault(tuple(lines), key)
            if stream.intake.width:
                self._streams[key] = fed[key] = stream
        for stream in fed.values():
            pass_on(stream, collector)
        self._changed.update(fed)
        return sum(map(_held, fed.values())) - held_before

    def _sibling_state(self, key: str) -> bytes | None:
        settings = self.settings.for_stream(key)
        if settings.like is None or (state := self.starting_states.get(settings.like)) is None:
            return None
        return encode_stream(newcomer_like(decode_stream(state, StreamState).monitor, settings))

    def _new_stream(self, key: str) -> Stream:
        planned = self.planned_feedback.get(key, [])
        monitor: MonitorHandle
        if self._monitor_for and not planned:
            monitor = self._monitor_for(key)
        else:
            monitor = LocalMonitor(self.settings.for_stream(key), key=key, clock=self._clock)
        return Stream(key, self.quota, monitor, planned)

    def _remove(self, stream: Stream) -> None:
        stream.monitor.close()
        del self._streams[stream.key]
        self.behind.pop(stream.key, None)
        self.quota.resize(stream.key, stream.intake.width, 0)

    def _account(self, settled: int, collector: OutputCollector) -> Gathered[Any]:
        gathered = collector.gathered()
        self.rejected += len(gathered.rejects)
        self.used += settled - len(gathered.rejects)
        return gathered


def _without_records() -> OutputCollector:
    return OutputCollector(Block(0, [], [], lambda _: Record(None)), _unpacked)


def _unpacked(output: Output) -> Output:
    return output


def _open_incidents(monitor: Monitor) -> list[Event]:
    return monitor.open_incidents


def _fallen_silent(monitor: Monitor, seconds: float) -> Output:
    [time] = as_text(np.array([int(min(seconds, _LAST_SECOND))], "M8[s]").astype("M8[ns]"))
    at = Place(monitor.key, max(monitor.seq - 1, 0), time)
    return Output(events=monitor.state.activity.fall_silent(at, "no rows have come"))


def _is_far_behind(stream: Stream) -> bool:
    rows, width = stream.intake.backlog.rows, stream.intake.width
    return footprint.of_rows(rows, width, stream.settings) > _MOST_OUTPUT_AT_EXPIRY


def _held(stream: Stream) -> int:
    return stream.intake.aligner.waiting
