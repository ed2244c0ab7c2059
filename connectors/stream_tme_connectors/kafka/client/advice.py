"""What the client's errors mean, and what the user can do about them."""

import re
from collections.abc import Mapping
from typing import Any

from kafka import errors

_OLD_BROKER = (
    "the broker lacks a request that is needed; if it has no transactions, "
    "use --guarantee at-least-once"
)
_CODEC = "the compression is not supported; check the topic's and --client compression_type"
_PERMANENT: dict[type[Exception], str] = {
    errors.SaslAuthenticationFailedError: "the broker refused the user name or password",
    errors.UnsupportedSaslMechanismError: "the broker does not offer this --sasl-mechanism",
    errors.IllegalSaslStateError: "the broker does not use SASL on this port",
    errors.AuthorizationError: "a permission is missing; the manual's service page lists them",
    errors.UnsupportedVersionError: _OLD_BROKER,
    errors.IncompatibleBrokerVersion: _OLD_BROKER,
    errors.UnsupportedForMessageFormatError: _OLD_BROKER,
    errors.InconsistentGroupProtocolError: "another program uses this group; choose a new --group",
    errors.InvalidGroupIdError: "choose another --group",
    errors.GroupMaxSizeReachedError: "the group is full; run fewer workers",
    errors.FencedInstanceIdError: "give each worker its own --client group_instance_id",
    errors.InvalidSessionTimeoutError: "give one that it accepts: --client session_timeout_ms=N",
    errors.InvalidTransactionTimeoutError: (
        "raise its transaction.max.timeout.ms, or lower --client transaction_timeout_ms=N"
    ),
    errors.MessageSizeTooLargeError: "a record is larger than its topic's max.message.bytes",
    errors.InvalidRecordError: (
        "a topic refuses the records; an output topic must not be compacted, or check a schema"
    ),
    errors.InvalidTimestampError: "this machine's clock is too far from the broker's; set it",
    errors.InvalidTopicError: "a topic's name is not allowed; choose another --topic or --group",
    errors.PolicyViolationError: "the cluster's policy forbids this; ask its administrator",
    errors.UnsupportedCodecError: _CODEC,
    errors.UnsupportedCompressionTypeError: _CODEC,
    errors.KafkaConfigurationError: "check the --client settings",
}


def for_permanent(error: Exception, settings: Mapping[str, Any]) -> str | None:
    """None if a retry may help. The client often keeps only the name of an error that it wraps."""
    named = (getattr(errors, name, None) for name in re.findall(r"\b[A-Z]\w+", repr(error)))
    for kind in [type(error), *(each for each in named if isinstance(each, type))]:
        if kind is errors.SaslAuthenticationFailedError and "sasl_oauth_token_provider" in settings:
            return "the sign-in by token failed; check the credentials, and what they may do"
        for permanent, advice in _PERMANENT.items():
            if issubclass(kind, permanent):
                return advice
    return None


def is_timeout(error: Exception) -> bool:
    return isinstance(error, errors.KafkaTimeoutError) or "timed out" in str(error).lower()


def for_failed_connection(cause: str, settings: Mapping[str, Any]) -> str:
    cause = cause.removeprefix("KafkaConnectionError: ")
    if cause.startswith("TokenUnavailable"):
        return cause.removeprefix("TokenUnavailable: ")
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return f"its certificate is not trusted; check --tls-ca and the host name ({cause})"
    if any(word in cause.lower() for word in ("refused", "dns", "resol", "unreachable")):
        return f"{cause}. Check --bootstrap, and that the broker is running"
    if "sasl_mechanism" in settings and "SSL" not in cause:
        # Some brokers refuse a password by hanging up.
        return f"{cause}. It may have refused the user name or password, or need --tls"
    if "ssl_context" in settings:
        return f"{cause}. Check that this port speaks TLS, and whether it needs --tls-cert or SASL"
    return f"{cause}. Check that this is a Kafka port, and whether it needs --tls or SASL"
