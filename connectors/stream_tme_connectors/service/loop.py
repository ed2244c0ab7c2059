"""One worker's partitions, from their recovery until it stops or they are taken away."""

import contextlib
import threading
import time
from functools import partial

from stream_tme.pipeline.quota import Usage
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.service.answers import Inbox
from stream_tme_connectors.service.backend import Backend, Layout, Sink
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer
from stream_tme_connectors.service.committer import Committer
from stream_tme_connectors.service.group.claims import Claims
from stream_tme_connectors.service.group.merge import Merge
from stream_tme_connectors.service.group.ownership import Ownership
from stream_tme_connectors.service.notices import Notices
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.service.processor import Processor
from stream_tme_connectors.service.recovery import Recovery
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.telemetry import Telemetry

_POLL_SECONDS = 0.5
_BEFORE_A_FIT_SECONDS = 0.05
_MOVING_SURVEY_SECONDS = 0.25
_FEEDBACK_SECONDS = 1.0
_UNREADY_SECONDS = 30.0


class Loop:
    def __init__(
        self,
        settings: Settings,
        options: Options,
        backend: Backend,
        telemetry: Telemetry,
        stop: threading.Event,
        notices: Notices,
    ) -> None:
        self._settings, self._options, self._telemetry = settings, options, telemetry
        self._backend, self._member, self._catalog = backend, backend.member, backend.catalog
        self._notices, self._budget = notices, Budget.of(settings)
        self._topics, self._stop = options.topics, stop
        self._claims = Claims(self._topics.claims, backend.log)
        self._tasks: list[Task] = []
        self._partitions = 0
        self._ends: dict[int, int] = {}
        self._surveyed_at = 0.0

    def serve(self) -> None:
        """Returns when the group changes, or when told to stop, with all committed and saved."""
        member, started, self._surveyed_at = self._member, time.monotonic(), 0.0
        logs.info("recovering", partitions=member.partitions)
        layout, sink, committer = member.attend(self._prepare, yielding=True)
        with contextlib.closing(sink):
            held = {number for task in self._tasks for number in task.offsets}
            sink.open(gained=set(member.partitions) - held)
            processor = self._recover(layout, committer)
            logs.info(
                "serving",
                partitions=member.partitions,
                merged=member.merged,
                streams=sum(len(task.pipeline.keys) for task in processor.tasks),
                recovery_seconds=round(time.monotonic() - started, 2),
            )
            with self._options.followers.active(0 in member.partitions):
                self._work(processor)

    def drop_tasks(self) -> None:
        """They may be ahead of what is committed, or another worker's by now."""
        self._hold([])

    def _prepare(self) -> tuple[Layout, Sink, Committer]:
        layout, sink = self._backend.prepare()
        self._partitions = layout.partitions
        return layout, sink, Committer(self._options, self._member, sink, self._telemetry)

    def _recover(self, layout: Layout, committer: Committer) -> Processor:
        member, claims, log, catalog = self._member, self._claims, self._backend.log, self._catalog
        if not member.merged:
            member.attend(lambda: claims.refresh(again=True), yielding=True)
        recovery = Recovery(
            self._settings,
            self._options,
            member,
            layout,
            catalog,
            log,
            committer.largest_state_record,
            claims.first_partitions or layout.partitions,
        )
        tasks = member.attend(lambda: recovery.tasks(self._tasks), yielding=True)
        ownership = None
        if not member.merged:
            ownership = Ownership(
                claims, member, committer, log, catalog, self._topics, layout.partitions
            )
        reports = self._telemetry, self._topics, self._budget, self._notices
        processor = Processor(tasks, member, committer, ownership, *reports)
        self._notices.see_usage(processor.usage)
        processor.begin(recovery.resets)
        if 0 in member.partitions:
            unplaced = partial(self._options.followers.first_positions, log, claims.place)
            if positions := member.attend(unplaced, yielding=True):
                committer.write(positions)
        self._hold(processor.tasks)
        return processor

    def _work(self, processor: Processor) -> None:
        member, wait, ownership = self._member, self._options.merge_wait, processor.ownership
        starts = {number: at for task in processor.tasks for number, at in task.offsets.items()}
        backend = self._backend
        buffer = backend.fetch(starts)
        merge = None
        if ownership is None and self._partitions > 1:
            (task,) = processor.tasks
            merge = task.merge = Merge(task.pipeline.times_of, self._settings.lateness or 0, wait)
        inbox = Inbox(
            self._topics.feedback, self._catalog, backend.log, self._claims, backend.denied
        )
        busy, inbox_at = True, 0.0
        while not self._stop.is_set():
            interval = _MOVING_SURVEY_SECONDS if self._claims.requests else backend.survey_seconds
            if merge is not None and any(queue.records for queue in buffer.queues.values()):
                interval = min(wait / 8, interval)
            buffer.fill(round(1000 * min(interval, _patience(processor, busy=busy))))
            member.polled()
            if not member.is_settled:
                return
            buffer.pass_markers()
            if self._survey(interval):
                self._look_around(merge, ownership)
                processor.notice_silence(self._ends)
                if time.monotonic() - inbox_at > _FEEDBACK_SECONDS:
                    self._take_answers(processor, inbox)
                    inbox_at = time.monotonic()
            self._report(processor, buffer)
            busy = processor.turn(buffer)
            if ownership is not None and ownership.move_streams(processor.tasks):
                self._hold(processor.tasks)
                busy = True
            processor.checkpoint_one_if_due(backend.retention)
            member.check()
        processor.finish()

    def _survey(self, interval: float) -> bool:
        """Ask where the partitions end, if it is time to. An idle consumer is silent on outages."""
        self._telemetry.heartbeat()
        if time.monotonic() - self._surveyed_at < interval:
            return False
        ends = self._backend.survey()
        self._ends = ends or {}
        if ends is not None:
            self._surveyed_at = time.monotonic()
        return ends is not None

    def _look_around(self, merge: Merge | None, ownership: Ownership | None) -> None:
        """Neither question may hold up the partitions that can be served."""
        with contextlib.suppress(*self._backend.transient):
            if merge is not None:
                wanted = self._member.partitions
                ends = self._catalog.known_ends(self._topics.input, wanted, settled=True)
                if len(ends) == len(wanted):
                    merge.see_ends(ends, time.monotonic())
            elif ownership is not None and self._partitions > 1:
                ends = self._catalog.known_ends(self._topics.claims, [0], settled=True)
                if self._claims.is_behind(ends.get(0, 0)):
                    self._member.attend(self._claims.refresh, yielding=True)

    def _take_answers(self, processor: Processor, inbox: Inbox) -> None:
        try:
            self._member.attend(inbox.refresh, yielding=True)
        except self._backend.transient:
            return
        processor.answer(inbox)

    def _report(self, processor: Processor, buffer: Buffer) -> None:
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
