"""The streams of one partition, or of all partitions merged: they are saved and moved together."""

import dataclasses
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from stream_tme.messages import Answer, Event, Output
from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.quota import Usage
from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.buffer import FetchBuffer, Runs
from stream_tme_connectors.kafka.group.merge import Merge
from stream_tme_connectors.snapshots.envelope import Pair
from stream_tme_connectors.snapshots.ledger import LastRead, Ledger, Manifest, Offsets, Step

_FITS_A_SLICE = 8
_READINGS_A_ROW = 8
_REPLAY_SECONDS = 2.0
_WORK_PER_SAVING = 10
_LONGEST_UNSAVED_SECONDS = 60.0
_LONGEST_JOURNAL = 1000


@dataclass
class Task:
    """`partition` is its own in the state topic; `offsets` is how far its input has been taken."""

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
    saved_at: float = 0.0
    _work: float = 0.0
    _saving: float = 0.0

    def advance(
        self, buffer: FetchBuffer, seconds: float, elsewhere: tuple[int, int]
    ) -> tuple[Output, Step | None]:
        """Take queued records for about so long. There is no step if nothing has moved."""
        self.pipeline.quota.elsewhere = Usage(*elsewhere)
        output, order, started = Output(), [], time.monotonic()
        while runs := self._next_slice(buffer):
            output.extend(self._process(buffer.take(runs)))
            order += runs
            if time.monotonic() - started > seconds:
                break
        offsets = buffer.positions(self.offsets)
        if offsets == self.offsets:
            return output, None
        self._work += time.monotonic() - started
        self.offsets = offsets
        self.last_read |= {n: last for n in offsets if (last := buffer.queues[n].last_read)}
        started_from, self.pipeline.started_from = self.pipeline.started_from, {}
        for key in started_from:
            logs.info("a stream starts from the state file", stream=key)
        return output, Step(order, offsets, elsewhere, self.last_read, started_from)

    def answer(self, key: str, incident: int, answer: Answer) -> tuple[Output, Step]:
        started = time.monotonic()
        output = self.pipeline.feedback(key, incident, answer)
        self._work += time.monotonic() - started
        answers = [(key, incident, answer)]
        return output, Step([], self.offsets, (0, 0), self.last_read, answers=answers)

    def has_input(self, buffer: FetchBuffer) -> bool:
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

    def is_due(self, tasks: int) -> bool:
        """Save when replay would take too long, unless saving would take too much of the time."""
        if not self.ledger.steps:
            return False
        return (
            self._work > max(_REPLAY_SECONDS / tasks, _WORK_PER_SAVING * self._saving)
            or self.ledger.steps >= _LONGEST_JOURNAL
            or time.monotonic() - self.saved_at > _LONGEST_UNSAVED_SECONDS
        )

    def checkpoint(self, merged: bool = False) -> Iterator[Pair]:
        """Streams are encoded as the records are asked for, so that they need not all be held."""
        pipeline, started = self.pipeline, time.monotonic()
        logs.debug("saving", partition=self.partition, streams=len(pipeline.keys))
        self.take_changed()
        changed = sorted(self.unsaved & pipeline.keys)
        settings = dataclasses.asdict(pipeline.settings)
        clock = pipeline.export_clock()
        manifest = Manifest(
            settings, self.topic_id, merged, self.offsets, clock, {}, self.last_read
        )
        states = ((key, pipeline.export_stream(key)) for key in changed)
        yield from self.ledger.checkpoint(manifest, pipeline.keys, states)
        self.unsaved, self._work, self.saved_at = set(), 0.0, time.monotonic()
        self._saving = self.saved_at - started

    def _process(self, records: list[Record]) -> Output:
        try:
            return self.pipeline.process(records)
        except Exception:
            # It will recur on every start, so the operator needs to know which offsets to skip.
            logs.error("these records met a bug", first=records[0].source, last=records[-1].source)
            raise

    def _next_slice(self, buffer: FetchBuffer) -> Runs:
        """Few enough records that even slow fits let the worker commit now and then."""
        settings = self.pipeline.settings
        most = settings.hop * max(len(self.pipeline.keys), _FITS_A_SLICE)
        if settings.name is not None:
            most *= _READINGS_A_ROW
        if self.merge is not None:
            return self.merge.next(buffer.queues, most)
        offsets = buffer.queues[self.partition].offsets
        count = min(len(offsets) if self.limit is None else bisect_left(offsets, self.limit), most)
        return [(self.partition, count)] if count else []
