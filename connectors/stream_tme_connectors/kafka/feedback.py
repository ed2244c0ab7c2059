"""Sends an answer, or new positions, to the feedback topic."""

import contextlib

import msgspec
from kafka import errors

from stream_tme.rows.block import Record
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.service.answers import Feedback as Feedback
from stream_tme_connectors.service.answers import Positions, await_receipt, for_at_most, receipt_of
from stream_tme_connectors.service.group.claims import Claims
from stream_tme_connectors.service.topics import Topics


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
        name = receipt_of(layout.id, 0, sent.offset, Record(value, key, sent.timestamp))
        check = for_at_most(wait)
        # The answer is safe by now, even if this user may not read the receipts.
        with (
            contextlib.suppress(TimeoutError, errors.KafkaError, UserError),
            contextlib.closing(Reader(connection, cluster, check=check)) as reader,
        ):
            return await_receipt(Claims(topics.claims, reader), name, check)
    return None
