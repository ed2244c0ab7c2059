"""Rebuilds tasks from the state topic: snapshots first, then a silent replay of the journal."""

import json
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat

from stream_tme.messages import Event
from stream_tme.pipeline import Pipeline, footprint
from stream_tme.pipeline.turns import rows_of_a_turn
from stream_tme.settings import Settings
from stream_tme_connectors import logs, memory
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.backend import SIGNATURE, Catalog, Committed, Layout, Log, Member
from stream_tme_connectors.service.buffer import size_of
from stream_tme_connectors.service.group.claims import MustMerge
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.snapshots.ledger import Ledger, Manifest, Saved
from stream_tme_connectors.snapshots.restore import (
    changed_settings,
    changed_streams,
    restore,
    transfer,
)

_BYTES_REPLAYED_AT_ONCE = 2**23
_BESIDE_A_ROW = 400
_MAKE_ROOM = "add workers, or raise the memory limit of the container"

_Committed = dict[int, Committed | None]
"""By partition."""


class _OutOfMemory(Exception):
    """One more stream might get the process killed."""


@dataclass
class Recovery:
    """A stream is rebuilt exactly or not at all. For each that starts afresh, `resets` says why."""

    settings: Settings
    options: Options
    member: Member
    layout: Layout
    catalog: Catalog
    log: Log
    largest_record: int
    first_partitions: int
    """How many the input had when the group began. Those added since are read from their start."""
    resets: list[Event] = field(default_factory=list)
    system_limit: int | None = field(default_factory=memory.system_limit)

    def tasks(self, held: list[Task]) -> list[Task]:
        """One for each partition that there is memory for.

        `held` is emptied. Its tasks are kept if the last commit was this member's.
        """
        topics, partitions = self.options.topics, self.member.partitions
        # Asked first, because the answer waits for the last owner's transaction to end.
        committed = {number: self.log.committed(topics.input, number) for number in partitions}
        ours = {n for n, at in committed.items() if at and at.metadata == self.member.mark}
        kept = {task.partition: task for task in held if ours >= task.offsets.keys()}
        kept = {number: task for number, task in kept.items() if number in partitions}
        held.clear()
        tasks = dict(kept)
        try:
            for number in (each for each in partitions if each not in kept):
                tasks[number] = self._task(number, tasks.get(partitions[0]), committed)
        except _OutOfMemory as error:
            if not tasks or self.member.merged:
                raise UserError(f"{error}: {_MAKE_ROOM}. The state was left untouched") from None
            waiting = [number for number in partitions if number not in tasks]
            logs.error(str(error), partitions_left_waiting=waiting, advice=_MAKE_ROOM)
        self._check_merged()
        if self.member.merged:
            for task in kept.values():
                task.ledger.receive(self.log.read(topics.state, task.partition, again=False))
        return [tasks[number] for number in sorted(tasks)]

    def _task(self, number: int, first: Task | None, committed: _Committed) -> Task:
        task = Task(number, {}, self._pipeline(), Ledger(self.largest_record), self.layout.id)
        saved = task.ledger.load(partial(self.log.scan, self.options.topics.state, number))
        # Once the first task has taken in this partition, whatever is left here is stale.
        if first is None or number not in first.offsets:
            self._rebuild(task, saved, committed)
        task.pipeline.starting_states = self.options.starting_states
        for partition, offset in task.offsets.items():
            group = committed[partition]
            task.published[partition] = min(group.offset, offset) if group else offset
        return task

    def _check_memory(self, pipeline: Pipeline) -> None:
        """By what is used, not what is counted: streams that have fitted so far must go on."""
        to_work = pipeline.usage.at_work + footprint.in_flight(self.settings) // 2
        if self.system_limit and memory.resident() + to_work > self.system_limit:
            raise _OutOfMemory(
                "the streams that this worker inherits do not fit in the"
                f" {self.system_limit >> 20:,} MiB that the system allows it"
            )

    def _check_merged(self) -> None:
        has_all = len(self.member.partitions) >= self.layout.partitions
        if self.member.merged and not has_all:
            raise MustMerge("the saved state says so")

    def _rebuild(self, task: Task, saved: Saved, committed: _Committed) -> None:
        manifest, covered = saved.manifest, {task.partition}
        if manifest is not None and manifest.topic_id == self.layout.id:
            covered |= manifest.offsets.keys()
            if manifest.merged:
                self.member.merged = True
                self.first_partitions = min(self.first_partitions, len(covered))
        self._check_merged()
        why_not = self._resume(task, saved, {number: committed[number] for number in covered})
        if (
            manifest is None
            or why_not
            or (why_not := self._why_not_these_settings(manifest, saved))
        ):
            self._reset(task, saved.names, why_not)
            return
        pipeline, damaged = restore(
            manifest, saved, self.settings, time.perf_counter, self._check_memory
        )
        if not self._replay(pipeline, manifest, saved):
            why_not = "input that came after the last snapshot is no longer in the topic"
            self._reset(task, {*saved.names, *pipeline.keys}, why_not)
            return
        for key, why in damaged.items():
            pipeline.drop_stream(key)
            self._reset(task, [key], f"the snapshot of {key!r} is damaged: {why}")
        if self._has_patterns(manifest) and pipeline.settings != self.settings:
            for key, changes in changed_streams(pipeline, self.settings).items():
                self._reset(task, [key], self._allow_reset(f"for {key!r}, {changes}"))
                pipeline.drop_stream(key)
        if any(_is_set_by_hand(committed[number]) for number in covered):
            # The group's offsets stood before these rows, and someone has moved them on.
            pipeline.drop_backlogs()
        task.unsaved = pipeline.take_changed()
        # A crash may have come between a stream's adoption and the deletion of its arrival.
        task.adopt(task.ledger, task.ledger.arrivals & pipeline.keys)
        if pipeline.settings == self.settings and manifest.counts_all_memory:
            task.pipeline = pipeline
        else:
            clock = pipeline.export_clock()
            transfer([pipeline], task.pipeline)
            task.pipeline.import_clock(clock)

    def _resume(self, task: Task, saved: Saved, committed: _Committed) -> str | None:
        """Set the task's offsets, and say why its streams cannot carry on from there, if so.

        The journal decides, unless someone has set the group's offsets by hand.
        """
        journal, last_read, why_not = saved.offsets, saved.last_read, saved.damage
        if saved.manifest is not None and saved.manifest.topic_id != self.layout.id:
            journal, last_read, why_not = {}, {}, "the input topic was deleted and made again"
        for number, group in committed.items():
            offset, last = journal.get(number), last_read.get(number)
            if offset is None:
                offset = self._start(number) if group is None else group.offset
                if group is not None and saved.manifest is None and not why_not:
                    logs.warning("offsets but no saved state: warming up anew", partition=number)
            elif group is not None and _is_set_by_hand(group):
                if group.offset < offset:
                    why_not = "the group's offsets were moved back"
                elif group.offset > offset:
                    logs.warning("the group's offsets were moved on", partition=number)
                offset, last = group.offset, last if group.offset == offset else None
            task.offsets[number] = intact = self._intact_to(number, offset, last)
            if intact == offset and last is not None:
                task.last_read[number] = last
            if intact < offset and any(at == number for s in saved.steps for at, _ in s.runs):
                why_not = "the input topic lost records that came after the last snapshot"
        return why_not

    def _start(self, partition: int) -> int:
        is_latest = self.options.start == "latest" and partition < self.first_partitions
        find = self.catalog.ends if is_latest else self.catalog.beginnings
        return find(self.options.topics.input, [partition])[partition]

    def _intact_to(self, partition: int, offset: int, last_read: tuple[int, int] | None) -> int:
        """Where the log now parts from what was read, even if it has grown past that again."""
        topic = self.options.topics.input
        intact = min(offset, self.catalog.ends(topic, [partition], settled=False)[partition])
        if last_read is not None and last_read[1] >= 0:
            end = self.catalog.end_of_epoch(topic, partition, last_read[1])
            intact = min(intact, end) if end is not None and end <= last_read[0] else intact
        if intact < offset:
            logs.error(
                "the input was truncated; carrying on from where it parts from what was read",
                topic=topic,
                partition=partition,
                offset=intact,
                offsets_lost=offset - intact,
            )
        return intact

    def _why_not_these_settings(self, manifest: Manifest, saved: Saved) -> str | None:
        if not manifest.streams and not any(step.runs for step in saved.steps):
            return None
        if self._has_patterns(manifest):
            # Only the journal's replay tells which streams there are to compare.
            return None
        changes = changed_settings(manifest, self.settings)
        return self._allow_reset(changes) if changes else None

    def _has_patterns(self, manifest: Manifest) -> bool:
        return bool(self.settings.streams or manifest.settings.get("streams"))

    def _allow_reset(self, changes: str) -> str:
        """The reason for a reset. Raises `UserError` unless resets are allowed."""
        why = f"the saved state was made with other settings: {changes}"
        if self.options.allow_reset:
            return why
        raise UserError(
            f"{why}. It was left untouched. Restore those settings, "
            "or add --allow-reset to lose the model, window and open incidents, and warm up anew"
        )

    def _replay(self, pipeline: Pipeline, manifest: Manifest, saved: Saved) -> bool:
        """Take the journal's records again, in its order. False if some are gone."""
        buffer = self.log.buffer(self.options.topics.input, manifest.offsets)
        unworked = 0
        for step in saved.steps:
            needed: Counter[int] = Counter()
            for partition, count in step.runs:
                needed[partition] += count
            for partition, count in needed.items():
                queue, end = buffer.queues[partition], step.offsets[partition]
                while queue.fetched_to < end:
                    self.log.fill(buffer, partition)
                if bisect_left(queue.offsets, end) != count:
                    return False
            pipeline.quota.elsewhere, pipeline.starting_states = step.elsewhere, step.started_from
            pipeline.receive(records := buffer.take(step.runs))
            pipeline.started_from.clear()
            unworked += size_of(records) + _BESIDE_A_ROW * len(records)
            # The few rows of each slow step are cheaper to work off together.
            is_slow = (
                not (step.backlog or step.answers or step.positions or step.waited)
                and unworked < _BYTES_REPLAYED_AT_ONCE
            )
            if not is_slow or step is saved.steps[-1]:
                self._work_off(pipeline, step.backlog)
                unworked = 0
            for answer, note in zip(step.answers, chain(step.notes, repeat(None)), strict=False):
                pipeline.feedback(*answer, note)
            for key, rows in step.positions:
                pipeline.set_positions(key, json.loads(rows))
            if step.waited:
                pipeline.wait(step.waited)
        return True

    def _work_off(self, pipeline: Pipeline, left: Mapping[str, int]) -> None:
        for key, stream in list(pipeline.behind.items()):
            while (rows := stream.intake.backlog.rows - left.get(key, 0)) > 0:
                pipeline.work_off(key, min(rows, rows_of_a_turn(stream)))
                self.member.check()
            self._check_memory(pipeline)

    def _reset(self, task: Task, keys: Iterable[str], why: str | None) -> None:
        events = [Event(key, 0, None, "stream_reset", detail=why) for key in sorted(keys)]
        if why is not None:
            logs.error(
                "streams start afresh", reason=why, partition=task.partition, streams=len(events)
            )
        self.resets += events

    def _pipeline(self) -> Pipeline:
        return Pipeline(self.settings, clock=time.perf_counter)


def _is_set_by_hand(offset: Committed | None) -> bool:
    return offset is not None and not (offset.metadata or "").startswith(SIGNATURE)
