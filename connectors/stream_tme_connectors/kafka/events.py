"""The messages that a service has published so far."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import TypeVar

import msgspec

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.client.reader import Reader

Kind = TypeVar("Kind")

_LONGEST_SILENCE_SECONDS = 90.0
"""Longer than the transaction of a crashed worker stays open."""


def read_all(connection: Connection, topic: str, kind: str, type: type[Kind]) -> Iterator[Kind]:
    """`topic` is the service's input. Raises `UserError`."""
    name, decode, heard = f"{topic}.{kind}", msgspec.json.Decoder(type).decode, time.monotonic()

    def check() -> None:
        if time.monotonic() - heard > _LONGEST_SILENCE_SECONDS:
            raise UserError(f"{name} cannot be read to its end; check the brokers")

    with connection.explained(), connection.admin() as admin:
        cluster = Cluster(admin)
        if (layout := cluster.layout(name)) is None:
            raise UserError(f"there is no topic {name}; give the --topic of `stream-tme serve`")
        with closing(Reader(connection, cluster, check=check)) as reader:
            for partition in range(layout.partitions):
                for _, record in reader.scan(name, partition, 0):
                    heard = time.monotonic()
                    try:
                        yield decode(record.value or b"")
                    except (msgspec.MsgspecError, UnicodeError) as error:
                        raise UserError(
                            f"{record.source} does not belong in {name}: {error}"
                        ) from error
