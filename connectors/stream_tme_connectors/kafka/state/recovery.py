"""Rebuilds tasks from the state topic: snapshots first, then a silent replay of the journal."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from stream_tme.messages import Event
from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.claims import MustMerge
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.output import FRAMING_BYTES
from stream_tme_connectors.kafka.state.committer import SIGNATURE
from stream_tme_connectors.kafka.task import Task
from stream_tme_connectors.kafka.topics import Cluster, Layout
from stream_tme_connectors.snapshots.ledger import Ledger, Manifest, Offsets, Saved
from stream_tme_connectors.snapshots.restore import changed_settings, restore, transfer


@dataclass
class Recovery:
    """A stream is rebuilt exactly or not at all. For each that starts afresh, `resets` says why."""

    settings: Settings
    options: Options
    layout: Layout
    cluster: Cluster
    reader: Reader
    resets: list[Event] = field(default_factory=list)

    def tasks(self, partitions: Collection[int], held: Iterable[Task], mark: str) -> list[Task]:
        """One for each partition. Those `held` are kept if the last commit still has our `mark`."""
        topics = self.options.topics
        # Asked first, because the answer waits for the last owner's transaction to end.
        committed = {number: self.reader.committed(topics.input, number) for number in partitions}
        ours = {
            number for number, offset in committed.items() if offset and offset.metadata == mark
        }
        kept = {task.partition: task for task in held if ours >= task.offsets.keys()}
        room = self.cluster.largest_batch(topics.state) - FRAMING_BYTES
        tasks: list[Task] = []
        for home in sorted(partitions):
            if home in kept:
                tasks.append(kept[home])
                continue
            task = Task(home, {}, self._pipeline(), Ledger(room), self.layout.id)
            saved = task.ledger.load(self.reader.read(topics.state, home))
            # Once the first task has taken in this partition, whatever is left here is stale.
            if not (tasks and home in tasks[0].offsets):
                self._rebuild(task, saved, committed)
            tasks.append(task)
        return tasks

    def _rebuild(self, task: Task, saved: Saved, committed: dict[int, Any]) -> None:
        manifest, covered = saved.manifest, {task.partition}
        if manifest is not None and manifest.topic_id == self.layout.id:
            task.merged = manifest.merged
            covered |= manifest.offsets.keys()
        if task.merged and len(committed) < self.layout.partitions:
            raise MustMerge("the saved state says so")
        offsets = {number: committed[number] for number in covered}
        task.offsets, why_not = self._where_to_resume(saved, offsets)
        task.claimed = set(saved.names)
        if (
            manifest is None
            or why_not
            or (why_not := self._why_not_these_settings(manifest, saved))
        ):
            self._reset(task, saved.names, why_not)
            return
        pipeline, damaged = restore(manifest, saved, self.settings, time.perf_counter)
        if not self._replay(pipeline, manifest, saved):
            why_not = "input that came after the last snapshot is no longer in the topic"
            self._reset(task, {*saved.names, *pipeline.keys}, why_not)
            return
        for key, why in damaged.items():
            pipeline.drop_stream(key)
            self._reset(task, [key], f"the snapshot of {key!r} is damaged: {why}")
        task.unsaved = pipeline.take_changed()
        task.claimed.update(pipeline.keys)
        if pipeline.settings == self.settings:
            task.pipeline = pipeline
        else:
            transfer([pipeline], task.pipeline)

    def _where_to_resume(
        self, saved: Saved, committed: dict[int, Any]
    ) -> tuple[Offsets, str | None]:
        """The journal decides, unless someone has set the group's offsets by hand."""
        topic = self.options.topics.input
        ends = self.cluster.ends(topic, committed, settled=False)
        firsts = self.cluster.beginnings(topic, committed)
        starts = firsts if self.options.start == "earliest" else self.cluster.ends(topic, committed)
        journal, why_not = saved.offsets, saved.damage
        if saved.manifest is not None and saved.manifest.topic_id != self.layout.id:
            journal, why_not = {}, "the input topic was deleted and made again"
        offsets = {}
        for number, group in committed.items():
            offset = journal.get(number)
            if offset is None:
                offset = starts[number] if group is None else group.offset
                if group is not None and saved.manifest is None and not why_not:
                    logs.warning("offsets but no saved state: warming up anew", partition=number)
            elif group is not None and not (group.metadata or "").startswith(SIGNATURE):
                if group.offset < offset:
                    why_not = "the group's offsets were moved back"
                elif group.offset > offset:
                    logs.warning("the group's offsets were moved on", partition=number)
                offset = group.offset
            if offset > ends[number]:
                offset, why_not = firsts[number], "the input topic has become shorter"
            offsets[number] = offset
        return offsets, why_not

    def _why_not_these_settings(self, manifest: Manifest, saved: Saved) -> str | None:
        if not manifest.streams and not any(step.runs for step in saved.steps):
            return None
        if not (changes := changed_settings(manifest, self.settings)):
            return None
        why = f"the saved state was made with other settings: {changes}"
        if self.options.allow_reset:
            return why
        raise UserError(
            f"{why}. It was left untouched. Restore those settings, "
            "or add --allow-reset to let every stream warm up anew"
        )

    def _replay(self, pipeline: Pipeline, manifest: Manifest, saved: Saved) -> bool:
        """Take the journal's records again, in its order. False if some are gone."""
        buffer = self.reader.buffer(self.options.topics.input, manifest.offsets)
        for step in saved.steps:
            needed: Counter[int] = Counter()
            for partition, count in step.runs:
                needed[partition] += count
            for partition, count in needed.items():
                queue, end = buffer.queues[partition], step.offsets[partition]
                while queue.fetched_to < end:
                    self.reader.fill(buffer, partition)
                if bisect_left(queue.offsets, end) != count:
                    return False
            pipeline.elsewhere = step.elsewhere
            pipeline.process(buffer.take(step.runs))
        return True

    def _reset(self, task: Task, keys: Iterable[str], why: str | None) -> None:
        events = [Event(key, 0, None, "stream_reset", detail=why) for key in sorted(keys)]
        if why is not None:
            logs.error(
                "streams start afresh", reason=why, partition=task.partition, streams=len(events)
            )
        self.resets += events

    def _pipeline(self) -> Pipeline:
        return Pipeline(self.settings, clock=time.perf_counter)
