"""Publishes the committed output to PREFIX/KIND/KEY, at least once."""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from stream_tme.messages import Event, Reject, Risk, Verdict
from stream_tme_connectors.service.committed import CommittedOutput
from stream_tme_connectors.sources.mqtt.connection import Broker, Connection
from stream_tme_connectors.sources.source import Down, Intake

_KINDS: dict[str, type[Any]] = {
    "events": Event,
    "verdicts": Verdict,
    "rejects": Reject,
    "risk": Risk,
}
_POLL_SECONDS = 0.25
_AT_ONCE = 200
_NOT_IN_A_TOPIC = re.compile(r"[+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufffe\uffff]|[^\0-\uffff]")


class MqttPublisher:
    """It gives no records, but is retried and watched as a source is."""

    def __init__(self, broker: Broker, prefix: str, output: CommittedOutput) -> None:
        self.name, self.place = f"{broker.address.origin}/{prefix}", "mqtt-publish"
        self._broker, self._prefix = broker, prefix
        self._followers = {
            kind: output.follow(kind, type, f"mqtt.{kind}") for kind, type in _KINDS.items()
        }
        self._unsent: dict[str, list[Any]] = {}

    def run(self, intake: Intake) -> None:
        with self._broker.connect(f"streamtmeout{intake.id[:11]}", persistent=False) as connection:
            while not intake.stop.is_set():
                is_busy = [self._publish_news(connection, kind, intake) for kind in _KINDS]
                intake.is_up()
                connection.turn(0 if any(is_busy) else _POLL_SECONDS)

    def _publish_news(self, connection: Connection, kind: str, intake: Intake) -> bool:
        follower = self._followers[kind]
        unsent = self._unsent[kind] = self._unsent.get(kind) or follower.poll()
        has_news = bool(unsent)
        while unsent and not intake.stop.is_set():
            self._publish(connection, kind, unsent[:_AT_ONCE])
            del unsent[:_AT_ONCE]
        if not unsent:
            follower.store()
        return has_news

    def _publish(self, connection: Connection, kind: str, messages: Sequence[Any]) -> None:
        client, answers = connection.client, list[Any]()
        client.on_publish = lambda _, __, ___, reason, ____: answers.append(reason)
        for message in messages:
            levels = [self._prefix, kind, *([_escaped(message.key)] if message.key else [])]
            client.publish("/".join(levels), msgspec.json.encode(message), qos=1)
        connection.until(lambda: len(answers) >= len(messages), 60)
        if refusal := next((each for each in answers if each.is_failure), None):
            raise Down(f"the broker refused a message: {refusal}")


def _escaped(key: str) -> str:
    return _NOT_IN_A_TOPIC.sub(lambda found: "".join(f"%{x:02X}" for x in found[0].encode()), key)
