"""The tasks of one assignment, turn by turn: process, commit, and now and then checkpoint."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from stream_tme.messages import Event, Output
from stream_tme.pipeline import footprint
from stream_tme.pipeline.quota import Usage
from stream_tme_connectors import logs
from stream_tme_connectors.service.answers import Feedback, Inbox, Positions, rejection
from stream_tme_connectors.service.backend import Member, Outgoing, Place
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer
from stream_tme_connectors.service.committer import Committer
from stream_tme_connectors.service.group.claims import Claims
from stream_tme_connectors.service.group.ownership import Ownership
from stream_tme_connectors.service.notices import Notices
from stream_tme_connectors.service.schedule import Retention
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.service.topics import Topics
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.snapshots.restore import transfer
from stream_tme_connectors.telemetry import Telemetry

_TURN_SECONDS = 0.5
_HEAVY_TURN_SECONDS = 0.4
_HEAVY_PAUSE_SECONDS = 1.5
"""How long heavy streams wait while a long run of input is read, to find what lies behind it."""
_LONG_RUN_BYTES = 2**18

_Advance = Callable[[Task, float, int], Output | None]
"""Of one task, for so many seconds or bytes of output. None if nothing has moved."""


@dataclass
class Processor:
    """If a method raises, the tasks may be ahead of what is committed, and must be recovered."""

    tasks: list[Task]
    member: Member
    committer: Committer
    ownership: Ownership | None
    """None if the partitions are merged, for then one task has every stream."""
    telemetry: Telemetry
    topics: Topics
    budget: Budget
    notices: Notices
    _heavy_at: float = 0.0
    _served_at: dict[int, float] = field(default_factory=dict)

    @property
    def usage(self) -> Usage:
        return Usage.together(task.pipeline.usage for task in self.tasks)

    def begin(self, resets: list[Event]) -> None:
        """Commit what recovery decided, so that the next recovery starts from the same place."""
        self.committer.checkpoint(self.tasks, Output(events=resets))
        if self.ownership is None:
            self._unite()
        else:
            self.ownership.reconcile(self.tasks)

    def turn(self, buffer: Buffer) -> bool:
        """Take queued records, work off rows, and commit. False if there was nothing to do.

        Heavy streams have commits of their own, so that no other output waits for their fits.
        """
        has_room = sum(task.backlog_bytes for task in self.tasks) < self.budget.backlog
        taking = [
            task
            for task in self.tasks
            if task.has_input(buffer) and not task.behind(heavy=False)
            if has_room or not task.pipeline.behind
        ]
        if self.ownership is not None:
            for task in taking:
                self.ownership.admit(task, buffer.queues[task.partition])
        light = [task for task in self.tasks if task in taking or task.behind(heavy=False)]
        is_reading = sum(task.queued_bytes(buffer) for task in taking) > _LONG_RUN_BYTES
        has_moved = self._commit(light, partial(self._advance_light, buffer, taking), _TURN_SECONDS)
        if (
            not (is_reading and has_moved)
            or time.monotonic() - self._heavy_at > _HEAVY_PAUSE_SECONDS
        ):
            heavy = [task for task in self.tasks if task.behind(heavy=True)]
            has_moved |= self._commit(heavy, partial(Task.work, heavy=True), _HEAVY_TURN_SECONDS)
            self._heavy_at = time.monotonic()
        return has_moved

    def answer(self, inbox: Inbox) -> None:
        """Give this worker's streams their feedback. Partition 0 rejects that to no stream."""
        for name, feedback in list(inbox.pending.items()):
            if (task := self._addressee(feedback, inbox.claims)) is None:
                continue
            journal: Outgoing = {}
            if isinstance(feedback, Event):
                output = Output(events=[feedback])
            else:
                if isinstance(feedback, Positions):
                    work = partial(task.trade, feedback.key, json.dumps(feedback.positions))
                else:
                    work = partial(task.answer, feedback)
                output, step = self.member.attend(work)
                journal[Place(self.topics.state, task.partition)] = step
            why = rejection(output)
            self.committer.commit(output, journal, inbox.claims.receipt(name, why))
            del inbox.pending[name]
            if why:
                logs.warning("an answer was rejected", stream=feedback.key, reason=why)

    def notice_silence(self, ends: Offsets) -> None:
        """Where no record comes at all, only the wall clock can tell that streams are silent."""
        now = time.monotonic()
        for task in self.tasks:
            if not ends.keys() >= task.offsets.keys():
                task.idle_since = now
            elif all(ends[number] <= at for number, at in task.offsets.items()) and (
                task.pipeline.is_any_overdue(seconds := now - task.idle_since)
            ):
                before = self._counts()
                output, step = self.member.attend(partial(task.wait, seconds))
                self.committer.commit(output, {Place(self.topics.state, task.partition): step})
                # The readings of its open intervals are used now.
                used, rejected, _ = (a - b for a, b in zip(self._counts(), before, strict=True))
                self.telemetry.records(used, rejected)

    def checkpoint_one_if_due(self, kept: Retention) -> None:
        if due := [task for task in self.tasks if task.is_due(len(self.tasks), kept)]:
            self.committer.checkpoint([min(due, key=lambda task: task.schedule.saved_at)])

    def finish(self) -> None:
        self.committer.checkpoint(task for task in self.tasks if task.ledger.steps)

    def _addressee(self, feedback: Feedback | Positions | Event, claims: Claims) -> Task | None:
        if not isinstance(feedback, Event):
            for task in self.tasks:
                if feedback.key in task.pipeline.keys:
                    return task
            if self.ownership is not None and claims.of(feedback.key):
                return None
        return next((task for task in self.tasks if task.partition == 0), None)

    def _commit(self, tasks: list[Task], advance: _Advance, seconds: float) -> bool:
        """False if none of these tasks has moved."""
        if not tasks:
            return False
        before = self._counts()
        output, journal = self.member.attend(lambda: self._share(tasks, advance, seconds))
        if not journal:
            return False
        changed = {task.partition: task.take_changed() for task in tasks}
        if self.ownership is not None:
            self.ownership.claim(changed, tasks)
        for task in tasks:
            self.committer.positions |= task.advance_published()
        self.committer.commit(output, journal)
        for task in tasks:
            self.telemetry.see_open(task.pipeline.open_incidents(changed[task.partition]))
        used, rejected, openings = (a - b for a, b in zip(self._counts(), before, strict=True))
        self.telemetry.records(used, rejected)
        self.notices.see_output(output, used + rejected, openings)
        self.telemetry.progress((self.topics.input, place.partition) for place in journal)
        if self.ownership is not None:
            self.ownership.release(changed, tasks)
        return True

    def _share(
        self, tasks: list[Task], advance: _Advance, seconds: float
    ) -> tuple[Output, Outgoing]:
        """Those that have waited longest go first, until the time or the room is used up."""
        whole, room, started = Output(), self.budget.output, time.monotonic()
        journal: Outgoing = {}
        for task in sorted(tasks, key=lambda each: self._served_at.get(each.partition, 0)):
            if (output := advance(task, seconds / len(tasks), room)) is None:
                continue
            whole.extend(output)
            journal[Place(self.topics.state, task.partition)] = task.step()
            self._served_at[task.partition] = now = time.monotonic()
            if (room := room - footprint.of_output(output)) <= 0 or now - started > 2 * seconds:
                break
        return whole, journal

    def _advance_light(
        self, buffer: Buffer, taking: list[Task], task: Task, seconds: float, room: int
    ) -> Output | None:
        output, offsets = Output(), task.offsets
        if task in taking:
            others = (each.pipeline.usage for each in self.tasks if each is not task)
            task.pipeline.quota.elsewhere = Usage.together(others)
            output = task.receive(buffer, self.budget.backlog // len(self.tasks))
            if task.offsets == offsets:
                return None
        output.extend(task.work(seconds, room - footprint.of_output(output), heavy=False))
        return output

    def _unite(self) -> None:
        """Every partition is marked as merged by now, so a crash at any point here is safe."""
        head, *rest = everyone = self.tasks
        self.tasks = [head]
        if head.offsets.keys() == self.committer.positions.keys():
            return
        resets = Output()
        for task in rest:
            head.offsets = task.offsets | head.offsets
            head.unsaved.update(task.pipeline.keys)
            head.last_read |= task.last_read
        transfer([task.pipeline for task in rest], head.pipeline)
        for task in everyone:
            resets.extend(head.adopt(task.ledger, task.ledger.arrivals))
        self.committer.checkpoint([head], resets)
        for task in rest:
            task.offsets, task.last_read = {}, {}
        self.committer.checkpoint(rest)

    def _counts(self) -> list[int]:
        """Records used and rejected, and those that would open a stream."""
        pipelines = (task.pipeline for task in self.tasks)
        return [*map(sum, zip(*((x.used, x.rejected, x.openings) for x in pipelines), strict=True))]
