"""Operators' answers, from the feedback topic to their streams. New positions go the same way.

Whichever worker has the stream applies an answer. One commit holds its output, the journal's step
that fixes its place among the rows, and a receipt in the claims topic. An answer without a receipt
is still to be applied, wherever its stream has gone meanwhile.

A receipt is named after its answer's place: topic id, partition and offset. Where topics have no
ids, one that is made again has the same places, so the name also has the answer's fingerprint.
"""

import contextlib
import time
import zlib
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
from kafka import errors

from stream_tme.messages import Answer, Event, Output
from stream_tme.rows.block import DEFAULT_KEY, Record
from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.claims import Claims
from stream_tme_connectors.kafka.topics import Topics

_RECEIPT_POLL_SECONDS = 0.2
# How far the clock that stamped an answer may be ahead of the one that stamped its receipt.
_CLOCK_SKEW_MS = 60_000


class Feedback(msgspec.Struct):
    """A record of the feedback topic."""

    key: str
    incident: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    answer: Answer = msgspec.field(name="as")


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
    cluster: Cluster
    reader: Reader
    claims: Claims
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
        except errors.AuthorizationError:
            if not self._is_denied:
                logs.warning("no answers can be taken: grant Read on the topic", topic=self.topic)
            self._is_denied = True
        if self.pending:
            self.claims.refresh()
            self._match_older_receipts()
            for name in self.pending.keys() & {*self.claims.receipts, *self._covered.values()}:
                del self.pending[name]

    def _read(self) -> None:
        if (layout := self.cluster.layout(self.topic)) is None:
            return
        ends = self.cluster.known_ends(self.topic, layout.replicas, settled=True)
        for partition, end in ends.items():
            if not layout.id:
                self._read_without_id(partition)
            elif end > (start := self._reached.get((layout.id, partition), 0)):
                for offset, record in self.reader.scan(self.topic, partition, start):
                    self.pending[_receipt(layout.id, partition, offset, record)] = _decode(record)
                self._reached[layout.id, partition] = self.reader.reached[self.topic, partition]

    def _read_without_id(self, partition: int) -> None:
        """The topic is the same one for as long as the last answer stays in its place."""

        def scan(start: int) -> dict[str, tuple[int, Record]]:
            found = self.reader.scan(self.topic, partition, start)
            return {_receipt("", partition, *each): each for each in found}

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
        reached = self.reader.reached[self.claims.place]
        times = {
            key.removeprefix(b"receipt/").decode(errors="replace"): record.timestamp_ms or 0
            for _, record in self.reader.scan(self.claims.place.topic, 0, 0)
            if (key := record.key or b"").startswith(b"receipt/")
        }
        # The claims go on from where they themselves have read to.
        self.reader.reached[self.claims.place] = reached
        return times


def rejection(output: Output) -> str:
    """Why an answer changed nothing. Empty if it was applied."""
    return "".join(x.detail or "" for x in output.events if x.type == "feedback_rejected")


def send(
    connection: Connection, topics: Topics, feedback: Feedback | Positions, wait: float
) -> str | None:
    """The `rejection`, or None if no receipt was seen in time. Raises `UserError`."""
    with connection.explained(), connection.admin() as admin:
        cluster = Cluster(admin)
        if (layout := cluster.layout(topics.feedback)) is None:
            raise UserError(
                f"there is no topic {topics.feedback}; "
                "give the --topic and --group of `stream-tme serve`"
            )
        with connection.producer() as producer:
            value, key = msgspec.json.encode(feedback), feedback.key.encode()
            sent = producer.send(topics.feedback, value, key, partition=0).get()
        name = _receipt(layout.id, 0, sent.offset, Record(value, key, sent.timestamp))
        deadline = time.monotonic() + wait

        def check() -> None:
            if time.monotonic() >= deadline:
                raise TimeoutError

        # The answer is safe by now, even if this user may not read the receipts.
        with (
            contextlib.suppress(TimeoutError, errors.KafkaError, UserError),
            contextlib.closing(Reader(connection, cluster, check=check)) as reader,
        ):
            claims = Claims(topics.claims, reader)
            while name not in claims.receipts:
                check()
                time.sleep(_RECEIPT_POLL_SECONDS)
                claims.refresh()
            return claims.receipts[name]
    return None


def _receipt(topic_id: str, partition: int, offset: int, answer: Record) -> str:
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
