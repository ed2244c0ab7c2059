"""Takes notices to one receiver, on a thread of its own, so that it holds up nothing else."""

import threading
import time
from collections.abc import Callable, Sequence

from stream_tme.messages import Event, Severity
from stream_tme_connectors import logs
from stream_tme_connectors.notifications.backlog import Backlog
from stream_tme_connectors.notifications.notice import Selection
from stream_tme_connectors.notifications.receiver import DeliveryError, Receiver
from stream_tme_connectors.notifications.wording import message_of
from stream_tme_connectors.service.committed import CommittedOutput, Follower
from stream_tme_connectors.telemetry import Deliveries, Telemetry

_POLL_SECONDS = 0.5


class Courier:
    def __init__(
        self,
        receiver: Receiver,
        outputs: Sequence[CommittedOutput],
        telemetry: Telemetry,
        least: Severity,
        page: str,
        steady_clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._receiver, self._page = receiver, page
        self._now, self._wall_clock = steady_clock, telemetry.clock
        self._deliveries = telemetry.deliveries[receiver.name] = Deliveries()
        self._backlog = Backlog()
        self._selections: dict[Follower[Event], Selection] = {}
        self._moved: set[Follower[Event]] = set()
        for output in outputs:
            prefix = f"{output.name}/" if len(outputs) > 1 else ""
            follower = output.follow("events", Event, name=f"notify.{receiver.name}")
            self._selections[follower] = Selection(output.name, prefix, least)

    def run(self, stop: threading.Event) -> None:
        """Its last round sends what is left at once."""
        is_last, trouble = False, None
        while not is_last:
            is_last = stop.wait(_POLL_SECONDS)
            try:
                self.step(at_once=is_last)
                trouble = None
            except Exception as error:
                # Whatever went wrong, the thread must live to send the next incident.
                self._deliveries.failing_since = self._failing_since()
                if trouble != (trouble := f"{type(error).__name__}: {error}"):
                    logs.warning("notifications wait", receiver=self._receiver.name, cause=trouble)
        for follower in self._selections:
            follower.close()

    def step(self, *, at_once: bool = False) -> None:
        try:
            if not self._backlog.is_full:
                self._gather()
        finally:
            # What has been gathered can go, though the store is away.
            self._send(at_once)
        if not self._backlog:
            # Until this is done, the same events come again after a kill.
            for follower in list(self._moved):
                follower.store()
                self._moved.remove(follower)
            self._deliveries.failing_since = None

    def _gather(self) -> None:
        for follower, selection in self._selections.items():
            if events := follower.poll():
                self._moved.add(follower)
                self._backlog.add(selection.notices(events), self._now())

    def _send(self, at_once: bool) -> None:
        deliveries, name = self._deliveries, self._receiver.name
        deliveries.pending = len(self._backlog)
        for notices in self._backlog.due(self._now(), at_once=at_once):
            message = message_of(notices, self._page)
            # Before the attempt, for it may never end.
            deliveries.failing_since = self._failing_since()
            try:
                self._receiver.send(message)
            except DeliveryError as error:
                deliveries.failures += 1
                wait = self._backlog.failed(self._now())
                logs.warning("cannot notify", receiver=name, cause=str(error), retry_seconds=wait)
                return
            self._backlog.sent(notices, self._now())
            deliveries.sent += 1
            deliveries.pending, deliveries.failing_since = len(self._backlog), None
            logs.info("notified", receiver=name, id=message.id, events=len(notices))

    def _failing_since(self) -> float:
        return self._deliveries.failing_since or self._wall_clock()
