"""How to reach the brokers, and what to tell the user when that fails."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.logs import redact

CLIENTS = (KafkaConsumer, KafkaProducer, KafkaAdminClient)
TIMEOUTS = ("session_timeout_ms", "max_poll_interval_ms")

_DEFAULTS = {
    "client_id": "stream-tme",
    "allow_auto_create_topics": False,
    "session_timeout_ms": 8_000,
    "heartbeat_interval_ms": 750,
    "metrics_enabled": False,
    "metadata_max_age_ms": 30_000,
    "request_timeout_ms": 15_000,
    "bootstrap_timeout_ms": 6_000,
    "reconnect_backoff_max_ms": 1_000,
}
_FIRST_TRY_MS = 1_500
_ADVICE: dict[type[Exception], str] = {
    errors.SaslAuthenticationFailedError: "the broker refused the user name or password",
    errors.UnsupportedSaslMechanismError: "the broker does not offer this --sasl-mechanism",
    errors.IllegalSaslStateError: "the broker does not use SASL on this port",
    errors.AuthorizationError: "a permission is missing; the manual's service page lists them",
    errors.UnsupportedVersionError: (
        "the broker lacks a request that is needed; if it has no transactions, "
        "use --guarantee at-least-once"
    ),
    errors.InconsistentGroupProtocolError: "another program uses this group; choose a new --group",
    errors.InvalidSessionTimeoutError: "give one that it accepts: --client session_timeout_ms=N",
    errors.InvalidTransactionTimeoutError: "lower it with --client transaction_timeout_ms=N",
    errors.MessageSizeTooLargeError: "a record is larger than its topic's max.message.bytes",
    errors.KafkaConfigurationError: "check the --client settings",
}


class Unreachable(UserError):
    """No broker answered. A service that has been running keeps trying."""


@dataclass(frozen=True)
class Connection:
    """`settings` are kafka-python's. Each client takes those that it knows, over its defaults."""

    bootstrap: str
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    secrets: tuple[str, ...] = field(default=(), repr=False)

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
        """Open this client first: if it cannot connect, it raises `UserError` with the cause."""
        with _connection_failures() as failures:
            for defaults in ({"bootstrap_timeout_ms": _FIRST_TRY_MS}, {}):
                with contextlib.suppress(errors.KafkaTimeoutError):
                    return self._open(KafkaAdminClient, defaults)
                # A refusal that is repeated will not change, but a slow network deserves more time.
                if len(failures) > 1 and "timed out" not in str(failures[:-1]).lower():
                    break
        for failure in failures:
            if verdict := self.hopeless(failure):
                raise verdict
        cause = min(failures, key=lambda each: "timed out" in str(each).lower(), default=None)
        raise Unreachable(f"cannot connect to Kafka at {self.bootstrap}: {self._diagnose(cause)}")

    def outlasting(self, seconds: float) -> "Connection":
        """The same, but the group waits at least this long for a worker."""
        known = KafkaConsumer.DEFAULT_CONFIG | _DEFAULTS | dict(self.settings)
        longer = {name: max(known[name], round(1000 * seconds)) for name in TIMEOUTS}
        return replace(self, settings={**self.settings, **longer})

    def hopeless(self, error: Exception) -> UserError | None:
        """What to tell the user about a failure that no retry will mend."""
        for kind, advice in _ADVICE.items():
            if isinstance(error, kind):
                return UserError(f"Kafka at {self.bootstrap}: {advice} ({self.describe(error)})")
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

    def _diagnose(self, cause: Exception | None) -> str:
        if cause is None or "timed out" in str(cause).lower():
            return "no broker answered in time. Check --bootstrap and any firewall"
        text = self.describe(cause).removeprefix("KafkaConnectionError: ")
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"its certificate is not trusted; check --tls-ca and the host name ({text})"
        if any(word in text.lower() for word in ("refused", "dns", "resol", "unreachable")):
            return f"{text}. Check --bootstrap, and that the broker is running"
        if "sasl_mechanism" in self.settings and "SSL" not in text:
            # A broker that refuses a password may hang up before its answer is read.
            return f"{text}. It may have refused the user name or password, or need --tls"
        if "ssl_context" in self.settings:
            return (
                f"{text}. Check that this port speaks TLS, and whether it needs --tls-cert or SASL"
            )
        return f"{text}. Check that this is a Kafka port, and whether it needs --tls or SASL"

    def _open(self, client: Any, defaults: Mapping[str, Any]) -> Any:
        networks = []

        def network(**settings: Any) -> Any:
            networks.append(KafkaNetClient(**settings))
            return networks[-1]

        offered = {**_DEFAULTS, **defaults, **self.settings}
        known = {name: value for name, value in offered.items() if name in client.DEFAULT_CONFIG}
        try:
            return client(
                bootstrap_servers=self.bootstrap.split(","), kafka_client=network, **known
            )
        except Exception as error:
            # A client that fails to start leaves its thread and sockets behind.
            for each in networks:
                each.close()
            if isinstance(error, ValueError | TypeError):
                raise errors.KafkaConfigurationError(error) from error
            raise


@contextlib.contextmanager
def _connection_failures() -> Iterator[list[Exception]]:
    """kafka-python reports only that time ran out. The causes go to its log."""
    failures: list[Exception] = []

    def collect(record: logging.LogRecord) -> bool:
        text = str(record.msg)
        if text.startswith("Bootstrap connection") and isinstance(record.args, tuple):
            failures.extend(each for each in record.args if isinstance(each, Exception))
        elif text.startswith("Bootstrap attempt"):
            failures.append(errors.KafkaConnectionError("the broker hung up"))
        return True

    logger = logging.getLogger("kafka.net.manager")
    logger.addFilter(collect)
    try:
        yield failures
    finally:
        logger.removeFilter(collect)
