"""A worker's place in its consumer group."""

import contextvars
import threading
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from kafka import ConsumerRebalanceListener, TopicPartition, errors

from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.buffer import fetching
from stream_tme_connectors.kafka.client.connection import GROUP_TIMEOUTS, Connection
from stream_tme_connectors.kafka.group.assignor import Assignor, Subscription
from stream_tme_connectors.service.backend import SIGNATURE
from stream_tme_connectors.service.budget import Budget

Result = TypeVar("Result")

_TICK_SECONDS = 0.1
_METADATA_MS = 3_000
_GRACE_SECONDS = 10.0


class Rebalanced(Exception):
    """The group changed while work was under way, so that work cannot be committed."""


class Abandoned(Exception):
    """The worker was told to stop, and its work did not end in time."""


class Starved(Exception):
    """One call kept every other thread from running for so long that heartbeats were at risk."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


class Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """The callbacks run on the client's own thread, so they only take note."""

    def __init__(
        self,
        connection: Connection,
        group: str,
        subscription: Subscription,
        stop: threading.Event,
        heartbeat: Callable[[], None],
        budget: Budget,
    ) -> None:
        self.subscription, self._heartbeat = subscription, heartbeat
        self.mark = SIGNATURE + uuid.uuid4().hex
        self.consumer = connection.consumer(
            group_id=group,
            partition_assignment_strategy=[Assignor(subscription)],
            **fetching(budget),
        )
        self.partitions: list[int] = []
        self.identity: Any = None
        """The generation in which `partitions` were accepted. The broker refuses a stale one."""
        self._offer: tuple[list[int], Any] | None = None
        self._stop = stop
        self._polled_at = time.monotonic()

    def subscribe(self) -> None:
        topic = self.subscription.topic
        self.consumer.subscribe([topic], listener=self)
        # This waits for the topic's metadata, without which a leader would assign nothing.
        try:
            self.consumer.beginning_offsets([TopicPartition(topic, 0)], timeout_ms=_METADATA_MS)
        except errors.KafkaTimeoutError:
            # That partition may only lack a leader.
            if not self.consumer.partitions_for_topic(topic):
                raise

    def close(self) -> None:
        self.identity = None
        self.consumer.close(timeout_ms=2000)

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self.identity = self._offer = None
        # Otherwise a join that new partitions set off is forgotten if a poll ends in the middle.
        internals.request_rejoin(self.consumer)

    on_partitions_lost = on_partitions_revoked

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        # Nothing is fetched until recovery has said where to start.
        self.consumer.pause(*assigned)
        for place in assigned:
            self.consumer.seek(place, 0)
        self._offer = sorted(place.partition for place in assigned), self.consumer.group_metadata()

    @property
    def merged(self) -> bool:
        return self.subscription.merged

    @merged.setter
    def merged(self, merged: bool) -> None:
        self.subscription.merged = merged

    @property
    def is_settled(self) -> bool:
        return self.identity is not None

    def join(self) -> bool:
        """Wait a little for an assignment, and accept it. Do nothing else between calls.

        The client throws away a join that completes while no poll is running.
        """
        if self._offer is None:
            self._idle()
        if self._offer is not None:
            (self.partitions, self.identity), self._offer = self._offer, None
        return self.is_settled

    def check(self) -> Any:
        """The `identity`, unless the group has changed."""
        if (identity := self.identity) is None:
            raise Rebalanced
        return identity

    def polled(self) -> None:
        self._polled_at = time.monotonic()

    def attend(
        self,
        work: Callable[[], Result],
        *,
        yielding: bool = False,
        watch: Callable[[], None] = lambda: None,
    ) -> Result:
        """Run `work` on another thread, and keep this worker in the group however long it takes.

        A rebalance waits for the work, unless that is `yielding` or outlasts a third of the poll
        interval. `work` must not touch the consumer. `watch` is called meanwhile, and may raise.
        """
        config = self.consumer.config
        patience = 0.5 if yielding else config["max_poll_interval_ms"] / 3000
        tolerance = min(config[name] for name in GROUP_TIMEOUTS) / 2000
        now, cpu, longest_gap = time.monotonic(), time.process_time(), 0.0
        give_up = float("inf")
        future = _in_background(work)
        while True:
            if now - self._polled_at > patience or not self.is_settled:
                self._idle()
            done = wait([future], _TICK_SECONDS if self.is_settled else 0).done
            gap, used = time.monotonic() - now, time.process_time() - cpu
            now, cpu = now + gap, cpu + used
            # Some of LAPACK holds the interpreter's lock. A process that was paused used no CPU.
            if used > gap / 10:
                longest_gap = max(longest_gap, gap)
            if done and longest_gap > tolerance and future.exception() is None:
                raise Starved(longest_gap)
            if done:
                return future.result()
            if self._stop.is_set() and now > (give_up := min(give_up, now + _GRACE_SECONDS)):
                raise Abandoned
            self._heartbeat()
            watch()

    def _idle(self) -> None:
        self.consumer.pause(*self.consumer.assignment())
        self.consumer.poll(timeout_ms=0 if self.is_settled else 250)
        self.polled()


def _in_background(work: Callable[[], Result]) -> Future[Result]:
    """A daemon thread, unlike an executor's, cannot keep the process alive by hanging."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(
        target=contextvars.copy_context().run, args=[run], name="work", daemon=True
    ).start()
    return future
