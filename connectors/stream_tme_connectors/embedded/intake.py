"""Keeps a source running, and puts what it gives into the store."""

import threading
import time
from collections.abc import Mapping, Sequence

from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.embedded.log import StoreLog
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.sources.source import Down, Refused, Source
from stream_tme_connectors.telemetry import Telemetry

INPUT = Place(TOPICS.input, 0)

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 10.0
_REMINDER_SECONDS = 600.0
_ROOM_POLL_SECONDS = 0.05


class StoreIntake:
    def __init__(
        self, store: Store, source: Source, room: float, telemetry: Telemetry, stop: threading.Event
    ) -> None:
        """The source waits while over `room` bytes of input are unread."""
        self.id, self.stop = store.id, stop
        self._store, self._source, self._room, self._telemetry = store, source, room, telemetry
        self._prefix = f"source/{source.place}/"
        self._has_been_up = False
        self._complaint: tuple[str, float] | None = None
        self._retry_seconds = _FIRST_RETRY_SECONDS
        telemetry.source(source.name, False)

    def run(self) -> None:
        """Until it is to stop, or the input has ended. Raises `UserError`."""
        name = self._source.name
        while not self.stop.is_set():
            try:
                self._source.run(self)
                return
            except Down as error:
                if isinstance(error, Refused) and not self._has_been_up:
                    why = str(error)
                    raise UserError(why if why.startswith(name) else f"{name}: {why}") from None
                self._is_down(str(error))
            self.stop.wait(self._retry_seconds)
            self._retry_seconds = min(2 * self._retry_seconds, _LAST_RETRY_SECONDS)

    def cursors(self) -> dict[str, bytes]:
        return self._store.cursors(self._prefix)

    def add(self, records: Sequence[Record], cursors: Mapping[str, bytes | None]) -> None:
        self._store.append({INPUT: records}, {self._prefix + x: cursors[x] for x in cursors})
        if records:
            self._retry_seconds = _FIRST_RETRY_SECONDS

    def await_room(self) -> bool:
        while unread_bytes(self._store) > self._room and not self.stop.wait(_ROOM_POLL_SECONDS):
            pass
        return not self.stop.is_set()

    def is_up(self) -> None:
        if self._complaint or not self._has_been_up:
            logs.info("a source is up", source=self._source.name)
            self._telemetry.source(self._source.name, True)
        self._has_been_up, self._complaint = True, None

    def _is_down(self, why: str) -> None:
        self._telemetry.source(self._source.name, False)
        told, told_at = self._complaint or ("", 0.0)
        if why != told or time.monotonic() - told_at > _REMINDER_SECONDS:
            logs.warning("a source is down; trying again", source=self._source.name, cause=why)
            self._complaint = why, time.monotonic()


def unread_bytes(store: Store) -> int:
    committed = StoreLog(store).committed(*INPUT)
    return store.size(INPUT, committed.offset if committed else 0)
