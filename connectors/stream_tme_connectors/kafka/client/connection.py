"""How to reach the brokers."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.client import advice, internals
from stream_tme_connectors.logs import redact

CLIENTS = (KafkaConsumer, KafkaProducer, KafkaAdminClient)
GROUP_TIMEOUTS = ("session_timeout_ms", "max_poll_interval_ms")

_DEFAULTS = {
    "client_id": "stream-tme",
    "allow_auto_create_topics": False,
    "session_timeout_ms": 8_000,
    "heartbeat_interval_ms": 750,
    "transaction_timeout_ms": 30_000,
    "metrics_enabled": False,
    "metadata_max_age_ms": 10_000,
    "request_timeout_ms": 15_000,
    "reconnect_backoff_max_ms": 1_000,
    # Azure Event Hubs refuses requests over 1,046,528 bytes, and drops connections idle for 240 s.
    "max_request_size": 1_000_000,
    "connections_max_idle_ms": 180_000,
}
# It also wants a request timeout over 20 s, which elsewhere would only delay a failover.
_EVENT_HUBS = {"request_timeout_ms": 25_000}
_BOOTSTRAP_MS = (1_500, 6_000)
_PROBE_SECONDS = 6.0
_PROBES = 4


class Unreachable(UserError):
    """No broker answered. A service that has been running keeps trying."""


@dataclass(frozen=True)
class Connection:
    """`settings` are kafka-python's. Each client takes those that it knows, over its defaults."""

    bootstrap: str
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    secrets: tuple[str, ...] = field(default=(), repr=False)
    failures: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    """Why each address failed, until it answers again."""
    _answered_at: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def consumer(self, **defaults: Any) -> Any:
        guarantees = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
        }
        return self._open(KafkaConsumer, guarantees | defaults)

    def producer(self, **defaults: Any) -> Any:
        return self._open(KafkaProducer, defaults)

    def admin(self) -> Any:
        """Open this client first: it also tries the addresses that the brokers advertise."""
        admin, deadline = self._open(KafkaAdminClient, {}), time.monotonic() + _PROBE_SECONDS
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(admin.close)
            for attempt in itertools.count(1):
                with contextlib.suppress(errors.RetriableError):
                    admin.describe_topics([])
                    on_failure.pop_all()
                    return admin
                if attempt >= _PROBES and time.monotonic() > deadline:
                    break
                time.sleep(0.1)
        failed = "; ".join(f"{address}: {why}" for address, why in self.failures.copy().items())
        raise Unreachable(
            f"Kafka at {self.bootstrap} answers, but not at the addresses that it gives its "
            f"clients ({failed or 'cause unknown'}). Check the brokers' advertised.listeners"
        )

    def setting(self, name: str) -> Any:
        return self._over({"max_poll_interval_ms": 300_000})[name]

    def outlasting(self, seconds: float, *timeouts: str) -> "Connection":
        """The same, but these timeouts are at least so long."""
        longer = {name: max(self.setting(name), round(1000 * seconds)) for name in timeouts}
        return replace(self, settings={**self.settings, **longer})

    def hopeless(self, error: Exception) -> UserError | None:
        """What to tell the user about a failure that no retry will mend."""
        if cure := advice.for_permanent(error, self.settings):
            return UserError(f"Kafka at {self.bootstrap}: {cure} ({self.describe(error)})")
        return None

    def describe(self, error: BaseException) -> str:
        return redact(str(error) or type(error).__name__, self.secrets)

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn any failure of the client into a message."""
        try:
            yield
        except errors.KafkaError as error:
            other = UserError(f"Kafka at {self.bootstrap} failed: {self.describe(error)}")
            raise self.hopeless(error) or other from None

    def _over(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        provider = _EVENT_HUBS if ".servicebus." in self.bootstrap else {}
        return {**_DEFAULTS, **provider, **defaults, **self.settings}

    def _open(self, client: Any, defaults: Mapping[str, Any]) -> Any:
        """Addresses are tried in turn, from the last that answered.

        Given them all, the client would spend its whole timeout on one that is silent.
        """
        addresses = sorted(self.bootstrap.split(","), key=lambda x: -self._answered_at.get(x, 0))
        causes: list[Exception] = []
        for timeout_ms in _BOOTSTRAP_MS:
            config = self._over({"bootstrap_timeout_ms": timeout_ms, **defaults})
            found = []
            for address in addresses:
                outcomes: list[Exception | None] = []
                with contextlib.suppress(errors.KafkaTimeoutError):
                    return self._start(client, address, config, outcomes)
                found.append(_cause(outcomes))
                if verdict := self.hopeless(found[-1]):
                    raise verdict
            causes += found
            # A refusal will not change, but a slow network deserves more time.
            if not any(map(advice.is_timeout, found)):
                break
        cause = min(causes, key=advice.is_timeout)
        why = "no broker answered in time. Check --bootstrap and any firewall"
        if not advice.is_timeout(cause):
            why = advice.for_failed_connection(self.describe(cause), self.settings)
        raise Unreachable(f"cannot connect to Kafka at {self.bootstrap}: {why}")

    def _start(
        self, client: Any, address: str, config: Mapping[str, Any], outcomes: list[Exception | None]
    ) -> Any:
        def note(where: str, error: Exception | None) -> None:
            if started is None:
                outcomes.append(error)
            elif error is None:
                self.failures.pop(where, None)
            else:
                self.failures[where] = self.describe(error)

        started = None
        known = {name: value for name, value in config.items() if name in client.DEFAULT_CONFIG}
        try:
            started = internals.start(client, known | {"bootstrap_servers": [address]}, note)
        except (ValueError, TypeError) as error:
            raise errors.KafkaConfigurationError(error) from error
        self._answered_at[address] = time.monotonic()
        return started


def _cause(outcomes: list[Exception | None]) -> Exception:
    """The last attempt is cut short by the deadline, so its failure says least."""
    causes = [each for each in outcomes[:-1] if each is not None]
    if not causes and outcomes.count(None) > 1:
        return errors.KafkaConnectionError("the broker hung up")
    return min(causes, key=advice.is_timeout, default=errors.KafkaTimeoutError())
