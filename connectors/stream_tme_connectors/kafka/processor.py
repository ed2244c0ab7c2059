"""A worker's time with one assignment: fetch, process, commit, and now and then save."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kafka import TopicPartition, errors

from stream_tme.messages import Event, Output
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.buffer import FetchBuffer
from stream_tme_connectors.kafka.group.claims import Claims
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.output import Outgoing, Router
from stream_tme_connectors.kafka.state.committer import Committer
from stream_tme_connectors.kafka.task import Task
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.snapshots.restore import transfer
from stream_tme_connectors.telemetry import Telemetry

_TURN_SECONDS = 0.5
_PARCEL_BYTES = 16 * 2**20


@dataclass
class Processor:
    """If a method raises, the tasks may be ahead of what is committed, and must be recovered."""

    tasks: list[Task]
    member: Member
    committer: Committer
    router: Router
    claims: Claims
    telemetry: Telemetry
    state_topic: str
    committed: Offsets = field(default_factory=dict)

    def begin(self, resets: list[Event], *, merged: bool) -> None:
        """Commit what recovery decided, so that the next recovery starts from the same place."""
        for task in self.tasks:
            task.merged = merged
            self.committed |= task.offsets
        announcement = Output(events=resets)
        self.save(self.tasks, self.router.route(announcement)[0])
        self.telemetry.observe(announcement)
        if merged:
            self._unite()
        else:
            self._release({task.partition: task.claimed for task in self.tasks})

    def turn(self, buffer: FetchBuffer) -> bool:
        """Process and commit some of the queued records. False if none could be taken."""
        waiting = [task for task in self.tasks if task.has_input(buffer)]
        if not waiting:
            return False
        counted = self._counts()
        output, journal = self.member.attend(lambda: self._advance(waiting, buffer))
        if not journal:
            return False
        changed = {task.partition: task.take_changed() for task in waiting if not task.merged}
        self._claim(changed)
        outgoing, left_out = self.member.attend(lambda: self.router.route(output))
        for task in waiting:
            self.committed |= task.offsets
        self._commit(outgoing, journal)
        self._release(changed)
        self.telemetry.observe(output)
        used, rejected = self._counts()
        self.telemetry.records(used - counted[0], rejected - counted[1])
        for _ in range(left_out):
            self.telemetry.publish_failed()
        return True

    def save(self, tasks: Iterable[Task], output: Outgoing | None = None) -> None:
        """A checkpoint of any size, in as many commits as it needs."""
        parcels = self._parcels(list(tasks))
        while parcel := self.member.attend(lambda: next(parcels, None)):
            self._commit(output or {}, parcel)
            output = None

    def save_one_if_due(self) -> None:
        due = [task for task in self.tasks if task.is_due(len(self.tasks))]
        if due:
            self.save([min(due, key=lambda task: task.saved_at)])

    def _parcels(self, tasks: list[Task]) -> Iterator[Outgoing]:
        parcel: Outgoing = defaultdict(list)
        size = 0
        for task in tasks:
            logs.debug("saving", partition=task.partition, streams=len(task.pipeline.keys))
            for key, value in task.checkpoint():
                parcel[TopicPartition(self.state_topic, task.partition)].append((key, value))
                size += len(value or b"")
                if size >= _PARCEL_BYTES:
                    yield parcel
                    parcel, size = defaultdict(list), 0
        yield parcel

    def _advance(self, tasks: list[Task], buffer: FetchBuffer) -> tuple[Output, Outgoing]:
        whole = Output()
        journal: Outgoing = {}
        for task in tasks:
            others = [other.pipeline.usage for other in self.tasks if other is not task]
            elsewhere = sum(usage[0] for usage in others), sum(usage[1] for usage in others)
            output, step = task.advance(buffer, _TURN_SECONDS / len(tasks), elsewhere)
            whole.extend(output)
            if step is not None:
                journal[TopicPartition(self.state_topic, task.partition)] = task.ledger.step(step)
        return whole, journal

    def _claim(self, changed: dict[int, set[str]]) -> None:
        new = []
        for task in self.tasks:
            keys = (changed.get(task.partition, set()) - task.claimed) & task.pipeline.keys
            task.claimed |= keys
            new += [(key, task.partition) for key in keys]
        if new:
            self._commit(self.claims.outgoing(new), {})
            self.member.attend(lambda: self.claims.verify(new), yielding=True)

    def _release(self, changed: dict[int, set[str]]) -> None:
        gone = []
        for task in self.tasks:
            keys = {key for key in changed.get(task.partition, ()) if key not in task.pipeline.keys}
            gone += [(key, task.partition) for key in keys & task.claimed]
            task.claimed -= keys
        if gone:
            self._commit(self.claims.outgoing(gone, release=True), {})

    def _unite(self) -> None:
        """Every partition is marked as merged by now, so a crash at any point here is safe."""
        head, *rest = self.tasks
        self.tasks = [head]
        if head.offsets.keys() == self.committed.keys():
            return
        head.unsaved.update(*(task.pipeline.keys for task in rest))
        transfer([task.pipeline for task in rest], head.pipeline)
        head.offsets = dict(self.committed)
        self.save([head])
        for task in rest:
            task.offsets = {}
        self.save(rest)

    def _commit(self, output: Outgoing, state: Outgoing) -> None:
        try:
            self.committer.commit(output, state, self.committed)
        except errors.KafkaError:
            self.telemetry.publish_failed()
            raise

    def _counts(self) -> tuple[int, int]:
        pipelines = [task.pipeline for task in self.tasks]
        return sum(each.used for each in pipelines), sum(each.rejected for each in pipelines)
