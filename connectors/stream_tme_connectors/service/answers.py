"""Operators' answers, from the feedback topic to their streams. New positions go the same way.

Whichever worker has the stream applies an answer. One commit holds its output, the journal's step
that fixes its place among the rows, and a receipt in the claims topic. An answer without a receipt
is still to be applied, wherever its stream has gone meanwhile.

A receipt is named after its answer's place: topic id, partition and offset. Where topics have no
ids, one that is made again has the same places, so the name also has the answer's fingerprint.
"""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

import msgspec

from stream_tme.messages import Answer, Event, Output
from stream_tme.rows.block import DEFAULT_KEY, Record
from stream_tme_connectors import logs
from stream_tme_connectors.service.backend import Catalog, Log
from stream_tme_connectors.service.group.claims import Claims

_RECEIPT_POLL_SECONDS = 0.2
# How far the clock that stamped an answer may be ahead of the one that stamped its receipt.
_CLOCK_SKEW_MS = 60_000


class Feedback(msgspec.Struct, omit_defaults=True):
    """A record of the feedback topic."""

    key: str
    incident: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    answer: Answer = msgspec.field(name="as")
    note: str | None = None


class Positions(msgspec.Struct):
    """The other kind of record: rows as in a file of positions."""

    key: str
    positions: list[dict[str, str | float | None]]


class _Either(msgspec.Struct):
    positions: msgspec.Raw = msgspec.Raw()


@dataclass
class Inbox:
    """The answers that have no receipt, by the name that it will have, oldest first."""

    topic: str
    catalog: Catalog
    log: Log
    claims: Claims
    denied: tuple[type[Exception], ...] = ()
    pending: dict[str, Feedback | Positions | Event] = field(default_factory=dict)
    """A record that is no answer stands as the event that says so."""
    _reached: dict[tuple[str, int], int] = field(default_factory=dict)
    _last: dict[int, tuple[int, str]] = field(default_factory=dict)
    """In a topic with no id, the offset and name of the last answer read from each partition."""
    _stamps: dict[str, int] = field(default_factory=dict)
    """The time of each pending answer that has a fingerprint."""
    _covered: dict[str, str] = field(default_factory=dict)
    """The answer that each receipt without a fingerprint has been found to be for."""
    _is_denied: bool = False

    def refresh(self) -> None:
        try:
            self._read()
        except self.denied:
            if not self._is_denied:
                logs.warning("no answers can be taken: grant Read on the topic", topic=self.topic)
            self._is_denied = True
        if self.pending:
            self.claims.refresh()
            self._match_older_receipts()
            for name in self.pending.keys() & {*self.claims.receipts, *self._covered.values()}:
                del self.pending[name]

    def _read(self) -> None:
        if (layout := self.catalog.layout(self.topic)) is None:
            return
        ends = self.catalog.known_ends(self.topic, range(layout.partitions), settled=True)
        for partition, end in ends.items():
            if not layout.id:
                self._read_without_id(partition)
            elif end > (start := self._reached.get((layout.id, partition), 0)):
                for offset, record in self.log.scan(self.topic, partition, start):
                    self.pending[receipt_of(layout.id, partition, offset, record)] = _decode(record)
                self._reached[layout.id, partition] = self.log.reached[self.topic, partition]

    def _read_without_id(self, partition: int) -> None:
        """The topic is the same one for as long as the last answer stays in its place."""

        def scan(start: int) -> dict[str, tuple[int, Record]]:
            found = self.log.scan(self.topic, partition, start)
            return {receipt_of("", partition, *each): each for each in found}

        start, last = self._last.get(partition, (0, ""))
        if (answers := scan(start)).pop(last, None) is None and start:
            answers = scan(0)
            del self._last[partition]
        for name, (offset, record) in answers.items():
            self.pending[name], self._stamps[name] = _decode(record), record.timestamp_ms or 0
            self._last[partition] = offset, name

    def _match_older_receipts(self) -> None:
        """Earlier releases named only the place. Such a receipt is for an answer from before it."""
        self._stamps = {name: at for name, at in self._stamps.items() if name in self.pending}
        matched = {_place(name) for name in self.claims.receipts if "#" in name}
        unmatched = self.claims.receipts.keys() - matched - self._covered.keys()
        if doubtful := [name for name in self._stamps if _place(name) in unmatched]:
            written = self._receipt_times()
            for name in doubtful:
                if self._stamps[name] <= written.get(_place(name), 0) + _CLOCK_SKEW_MS:
                    self._covered[_place(name)] = name

    def _receipt_times(self) -> dict[str, int]:
        reached = self.log.reached[self.claims.place]
        times = {
            key.removeprefix(b"receipt/").decode(errors="replace"): record.timestamp_ms or 0
            for _, record in self.log.scan(self.claims.place.topic, 0, 0)
            if (key := record.key or b"").startswith(b"receipt/")
        }
        # The claims go on from where they themselves have read to.
        self.log.reached[self.claims.place] = reached
        return times


def rejection(output: Output) -> str:
    """Why an answer changed nothing. Empty if it was applied."""
    return "".join(x.detail or "" for x in output.events if x.type == "feedback_rejected")


def await_receipt(claims: Claims, name: str, check: Callable[[], None]) -> str:
    """The `rejection`. It waits until `check` raises."""
    while name not in claims.receipts:
        check()
        time.sleep(_RECEIPT_POLL_SECONDS)
        claims.refresh()
    return claims.receipts[name]


def for_at_most(seconds: float) -> Callable[[], None]:
    """A check that raises `TimeoutError` from then on."""
    deadline = time.monotonic() + seconds

    def check() -> None:
        if time.monotonic() >= deadline:
            raise TimeoutError

    return check


def receipt_of(topic_id: str, partition: int, offset: int, answer: Record) -> str:
    place = f"{topic_id}/{partition}/{offset}"
    return place if topic_id else f"{place}#{answer.timestamp_ms}-{zlib.crc32(answer.value or b'')}"


def _place(receipt: str) -> str:
    return receipt.partition("#")[0]


def _decode(record: Record) -> Feedback | Positions | Event:
    try:
        if msgspec.json.decode(value := record.value or b"", type=_Either).positions:
            return msgspec.json.decode(value, type=Positions)
        return msgspec.json.decode(value, type=Feedback)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        why = f"{record.source} is no answer: {error}"
        return Event(DEFAULT_KEY, 0, None, "feedback_rejected", detail=why)
