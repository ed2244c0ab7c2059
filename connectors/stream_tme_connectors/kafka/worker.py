"""One member of the group, from joining until it stops or its connections fail."""

import contextlib
import threading
import time
import uuid

from kafka import errors

from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.buffer import FetchBuffer
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.claims import Claims, MustMerge, check_keys
from stream_tme_connectors.kafka.group.member import Member, Rebalanced
from stream_tme_connectors.kafka.group.merge import Merge
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.output import Router
from stream_tme_connectors.kafka.processor import Processor
from stream_tme_connectors.kafka.state.committer import SIGNATURE, Committer
from stream_tme_connectors.kafka.state.recovery import Recovery
from stream_tme_connectors.kafka.task import Task
from stream_tme_connectors.kafka.topics import Cluster
from stream_tme_connectors.telemetry import Telemetry

_POLL_SECONDS = 0.5
_SURVEY_SECONDS = 3.0
_OUTAGE_SECONDS = 20.0


class Worker:
    def __init__(
        self,
        settings: Settings,
        options: Options,
        telemetry: Telemetry,
        stop: threading.Event,
        cluster: Cluster,
        subscription: Subscription,
    ) -> None:
        self._settings, self._options, self._telemetry = settings, options, telemetry
        self._stop, self._cluster, self._subscription = stop, cluster, subscription
        self._mark = SIGNATURE + uuid.uuid4().hex
        self._tasks: list[Task] = []
        self._partitions = 0
        self._surveyed_at = self._answered_at = 0.0

    def run(self) -> None:
        """Returns when told to stop, with all that it took committed and saved."""
        connection, topics = self._options.connection, self._options.topics
        with contextlib.ExitStack() as stack:
            stack.callback(self._hold, [])
            self._member = Member(connection, topics.group, self._subscription, self._stop)
            stack.callback(self._member.consumer.close, timeout_ms=2000)
            self._reader = Reader(connection, self._cluster, topics.group, self._member.check)
            stack.callback(self._reader.close)
            self._claims = Claims(topics.claims, self._reader)
            self._member.subscribe()
            while not self._stop.is_set():
                self._telemetry.heartbeat()
                self._telemetry.ready(False)
                if self._member.join():
                    try:
                        self._serve_assignment()
                    except Rebalanced:
                        self._hold([])

    def _serve_assignment(self) -> None:
        self._answered_at = time.monotonic()
        if not self._member.partitions:
            self._stand_by()
            return
        topics = self._options.topics
        if (layout := self._cluster.layout(topics.input)) is None:
            raise errors.UnknownTopicOrPartitionError(topics.input)
        if layout.partitions != self._partitions:
            self._cluster.prepare(topics, layout.partitions)
            self._partitions = layout.partitions
        largest_batch = min(map(self._cluster.largest_batch, topics.written))
        committer = Committer(self._options, self._member, self._mark, largest_batch)
        with contextlib.closing(committer):
            recovery = Recovery(self._settings, self._options, layout, self._cluster, self._reader)
            self._work(self._start_processor(recovery, committer))

    def _start_processor(self, recovery: Recovery, committer: Committer) -> Processor:
        member, topics, started = self._member, self._options.topics, time.monotonic()
        logs.info("recovering", partitions=member.partitions)
        held = {number for task in self._tasks for number in task.offsets}
        member.attend(lambda: committer.open(gained=set(member.partitions) - held))
        tasks = member.attend(
            lambda: recovery.tasks(member.partitions, self._tasks, self._mark), yielding=True
        )
        self._subscription.merged |= any(task.merged for task in tasks)
        if self._subscription.merged and len(member.partitions) < self._partitions:
            raise MustMerge("the saved state says so")
        if not self._subscription.merged:
            member.attend(self._claims.refresh, yielding=True)
        only_outliers = self._options.verdicts == "outliers"
        router = Router(self._cluster, topics, only_outliers=only_outliers)
        processor = Processor(
            tasks, member, committer, router, self._claims, self._telemetry, topics.state
        )
        processor.begin(recovery.resets, merged=self._subscription.merged)
        self._hold(processor.tasks)
        logs.info(
            "serving",
            partitions=member.partitions,
            merged=self._subscription.merged,
            streams=sum(len(task.pipeline.keys) for task in processor.tasks),
            recovery_seconds=round(time.monotonic() - started, 2),
        )
        return processor

    def _work(self, processor: Processor) -> None:
        member, wait = self._member, self._options.merge_wait
        buffer = FetchBuffer(
            member.consumer, self._cluster, self._options.topics.input, processor.committed
        )
        merge = None
        if self._subscription.merged and self._partitions > 1:
            (task,) = processor.tasks
            merge = task.merge = Merge(task.pipeline.times_of, self._settings.lateness or 0, wait)
        ends: dict[int, int] = {}
        busy = True
        while not self._stop.is_set():
            held_up = merge is not None and any(queue.records for queue in buffer.queues.values())
            interval = min(wait / 8, _SURVEY_SECONDS) if held_up else _SURVEY_SECONDS
            buffer.fill(0 if busy else round(1000 * min(interval, _POLL_SECONDS)))
            member.polled()
            if not member.is_settled:
                return
            if found := self._survey(interval):
                ends = found
                buffer.pass_markers()
                if merge is not None:
                    merge.see_ends(ends, self._surveyed_at)
            if not self._subscription.merged and not self._claims and self._partitions > 1:
                for task in processor.tasks:
                    check_keys(buffer.queues[task.partition].records, task.pipeline)
            busy = processor.turn(buffer)
            processor.save_one_if_due()
            self._report_lag(processor, buffer, ends)
            member.check()
        processor.save(task for task in processor.tasks if task.ledger.steps)

    def _stand_by(self) -> None:
        self._hold([])
        logs.info("standing by: the other workers have all the partitions")
        while self._member.is_settled and not self._stop.is_set():
            self._member.consumer.poll(timeout_ms=0)
            self._survey(_SURVEY_SECONDS)
            self._stop.wait(_POLL_SECONDS if self._member.is_settled else 0)

    def _survey(self, interval: float) -> dict[int, int] | None:
        """Where the partitions end, if it is time to ask. An idle consumer is silent on outages."""
        self._telemetry.heartbeat()
        if time.monotonic() - self._surveyed_at < interval and self._telemetry.is_ready:
            return None
        try:
            ends = self._cluster.ends(self._options.topics.input, self._member.partitions or [0])
        except errors.RetriableError as error:
            if time.monotonic() - self._answered_at > _OUTAGE_SECONDS:
                raise
            if self._telemetry.is_ready:
                logs.warning(
                    "Kafka does not answer", cause=self._options.connection.describe(error)
                )
            self._telemetry.ready(False)
            return None
        self._surveyed_at = self._answered_at = time.monotonic()
        self._telemetry.ready(True)
        return ends

    def _report_lag(self, processor: Processor, buffer: FetchBuffer, ends: dict[int, int]) -> None:
        topic = self._options.topics.input
        self._telemetry.lag(
            {
                (topic, number): max(ends.get(number, 0), buffer.queues[number].fetched_to) - offset
                for number, offset in processor.committed.items()
            }
        )

    def _hold(self, tasks: list[Task]) -> None:
        staying = {key for task in tasks for key in task.pipeline.keys}
        self._telemetry.forget(self._telemetry.history.streams.keys() - staying)
        self._telemetry.lag({})
        self._tasks = tasks
