"""Learns the other workers' streams from the group's topics, while someone looks at the page."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence

import msgspec
from kafka import errors

from stream_tme.messages import Event
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.topics import Topics, default_group
from stream_tme_connectors.snapshots.envelope import Entry, Pair
from stream_tme_connectors.web.group import Group

_REFRESH_SECONDS = 2.0
_LINGER_SECONDS = 60.0
_PATIENCE_SECONDS = 15.0
_FIRST_READ_SECONDS = 3.0


def view_of(connection: Connection, inputs: Sequence[Topics], flags: Sequence[str]) -> Group:
    if len(inputs) == 1:
        return GroupView(connection, inputs[0], flags)
    return _SeveralTopics(connection, inputs, flags)


class GroupView(Group):
    """It only reads, on a thread and connections of its own, so it cannot hold up a commit."""

    def __init__(
        self, connection: Connection, topics: Topics, flags: Sequence[str], prefix: str = ""
    ) -> None:
        own_group = [] if topics.group == default_group(topics.input) else ["--group", topics.group]
        super().__init__([*flags, "--topic", topics.input, *own_group])
        self._connection, self._topics, self._prefix = connection, topics, prefix
        self._offsets: dict[tuple[str, int], int] = {}
        self._follower: threading.Thread | None = None
        self._has_read = threading.Event()
        self._visited_at = self._heard_at = 0.0
        self._standing_by = False

    def visit(self, *, standing_by: bool) -> None:
        self._visited_at, self._standing_by = time.monotonic(), standing_by
        if self._follower is None or not self._follower.is_alive():
            self.problem = "its topics are still being read"
            self._has_read.clear()
            self._follower = threading.Thread(target=self._follow, name="group view", daemon=True)
            self._follower.start()
            self._has_read.wait(_FIRST_READ_SECONDS)

    @property
    def _is_watched(self) -> bool:
        return time.monotonic() - self._visited_at < _LINGER_SECONDS

    def _follow(self) -> None:
        while self._is_watched:
            try:
                with contextlib.closing(self._connection.admin()) as admin:
                    cluster = Cluster(admin)
                    reader = Reader(self._connection, cluster, check=self._give_up_if_silent)
                    with contextlib.closing(reader):
                        while self._is_watched:
                            self._refresh(cluster, reader)
                            self._rest(problem=None)
            except (errors.KafkaError, UserError) as error:
                self._rest(self._connection.describe(error))

    def _rest(self, problem: str | None) -> None:
        self.problem = problem
        self._has_read.set()
        time.sleep(_REFRESH_SECONDS)

    def _give_up_if_silent(self) -> None:
        if time.monotonic() - self._heard_at > _PATIENCE_SECONDS:
            raise UserError("a broker is away, or a transaction is still open")

    def _refresh(self, cluster: Cluster, reader: Reader) -> None:
        def news(topic: str) -> Iterator[Pair]:
            layout = cluster.layout(topic)
            for partition, end in cluster.ends(topic, layout.replicas if layout else ()).items():
                self._heard_at, start = time.monotonic(), self._offsets.get((topic, partition), 0)
                if start != end:
                    # A log that has shrunk was made again.
                    for offset, record in reader.scan(topic, partition, start * (start < end)):
                        self._heard_at = time.monotonic()
                        self._offsets[topic, partition] = offset + 1
                        yield record.key, record.value
                    self._offsets[topic, partition] = reader.reached[topic, partition]

        for _, value in news(self._topics.output("events")):
            with contextlib.suppress(msgspec.MsgspecError):
                event = msgspec.json.decode(value or b"", type=Event)
                self.see_event(msgspec.structs.replace(event, key=self._prefix + event.key))
        for key in _compacted(news(self._topics.claims)):
            partition, _, stream = key.decode(errors="replace").partition("/")
            if partition.isdecimal():
                self.see_stream(self._prefix + stream)
        # A merged group makes no claims. Snapshots are large, so only an idle worker reads them.
        for key in _compacted(news(self._topics.state)) if self._standing_by else ():
            if (entry := Entry.of_key(key)) and entry.kind == "stream":
                self.see_stream(self._prefix + entry.name)


class _SeveralTopics(Group):
    """Streams are named TOPIC/KEY, as in the telemetry."""

    def __init__(
        self, connection: Connection, inputs: Sequence[Topics], flags: Sequence[str]
    ) -> None:
        super().__init__()
        self._views = {x.input: GroupView(connection, x, flags, f"{x.input}/") for x in inputs}
        for view in self._views.values():
            view.streams = self.streams

    def visit(self, *, standing_by: bool) -> None:
        for view in self._views.values():
            view.visit(standing_by=standing_by)
        self.problem = next(filter(None, (view.problem for view in self._views.values())), None)

    def feedback_command(self, key: str) -> str | None:
        topic, _, key = key.partition("/")
        return self._views[topic].feedback_command(key)


def _compacted(log: Iterator[Pair]) -> list[bytes]:
    """The keys that no tombstone has followed."""
    is_live = {key: value is not None for key, value in log}
    return [key for key, lives in is_live.items() if key and lives]
