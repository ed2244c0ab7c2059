"""The output that a service has committed, for those who follow it: pages and notifications."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import msgspec

from stream_tme_connectors.service.backend import Catalog, Log, Place
from stream_tme_connectors.service.topics import Topics
from stream_tme_connectors.snapshots.envelope import Pair

Kind = TypeVar("Kind")

_BYTES_A_POLL = 4 * 2**20


class Session(NamedTuple):
    """Connections for one thread."""

    catalog: Catalog
    log: Log
    append: Callable[[Place, Pair], None]


class _Position(msgspec.Struct):
    """A named one is a record of the claims topic, under `position/name`."""

    since_ms: int = 0
    """When the name was first followed. What was committed earlier is skipped."""
    topic_id: str = ""
    offsets: dict[int, int] = {}


@dataclass
class Followers:
    """The named followers of one worker. They are active on the worker that has partition 0."""

    since_ms: dict[str, int] = field(default_factory=dict)
    term: object | None = None
    """It is another each time that they become active, and None in between."""

    def first_positions(self, log: Log, claims: Place) -> list[tuple[Place, Pair]]:
        """The records to commit before any output, so that no crash can hide that from them."""
        stored = _stored_positions(log, claims) if self.since_ms else {}
        return [
            (claims, (_key(name), msgspec.json.encode(_Position(since))))
            for name, since in list(self.since_ms.items())
            if _key(name) not in stored
        ]

    @contextlib.contextmanager
    def active(self, is_active: bool = True) -> Iterator[None]:
        self.term = object() if is_active else None
        try:
            yield
        finally:
            self.term = None


@dataclass
class CommittedOutput:
    name: str
    """What people know the input by."""
    topics: Topics
    connect: Callable[[], AbstractContextManager[Session]]
    """Its context turns the back end's failures into `UserError`."""
    followers: Followers = field(default_factory=Followers)

    def follow(self, kind: str, type: type[Kind], name: str | None = None) -> "Follower[Kind]":
        """From the start or, given a `name`, from the position that was stored under it."""
        if name is not None:
            self.followers.since_ms.setdefault(name, time.time_ns() // 10**6)
        return Follower(self, self.topics.output(kind), type, name)


class Follower(Generic[Kind]):
    """For one thread. A call that raises `UserError` has changed nothing, and may be made again."""

    def __init__(
        self, output: CommittedOutput, topic: str, type: type[Kind], name: str | None
    ) -> None:
        self._output, self._topic, self._name = output, topic, name
        self._claims = Place(output.topics.claims, 0)
        self._decode = msgspec.json.Decoder(type).decode
        self._connections = contextlib.ExitStack()
        self._session: Session | None = None
        self._position = self._stored = _Position()
        self._term: object | None = None

    def poll(self) -> list[Kind]:
        """Some of what is new, each stream in order. It does not wait for more."""
        term = self._output.followers.term
        if self._name is not None and term is None:
            return []
        with self._connected() as session:
            if self._name is not None and term is not self._term:
                self._resume(session.log, self._name)
                self._term = term
            messages, self._position = self._read(session)
            return messages

    def store(self) -> None:
        """All that `poll` has given is dealt with."""
        if self._name is not None and self._position != self._stored:
            with self._connected() as session:
                record = _key(self._name), msgspec.json.encode(self._position)
                session.append(self._claims, record)
                self._stored = self._position

    def close(self) -> None:
        self._session = None
        self._connections.close()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Session]:
        """A failure closes the connections, whose context explains it."""
        with self._connections.pop_all() as connections:
            session = self._session or connections.enter_context(self._output.connect())
            self._session = None
            yield session
            self._session, self._connections = session, connections.pop_all()

    def _resume(self, log: Log, name: str) -> None:
        """Another worker may have gone further. If none has, nothing need be given again."""
        stored = _Position(self._output.followers.since_ms[name])
        with contextlib.suppress(KeyError, msgspec.MsgspecError):
            value = _stored_positions(log, self._claims)[_key(name)]
            stored = msgspec.json.decode(value, type=_Position)
        if self._term is None or stored != self._stored:
            self._position = self._stored = stored

    def _read(self, session: Session) -> tuple[list[Kind], _Position]:
        topic, before = self._topic, self._position
        if (layout := session.catalog.layout(topic)) is None:
            return [], before
        offsets = dict(before.offsets) if layout.id == before.topic_id else {}
        ends = session.catalog.known_ends(topic, range(layout.partitions), settled=True)
        messages, room = [], _BYTES_A_POLL
        for partition, end in ends.items():
            if room <= 0 or end == (start := offsets.get(partition, 0)):
                continue
            # A log that has shrunk was made again.
            for offset, record in session.log.scan(topic, partition, start * (start < end)):
                offsets[partition] = offset + 1
                if (record.timestamp_ms or before.since_ms) >= before.since_ms:
                    # Another producer may have written anything.
                    with contextlib.suppress(msgspec.MsgspecError, UnicodeError):
                        messages.append(self._decode(record.value or b""))
                        room -= len(record.value or b"")
                if room <= 0:
                    break
            else:
                offsets[partition] = session.log.reached[topic, partition]
        return messages, _Position(before.since_ms, layout.id, offsets)


def _key(name: str) -> bytes:
    return f"position/{name}".encode()


def _stored_positions(log: Log, claims: Place) -> dict[bytes, bytes]:
    reached = log.reached.get(claims, 0)
    latest = {key: value for key, value in log.read(*claims) if key and key.startswith(_key(""))}
    # The claims go on from where they themselves have read to.
    log.reached[claims] = reached
    return {key: value for key, value in latest.items() if value}
