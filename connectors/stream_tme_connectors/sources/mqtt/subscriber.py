"""Takes messages at QoS 1 in a session that the broker keeps, and acknowledges what is on disk."""

import time
from typing import Any

import msgspec
from paho.mqtt.client import MQTTMessage

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.sources.mqtt.connection import Broker, Connection
from stream_tme_connectors.sources.mqtt.deliveries import Deliveries
from stream_tme_connectors.sources.mqtt.topics import Topics
from stream_tme_connectors.sources.source import Intake, Refused

_POLL_SECONDS = 0.25
_MOST_MESSAGES, _MOST_BYTES = 500, 2**22
"""Of one write."""


class MqttSource:
    def __init__(
        self, broker: Broker, topics: Topics, settings: Settings, results: str | None = None
    ) -> None:
        """Topics under `results` are the service's own, and are no input."""
        self.name, self.place = broker.address.origin, "mqtt"
        self._broker, self._topics, self._results = broker, topics, results and f"{results}/"
        self._locate = Pipeline(settings).locate

    def run(self, intake: Intake) -> None:
        cursors, arrived = intake.cursors(), list[MQTTMessage]()
        deliveries = Deliveries(cursors)
        before = msgspec.json.decode(cursors.get("filters", b"[]"), type=list[str])
        # A broker need take no id of over 23 letters and digits.
        with self._broker.connect(f"streamtme{intake.id[:14]}", persistent=True) as connection:
            connection.client.on_message = lambda _, __, message: arrived.append(message)
            if before and not connection.has_session:
                logs.error(
                    "the broker has not kept the session, so any messages since the last are lost",
                    source=self.name,
                    advice="turn on its persistence, and let sessions outlast an outage",
                )
            self._subscribe(connection, before)
            intake.add([], {"filters": msgspec.json.encode(self._topics.filters)})
            intake.is_up()
            # Each subscription brings the retained messages again.
            takes_retained = not before
            while intake.await_room():
                _gather(connection, arrived)
                news = [x for x in arrived if takes_retained or not x.retain]
                if records := self._records(news, deliveries):
                    intake.add(records, deliveries.take_changes())
                for message in arrived:
                    connection.client.ack(message.mid, message.qos)
                arrived.clear()

    def _subscribe(self, connection: Connection, before: list[str]) -> None:
        client, filters, granted = connection.client, self._topics.filters, list[Any]()
        client.on_subscribe = lambda _, __, ___, reasons, ____: granted.extend(reasons)
        client.subscribe([(each, 1) for each in filters])
        if dropped := [each for each in before if each not in filters]:
            client.unsubscribe(dropped)
        connection.until(lambda: granted)
        for topic, reason in zip(filters, granted, strict=False):
            if reason.is_failure:
                raise Refused(f"the broker refused a subscription to {topic!r}: {reason}")
            if reason.value == 0:
                logs.warning("the broker grants only QoS 0, so messages may be lost", topic=topic)

    def _records(self, messages: list[MQTTMessage], deliveries: Deliveries) -> list[Record]:
        records, now = [], time.time_ns() // 10**6
        for message in messages:
            if self._results and message.topic.startswith(self._results):
                continue
            topic, payload = message.topic, bytes(message.payload)
            record = self._topics.record(topic, payload, now)
            if message.qos:
                content = b"%b\0%b" % (topic.encode(), payload)
                # A broker that has restarted may not know that it sent the message before.
                if deliveries.repeats(message.mid, content) and (
                    message.dup or self._has_own_time(record)
                ):
                    continue
                deliveries.add(message.mid, content)
            records.append(record)
        return records

    def _has_own_time(self, record: Record) -> bool:
        return self._locate(Record(record.value))[1] is not None


def _gather(connection: Connection, arrived: list[MQTTMessage]) -> None:
    """Wait a little for a message, and take those that are right behind it."""
    count, size = len(arrived), 0
    connection.turn(0 if arrived else _POLL_SECONDS)
    while count < len(arrived) < _MOST_MESSAGES and size < _MOST_BYTES:
        count, size = len(arrived), size + len(arrived[-1].payload)
        connection.turn(0)
