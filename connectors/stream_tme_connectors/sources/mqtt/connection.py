"""One connection to a broker, driven by the thread that uses it."""

import contextlib
import ssl
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from stream_tme_connectors.sources.address import Address
from stream_tme_connectors.sources.source import Down, Refused

VERSIONS = {"5": paho.MQTTv5, "3.1.1": paho.MQTTv311}

_KEEPALIVE_SECONDS = 20
_ANSWER_SECONDS = 15
_SESSION_SECONDS = 30 * 86400
_MOST_IN_FLIGHT = 1000
_OTHER_VERSION = 132
_NOT_LET_IN = (133, 134, 135, 138, 140)


class _MaybeOtherVersion(Down):
    pass


@dataclass
class Connection:
    client: paho.Client
    has_session: bool = False
    """Whether the broker had kept one."""

    def turn(self, seconds: float) -> None:
        """Send, and take in a packet if one comes in that time."""
        if (outcome := self.client.loop(seconds)) != paho.MQTT_ERR_SUCCESS:
            raise Down(paho.error_string(outcome))

    def until(self, is_done: Callable[[], object], seconds: float = _ANSWER_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while not is_done():
            if time.monotonic() > deadline:
                raise Down(f"the broker did not answer in {seconds:g} s")
            self.turn(0.1)


@dataclass(frozen=True)
class Broker:
    address: Address
    version: str | None = None
    """None for the latest that the broker speaks."""
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    @contextlib.contextmanager
    def connect(self, client_id: str, *, persistent: bool) -> Iterator[Connection]:
        """Messages are acknowledged by hand. Raises `Down`."""
        try:
            connection = self._open(client_id, self.version or "5", persistent)
        except _MaybeOtherVersion:
            if self.version:
                raise
            connection = self._open(client_id, "3.1.1", persistent)
        try:
            yield connection
        finally:
            _close(connection.client)

    def _open(self, client_id: str, version: str, persistent: bool) -> Connection:
        address, is_5 = self.address, version == "5"
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if is_5 else not persistent,
            protocol=VERSIONS[version],
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.username_pw_set(address.user, address.password)
        if self.tls is not None:
            client.tls_set_context(self.tls)
        session: dict[str, Any] = {}
        if is_5 and persistent:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_SECONDS
            properties.ReceiveMaximum = _MOST_IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        port = address.port or (1883 if self.tls is None else 8883)
        try:
            client.connect(address.host.strip("[]"), port, _KEEPALIVE_SECONDS, **session)
        except ssl.SSLCertVerificationError as error:
            raise Refused(f"its certificate is not trusted (--tls-ca): {error}") from error
        except OSError as error:
            raise Down(str(error)) from error
        try:
            return _admitted(client)
        except Down:
            _close(client)
            raise


def _admitted(client: paho.Client) -> Connection:
    answers: list[Any] = []
    client.on_connect = lambda _, __, flags, reason, ___: answers.extend([flags, reason])
    with contextlib.suppress(Down):
        Connection(client).until(lambda: answers)
    if not answers:
        raise _MaybeOtherVersion(
            "the broker hung up, or did not answer. Check the port, and whether it wants mqtts://"
            " or --tls-cert"
        )
    flags, reason = answers
    if reason.is_failure:
        kind = Refused if reason.value in _NOT_LET_IN else Down
        kind = _MaybeOtherVersion if reason.value == _OTHER_VERSION else kind
        advice = ". Check the user name and the password" * (kind is Refused)
        raise kind(f"the broker refused the connection: {reason}{advice}")
    return Connection(client, flags.session_present)


def _close(client: paho.Client) -> None:
    client.disconnect()
    if (socket := client.socket()) is not None:
        socket.close()
