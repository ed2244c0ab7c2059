"""One member of the group, from joining until it stops or its connections fail."""

import contextlib
import gc
import threading
import time
from typing import Any

from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.audit import Audit
from stream_tme_connectors.kafka.backend import KafkaBackend
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.member import Member, Rebalanced
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.loop import Loop
from stream_tme_connectors.service.notices import Notices
from stream_tme_connectors.telemetry import Telemetry

_POLL_SECONDS = 0.5


class Worker:
    def __init__(
        self,
        settings: Settings,
        options: KafkaOptions,
        telemetry: Telemetry,
        stop: threading.Event,
        audit: Audit,
        notices: Notices,
    ) -> None:
        self._settings, self._options, self._telemetry = settings, options, telemetry
        self._stop, self._audit, self._notices = stop, audit, notices

    def run(self, admin: Any, subscription: Subscription) -> None:
        """Returns when told to stop, with all that it took committed and saved."""
        options, telemetry, stop = self._options, self._telemetry, self._stop
        connection, group = options.connection, options.topics.group
        with contextlib.ExitStack() as stack:
            budget = Budget.of(self._settings)
            member = Member(connection, group, subscription, stop, telemetry.heartbeat, budget)
            stack.callback(member.close)
            cluster = Cluster(admin, options.replication_factor, member.check)
            deserializers = {options.topics.input: options.deserializer}
            reader = Reader(connection, cluster, group, member.check, deserializers, budget)
            stack.callback(reader.close)
            backend = KafkaBackend(cluster, reader, member, options, budget, self._audit, telemetry)
            loop = Loop(self._settings, options, backend, telemetry, stop, self._notices)
            stack.callback(loop.drop_tasks)
            member.subscribe()
            while not stop.is_set():
                telemetry.heartbeat()
                telemetry.interrupt()
                if member.join():
                    try:
                        self._take_assignment(backend, loop)
                    except Rebalanced:
                        loop.drop_tasks()

    def _take_assignment(self, backend: KafkaBackend, loop: Loop) -> None:
        # The last assignment's producer and buffers are left in cycles of exceptions and futures.
        gc.collect()
        backend.answered_at = time.monotonic()
        if backend.member.partitions:
            loop.serve()
        else:
            loop.drop_tasks()
            self._stand_by(backend)

    def _stand_by(self, backend: KafkaBackend) -> None:
        member, telemetry, surveyed_at = backend.member, self._telemetry, 0.0
        telemetry.lag({})
        logs.info("standing by: the other workers have all the partitions")
        while member.is_settled and not self._stop.is_set():
            member.consumer.poll(timeout_ms=0)
            telemetry.waiting([])
            telemetry.heartbeat()
            is_due = time.monotonic() - surveyed_at >= backend.survey_seconds
            if is_due and backend.survey() is not None:
                surveyed_at = time.monotonic()
                telemetry.ready(True)
            self._stop.wait(_POLL_SECONDS if member.is_settled else 0)
