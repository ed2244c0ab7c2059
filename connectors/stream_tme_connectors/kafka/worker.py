"""One member of the group, from joining until it stops or its connections fail."""

import contextlib
import gc
import threading
import time
from typing import Any

from kafka import errors

from stream_tme.pipeline.quota import Usage
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.audit import Audit
from stream_tme_connectors.kafka.client.budget import Budget
from stream_tme_connectors.kafka.client.buffer import FetchBuffer
from stream_tme_connectors.kafka.client.cluster import OUTAGE_SECONDS, TRANSIENT, Cluster, Layout
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.feedback import Inbox
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.claims import Claims
from stream_tme_connectors.kafka.group.member import Member, Rebalanced
from stream_tme_connectors.kafka.group.merge import Merge
from stream_tme_connectors.kafka.group.ownership import Ownership
from stream_tme_connectors.kafka.notices import Notices
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.processor import Processor
from stream_tme_connectors.kafka.state.committer import Committer
from stream_tme_connectors.kafka.state.recovery import Recovery
from stream_tme_connectors.kafka.task import Task
from stream_tme_connectors.kafka.topics import prepare
from stream_tme_connectors.telemetry import Telemetry

_POLL_SECONDS = 0.5
_BEFORE_A_FIT_SECONDS = 0.05
_SURVEY_SECONDS = 3.0
_MOVING_SURVEY_SECONDS = 0.25
_FEEDBACK_SECONDS = 1.0
_UNREADY_SECONDS = 30.0


