"""The streams of one partition, or of all partitions merged: they are saved and moved together."""

import dataclasses
import json
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from stream_tme.messages import Event, Output
from stream_tme.pipeline import Pipeline, footprint
from stream_tme.pipeline.turns import is_heavy, rows_of_a_turn
from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.service.answers import Feedback
from stream_tme_connectors.service.buffer import Buffer, Runs, size_of
from stream_tme_connectors.service.group.merge import Merge
from stream_tme_connectors.service.schedule import Retention, Schedule
from stream_tme_connectors.snapshots.envelope import Pair
from stream_tme_connectors.snapshots.ledger import LastRead, Ledger, Manifest, Offsets, Step

_LEAST_WIDTH = 200
"""A slice of input may bring new variables, so it is sized as if there were at least so many."""
_FEWEST_RECORDS = 100


@dataclass(eq=False)
class Task:
    """`partition` is its own in the state topic; `offsets` is how far its input has been taken.

    Records are taken in the order of the log, but their rows are worked off stream by stream, so a
    heavy stream's backlog holds up no other.
    """

    partition: int
    offsets: Offsets
    pipeline: Pipeline
    ledger: Ledger
    topic_id: str
    last_read: LastRead = field(default_factory=dict)
    merge: Merge | None = None
    unsaved: set[str] = field(default_factory=set)
    limit: int | None = None
    """The offset to stop before, while a stream is on its way from another partition."""
    schedule: Schedule = field(default_factory=Schedule)
    published: Offsets = field(default_factory=dict)
    """Offsets before which no row waits. The group's are these, so its lag includes the backlog."""
    idle_since: float = field(default_factory=time.monotonic)
    """When it last took a record, or could not tell whether there were any."""
    _next_published: Offsets = field(default_factory=dict)
    _rows_owed: dict[str, int] = field(default_factory=dict)
    """How many rows of each stream must have been worked off for `_next_published` to hold."""
    _runs: Runs = field(default_factory=list)

    @property
    def backlog_bytes(self) -> int:
        return sum(stream.intake.backlog.bytes for stream in self.pipeline.behind.values())

    def behind(self, *, heavy: bool) -> list[str]:
        return [key for key, each in self.pipeline.behind.items() if is_heavy(each) == heavy]

    def receive(self, buffer: Buffer, room: int) -> Output:
        """Take queued records whose rows fit in about so many bytes. Once for each `step`."""
        started, output = time.monotonic(), Output()
        self._runs = self._next_slice(buffer, room)
        if records := buffer.take(self._runs):
            output, self.idle_since = self._receive(records), started
            self.schedule.note_input(records, size_of(records))
            for key, lines in self.pipeline.take_accounts():
                logs.info("a stream is read so", stream=key, account="; ".join(lines))
        self.offsets = buffer.positions(self.offsets)
        self.last_read |= {n: last for n in self.offsets if (last := buffer.queues[n].last_read)}
        self.schedule.work_seconds += time.monotonic() - started
        return output

    def work(self, seconds: float, room: int, *, heavy: bool) -> Output:
        """Give those streams turns, for about so long or so many bytes of output."""
        output, started = Output(), time.monotonic()
        turns = deque(self.behind(heavy=heavy))
        while turns:
            part = self._work_off(key := turns.popleft())
            room -= footprint.of_output(part)
            output.extend(part)
            if key in self.pipeline.behind:
                turns.append(key)
            if room <= 0 or time.monotonic() - started > seconds:
                break
        self.schedule.work_seconds += time.monotonic() - started
        self.schedule.fit_seconds += sum(cost.seconds for cost in output.costs)
        return output

    def answer(self, feedback: Feedback) -> tuple[Output, list[Pair]]:
        started, answer = time.monotonic(), (feedback.key, feedback.incident, feedback.answer)
        output = self.pipeline.feedback(*answer, feedback.note)
        self.schedule.work_seconds += time.monotonic() - started
        return output, self.step(answers=[answer], notes=[feedback.note])

    def trade(self, key: str, rows: str) -> tuple[Output, list[Pair]]:
        """`rows` are positions in JSON."""
        output = self.pipeline.set_positions(key, json.loads(rows))
        return output, self.step(positions=[(key, rows)])

    def wait(self, seconds: float) -> tuple[Output, list[Pair]]:
        return self.pipeline.wait(seconds), self.step(waited=seconds)

    def step(self, **besides: Any) -> list[Pair]:
        """The journal's records for the input taken since the last, and for what else was done."""
        pipeline, runs, self._runs = self.pipeline, self._runs, []
        started_from, pipeline.started_from = pipeline.started_from, {}
        for key in started_from:
            logs.info("a stream starts from the state file", stream=key)
        backlog = {key: each.intake.backlog.rows for key, each in pipeline.behind.items()}
        place = self.offsets, pipeline.quota.elsewhere, self.last_read
        return self.ledger.step(Step(runs, *place, started_from, backlog=backlog, **besides))

    def advance_published(self) -> Offsets:
        """It moves in stages, each of which ends when the rows that waited at its start are out."""
        intakes = {key: stream.intake for key, stream in self.pipeline.behind.items()}
        done = {key: each.names.rows - each.backlog.rows for key, each in intakes.items()}
        if all(done.get(key, rows) >= rows for key, rows in self._rows_owed.items()):
            self.published |= self._next_published
            self._next_published = self.offsets
            self._rows_owed = {key: each.names.rows for key, each in intakes.items()}
        if not intakes:
            self.published = dict(self.offsets)
        return self.published

    def queued_bytes(self, buffer: Buffer) -> int:
        return sum(buffer.queues[number].size for number in self.offsets)

    def has_input(self, buffer: Buffer) -> bool:
        return any(buffer.queues[number].fetched_to > at for number, at in self.offsets.items())

    def take_changed(self) -> set[str]:
        changed = self.pipeline.take_changed()
        self.unsaved |= changed
        return changed

    def adopt(self, ledger: Ledger, keys: Iterable[str]) -> Output:
        """Take in those of these streams that have arrived in the ledger. Checkpoint next."""
        resets = Output()
        for key in set(keys) & ledger.arrivals:
            try:
                state = ledger.take_arrival(key)
                if key not in self.pipeline.keys:
                    self.pipeline.import_stream(key, state)
                    self.unsaved.add(key)
            except ValueError as error:
                why = f"the snapshot of {key!r} is damaged: {error}"
                logs.error("streams start afresh", reason=why, partition=self.partition, streams=1)
                resets.events.append(Event(key, 0, None, "stream_reset", detail=why))
        return resets

    def is_due(self, tasks: int, kept: Retention) -> bool:
        def cost() -> int:
            return self.ledger.written + self.ledger.size_of(self.unsaved)

        return self.schedule.is_due(self.ledger.steps, cost, tasks, kept)

    def checkpoint(self, merged: bool = False) -> Iterator[Pair]:
        """Streams are encoded as the records are asked for, so that they need not all be held."""
        pipeline, started = self.pipeline, time.monotonic()
        logs.debug("saving", partition=self.partition, streams=len(pipeline.keys))
        self.take_changed()
        changed = sorted(self.unsaved & pipeline.keys)
        settings = dataclasses.asdict(pipeline.settings)
        clock = pipeline.export_clock()
        manifest = Manifest(
            settings, self.topic_id, merged, self.offsets, clock, {}, self.last_read, True
        )
        states = ((key, pipeline.export_stream(key)) for key in changed)
        yield from self.ledger.checkpoint(manifest, pipeline.keys, states)
        seconds = time.monotonic() - started
        self.schedule = self.schedule.next(self.offsets, self.ledger.written, seconds)
        self.unsaved, self.ledger.written = set(), 0

    def _receive(self, records: list[Record]) -> Output:
        try:
            return self.pipeline.receive(records)
        except Exception:
            # It will recur on every start, so the operator needs to know which offsets to skip.
            logs.error("these records met a bug", first=records[0].source, last=records[-1].source)
            raise

    def _work_off(self, key: str) -> Output:
        try:
            return self.pipeline.work_off(key, rows_of_a_turn(self.pipeline.behind[key]))
        except Exception:
            logs.error("these records met a bug", stream=key, before=self.offsets)
            raise

    def _next_slice(self, buffer: Buffer, room: int) -> Runs:
        """Each record may give a row as wide as the widest stream."""
        most = max(room // (8 * max(self.pipeline.widest, _LEAST_WIDTH)), _FEWEST_RECORDS)
        if self.merge is not None:
            return self.merge.next(buffer.queues, most)
        offsets = buffer.queues[self.partition].offsets
        count = min(len(offsets) if self.limit is None else bisect_left(offsets, self.limit), most)
        return [(self.partition, count)] if count else []
