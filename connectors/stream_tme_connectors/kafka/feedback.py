"""Operators' answers, from the feedback topic to their streams.

Whichever worker has the stream applies an answer. One commit holds its output, the journal's step
that fixes its place among the rows, and a receipt in the claims topic. An answer without a receipt
is still to be applied, wherever its stream has gone meanwhile.
"""

import contextlib
import time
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


class Feedback(msgspec.Struct):
    """A record of the feedback topic."""

    key: str
    incident: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    answer: Answer = msgspec.field(name="as")


@dataclass
class Inbox:
    """The answers that have no receipt, by the name that it will have, oldest first."""

    topic: str
    cluster: Cluster
    reader: Reader
    claims: Claims
    pending: dict[str, Feedback | Event] = field(default_factory=dict)
    """A record that is no answer stands as the event that says so."""
    _reached: dict[tuple[str, int], int] = field(default_factory=dict)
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
            for name in self.pending.keys() & self.claims.receipts.keys():
                del self.pending[name]

    def _read(self) -> None:
        if (layout := self.cluster.layout(self.topic)) is None:
            return
        ends = self.cluster.known_ends(self.topic, layout.replicas, settled=True)
        for partition, end in ends.items():
            if end > (start := self._reached.get((layout.id, partition), 0)):
                for offset, record in self.reader.scan(self.topic, partition, start):
                    self.pending[_receipt(layout.id, partition, offset)] = _decode(record)
                self._reached[layout.id, partition] = self.reader.reached[self.topic, partition]


def rejection(output: Output) -> str:
    """Why an answer changed nothing. Empty if it was applied."""
    return "".join(x.detail or "" for x in output.events if x.type == "feedback_rejected")


def send(connection: Connection, topics: Topics, feedback: Feedback, wait: float) -> str | None:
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
            offset = producer.send(topics.feedback, value, key, partition=0).get().offset
        name, deadline = _receipt(layout.id, 0, offset), time.monotonic() + wait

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


def _receipt(topic_id: str, partition: int, offset: int) -> str:
    return f"{topic_id}/{partition}/{offset}"


def _decode(record: Record) -> Feedback | Event:
    try:
        return msgspec.json.decode(record.value or b"", type=Feedback)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        why = f"{record.source} is no answer: {error}"
        return Event(DEFAULT_KEY, 0, None, "feedback_rejected", detail=why)
