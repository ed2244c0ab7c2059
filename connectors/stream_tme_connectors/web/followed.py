"""Learns all workers' streams from the committed output, while someone looks at the page."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from msgspec.structs import replace

from stream_tme.messages import Event, Trace
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.committed import CommittedOutput, Follower, Session
from stream_tme_connectors.snapshots.envelope import Entry
from stream_tme_connectors.web.group import Group

Kind = TypeVar("Kind", Event, Trace)

_REFRESH_SECONDS = 2.0
_LINGER_SECONDS = 60.0
_FIRST_READ_SECONDS = 3.0
_PIECES_OF_A_BACKLOG = 10


class FollowedGroup(Group):
    """It only reads, on a thread and connections of its own, so it cannot hold up a commit.

    Streams are named by their key, after `prefix`.
    """

    def __init__(self, output: CommittedOutput, flags: Sequence[str], prefix: str = "") -> None:
        super().__init__(flags)
        self._output, self._prefix = output, prefix
        self._events, self._pieces = output.follow("events", Event), output.follow("traces", Trace)
        self._offsets: dict[tuple[str, int], int] = {}
        self._thread: threading.Thread | None = None
        self._has_read = threading.Event()
        self._visited_at = 0.0
        self._standing_by = False

    def visit(self, *, standing_by: bool) -> None:
        self._visited_at, self._standing_by = time.monotonic(), standing_by
        if self._thread is None or not self._thread.is_alive():
            self.problem = "its output is still being read"
            self._has_read.clear()
            self._thread = threading.Thread(target=self._follow, name="group view", daemon=True)
            self._thread.start()
            self._has_read.wait(_FIRST_READ_SECONDS)

    @property
    def _is_watched(self) -> bool:
        return time.monotonic() - self._visited_at < _LINGER_SECONDS

    def _follow(self) -> None:
        with contextlib.closing(self._events), contextlib.closing(self._pieces):
            while self._is_watched:
                try:
                    with self._output.connect() as session:
                        self._keep_up(session)
                except UserError as error:
                    self._rest(str(error))

    def _keep_up(self, session: Session) -> None:
        while self._is_watched:
            started = time.thread_time()
            # The pieces are read first, so that none is of an incident that is not yet known.
            pieces = self._next_pieces()
            while events := self._polled(self._events):
                for event in events:
                    self.see_event(event)
            self.see_traces(pieces)
            self._list_streams(session)
            # After a long absence more pieces wait, but the stream needs the interpreter too.
            is_behind = len(pieces) > _PIECES_OF_A_BACKLOG
            self._rest(None, 2 * (time.thread_time() - started) if is_behind else _REFRESH_SECONDS)

    def _rest(self, problem: str | None, seconds: float = _REFRESH_SECONDS) -> None:
        self.problem = problem
        self._has_read.set()
        time.sleep(seconds)

    def _next_pieces(self) -> list[Trace]:
        """A deployment need not allow the topic of traces. All else is shown without it."""
        try:
            return self._polled(self._pieces)
        except UserError:
            return []

    def _polled(self, follower: Follower[Kind]) -> list[Kind]:
        return [replace(each, key=self._prefix + each.key) for each in follower.poll()]

    def _list_streams(self, session: Session) -> None:
        """Also those that have had no event."""
        topics = self._output.topics
        for key in self._new_keys(session, topics.claims):
            partition, _, stream = key.decode(errors="replace").partition("/")
            if partition.isdecimal():
                self.see_stream(self._prefix + stream)
        # A merged group makes no claims. Snapshots are large, so only an idle worker reads them.
        for key in self._new_keys(session, topics.state) if self._standing_by else ():
            if (entry := Entry.of_key(key)) and entry.kind == "stream":
                self.see_stream(self._prefix + entry.name)

    def _new_keys(self, session: Session, topic: str) -> Iterator[bytes]:
        """Of a compacted topic, those that no tombstone has followed."""
        layout = session.catalog.layout(topic)
        ends = session.catalog.ends(topic, range(layout.partitions if layout else 0))
        for partition, end in ends.items():
            if (start := self._offsets.get((topic, partition), 0)) != end:
                # A log that has shrunk was made again.
                records = session.log.scan(topic, partition, start * (start < end))
                is_live = {record.key: record.value is not None for _, record in records}
                self._offsets[topic, partition] = session.log.reached[topic, partition]
                yield from (key for key, lives in is_live.items() if key and lives)