class Worker:
    def __init__(
        self,
        settings: Settings,
        options: Options,
        telemetry: Telemetry,
        stop: threading.Event,
        audit: Audit,
        notices: Notices,
    ) -> None:
        self._settings, self._options, self._telemetry = settings, options, telemetry
        self._audit, self._notices, self._budget = audit, notices, Budget.of(settings)
        self._topics, self._stop = options.topics, stop
        self._tasks: list[Task] = []
        self._partitions = 0
        self._ends: dict[int, int] = {}
        self._surveyed_at = self._answered_at = 0.0

    def run(self, admin: Any, subscription: Subscription) -> None:
        """Returns when told to stop, with all that it took committed and saved."""
        connection, group = self._options.connection, self._topics.group
        with contextlib.ExitStack() as stack:
            stack.callback(self._hold, [])
            heartbeat, budget = self._telemetry.heartbeat, self._budget
            member = Member(connection, group, subscription, self._stop, heartbeat, budget)
            self._member = stack.enter_context(contextlib.closing(member))
            self._cluster = Cluster(admin, self._options.replication_factor, member.check)
            deserializers = {self._topics.input: self._options.deserializer}
            self._reader = Reader(
                connection, self._cluster, group, member.check, deserializers, budget
            )
            stack.callback(self._reader.close)
            self._claims = Claims(self._topics.claims, self._reader)
            member.subscribe()
            while not self._stop.is_set():
                self._telemetry.heartbeat()
                self._telemetry.interrupt()
                if member.join():
                    try:
                        self._serve_assignment()
                    except Rebalanced:
                        self._hold([])

    def _serve_assignment(self) -> None:
        # The last assignment's producer and buffers are left in cycles of exceptions and futures.
        gc.collect()
        self._surveyed_at, self._answered_at = 0.0, time.monotonic()
        if not self._member.partitions:
            self._stand_by()
            return
        started = time.monotonic()
        logs.info("recovering", partitions=self._member.partitions)
        layout, committer = self._member.attend(self._prepare, yielding=True)
        with contextlib.closing(committer):
            processor = self._recover(layout, committer)
            logs.info(
                "serving",
                partitions=self._member.partitions,
                merged=self._member.subscription.merged,
                streams=sum(len(task.pipeline.keys) for task in processor.tasks),
                recovery_seconds=round(time.monotonic() - started, 2),
            )
            self._work(processor)

    def _prepare(self) -> tuple[Layout, Committer]:
        if (layout := self._cluster.layout(self._topics.input)) is None:
            raise errors.UnknownTopicOrPartitionError(self._topics.input)
        if layout.partitions != self._partitions:
            prepare(self._cluster, self._topics, layout.partitions)
            self._audit.run(self._cluster, is_start=True)
            self._partitions = layout.partitions
        return layout, Committer(self._options, self._member, self._cluster, self._telemetry)

    def _recover(self, layout: Layout, committer: Committer) -> Processor:
        member, claims, reader, cluster = self._member, self._claims, self._reader, self._cluster
        held = {number for task in self._tasks for number in task.offsets}
        committer.open(gained=set(member.partitions) - held)
        if not member.subscription.merged:
            member.attend(lambda: claims.refresh(again=True), yielding=True)
        recovery = Recovery(
            self._settings,
            self._options,
            member,
            layout,
            cluster,
            reader,
            committer.largest_state_record,
            claims.first_partitions or layout.partitions,
        )
        tasks = member.attend(lambda: recovery.tasks(self._tasks), yielding=True)
        ownership = None
        if not member.subscription.merged:
            ownership = Ownership(
                claims, member, committer, reader, cluster, self._topics, layout.partitions
            )
        reports = self._telemetry, self._topics, self._budget, self._notices
        processor = Processor(tasks, member, committer, ownership, *reports)
        self._notices.see_usage(processor.usage)
        processor.begin(recovery.resets)
        self._hold(processor.tasks)
        return processor

    def _work(self, processor: Processor) -> None:
        member, wait, ownership = self._member, self._options.merge_wait, processor.ownership
        buffer = FetchBuffer(
            member.consumer,
            self._cluster,
            self._topics.input,
            {number: at for task in processor.tasks for number, at in task.offsets.items()},
            self._budget,
            self._options.deserializer,
        )
        merge = None
        if ownership is None and self._partitions > 1:
            (task,) = processor.tasks
            merge = task.merge = Merge(task.pipeline.times_of, self._settings.lateness or 0, wait)
        inbox = Inbox(self._topics.feedback, self._cluster, self._reader, self._claims)
        busy, inbox_at = True, 0.0
        while not self._stop.is_set():
            interval = _MOVING_SURVEY_SECONDS if self._claims.requests else _SURVEY_SECONDS
            if merge is not None and any(queue.records for queue in buffer.queues.values()):
                interval = min(wait / 8, interval)
            buffer.fill(round(1000 * min(interval, _patience(processor, busy=busy))))
            member.polled()
            if not member.is_settled:
                return
            buffer.pass_markers()
            if self._survey(interval):
                self._look_around(merge, ownership)
                if time.monotonic() - inbox_at > _FEEDBACK_SECONDS:
                    self._take_answers(processor, inbox)
                    inbox_at = time.monotonic()
            self._report(processor, buffer)
            busy = processor.turn(buffer)
            if ownership is not None and ownership.move_streams(processor.tasks):
                self._hold(processor.tasks)
                busy = True
            processor.checkpoint_one_if_due(self._audit.retention)
            member.check()
        processor.finish()

    def _stand_by(self) -> None:
        self._hold([])
        self._telemetry.lag({})
        logs.info("standing by: the other workers have all the partitions")
        while self._member.is_settled and not self._stop.is_set():
            self._member.consumer.poll(timeout_ms=0)
            self._telemetry.waiting([])
            if self._survey(_SURVEY_SECONDS):
                self._telemetry.ready(True)
            self._stop.wait(_POLL_SECONDS if self._member.is_settled else 0)

    def _survey(self, interval: float) -> bool:
        """Ask where the partitions end, if it is time to. An idle consumer is silent on outages."""
        self._telemetry.heartbeat()
        if time.monotonic() - self._surveyed_at < interval:
            return False
        partitions = self._member.partitions or [0]
        try:
            self._ends = self._cluster.known_ends(self._topics.input, partitions, settled=False)
        except TRANSIENT as error:
            if time.monotonic() - self._answered_at > OUTAGE_SECONDS:
                raise
            if self._ends:
                cause = self._options.connection.describe(error)
                logs.warning("Kafka does not answer", cause=cause)
            self._ends = {}
            self._telemetry.ready(False)
            return False
        self._surveyed_at = self._answered_at = time.monotonic()
        return True

    def _look_around(self, merge: Merge | None, ownership: Ownership | None) -> None:
        """Neither question may hold up the partitions that can be served."""
        with contextlib.suppress(*TRANSIENT):
            if merge is not None:
                wanted = self._member.partitions
                ends = self._cluster.known_ends(self._topics.input, wanted, settled=True)
                if len(ends) == len(wanted):
                    merge.see_ends(ends, time.monotonic())
            elif ownership is not None and self._partitions > 1:
                ends = self._cluster.known_ends(self._topics.claims, [0], settled=True)
                if self._claims.is_behind(ends.get(0, 0)):
                    self._member.attend(self._claims.refresh, yielding=True)

    def _take_answers(self, processor: Processor, inbox: Inbox) -> None:
        try:
            self._member.attend(inbox.refresh, yielding=True)
        except TRANSIENT:
            return
        processor.answer(inbox)

    def _report(self, processor: Processor, buffer: FetchBuffer) -> None:
        """A partition whose end is not known may have input, so it counts as waiting."""
        topic, ends, telemetry = self._topics.input, self._ends, self._telemetry
        lags = {
            number: max(ends.get(number, 0), buffer.queues[number].fetched_to) - offset
            for number, offset in processor.committer.positions.items()
        }
        telemetry.lag({(topic, number): lag for number, lag in lags.items()})
        if ends and not any(lags.values()):
            # Claims name the other workers' streams.
            keys = [self._claims.streams, *(task.pipeline.keys for task in processor.tasks)]
            self._notices.name_unmatched_patterns(keys)
        self._notices.judge_keys()
        self._notices.see_usage(processor.usage)
        telemetry.memory(processor.usage.counted(self._settings))
        waiting = [
            task.partition
            for task in processor.tasks
            if any(lags[number] or number not in ends for number in task.offsets)
        ]
        unserved = [number for number in self._member.partitions if number not in lags]
        telemetry.waiting((topic, number) for number in (*waiting, *unserved))
        telemetry.ready(bool(ends) and telemetry.stalled_seconds < _UNREADY_SECONDS)

    def _hold(self, tasks: list[Task]) -> None:
        self._telemetry.keep_only({key for task in tasks for key in task.pipeline.keys})
        for task in tasks:
            self._telemetry.resume(task.pipeline.standings())
        self._telemetry.memory(
            Usage.together(x.pipeline.usage for x in tasks).counted(self._settings)
        )
        self._tasks = tasks


def _patience(processor: Processor, *, busy: bool) -> float:
    """How long to wait for input. Before a heavy fit, a fetch that is on its way is worth it."""
    if not busy:
        return _POLL_SECONDS
    return _BEFORE_A_FIT_SECONDS * any(task.behind(heavy=True) for task in processor.tasks)
