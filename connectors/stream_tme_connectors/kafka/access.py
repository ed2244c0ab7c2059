"""From what a user says about addresses, TLS, SASL and the client, to a connection."""

import difflib
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from stream_tme.settings import SettingsError
from stream_tme_connectors.kafka.client.connection import CLIENTS, Connection

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(\.[\w-]{1,63})*\.?):(?P<port>\d{1,5})")
_RESERVED = {
    "the --tls flags set it": ("ssl_", "security_protocol"),
    "the --sasl flags set it": ("sasl_plain_",),
    "--bootstrap sets it": ("bootstrap_servers",),
    "--group sets it": ("group_id",),
    "--start sets it": ("auto_offset_reset",),
    "the guarantees depend on it": (
        "acks",
        "enable_auto_commit",
        "isolation_level",
        "kafka_client",
        "key_",
        "max_in_flight",
        "partition_assignment_strategy",
        "partitioner",
        "transactional_id",
        "value_",
    ),
}


@dataclass(frozen=True)
class Access:
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    client: Sequence[str] = ()

    def connection(self, bootstrap: str) -> Connection:
        settings = dict(map(_client_setting, self.client)) | self._sasl()
        encrypted = bool(self.tls or self.tls_ca or self.tls_cert or self.tls_key)
        if encrypted:
            settings["ssl_context"] = self._tls_context(settings.get("ssl_check_hostname", True))
        sasl = "SASL_" if "sasl_mechanism" in settings else ""
        settings["security_protocol"] = sasl + ("SSL" if encrypted else "PLAINTEXT")
        proxy = re.search(r"://[^:/]*:(.+)@", str(settings.get("proxy_url")))
        secrets = filter(None, [self.sasl_password, self.tls_key_password, proxy and proxy[1]])
        return Connection(_addresses(bootstrap), settings, tuple(secrets))

    def _sasl(self) -> dict[str, Any]:
        needed = {
            "--sasl-mechanism": self.sasl_mechanism,
            "--sasl-username": self.sasl_username,
            "a password, in STREAM_TME_SASL_PASSWORD or --sasl-password-file": self.sasl_password,
        }
        if not any(needed.values()):
            return {}
        if absent := [name for name, value in needed.items() if not value]:
            raise SettingsError(f"SASL also needs {' and '.join(absent)}")
        return {
            "sasl_mechanism": str(self.sasl_mechanism).upper(),
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
        }

    def _tls_context(self, check_hostname: bool) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except OSError as error:
            raise SettingsError(f"--tls-ca: no PEM certificate in {self.tls_ca}: {error}") from None
        context.check_hostname = check_hostname
        if self.tls_cert is not None:
            try:
                # Given no password at all, OpenSSL would ask for one at the terminal.
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
            except OSError as error:
                raise SettingsError(
                    "--tls-cert and --tls-key are not a PEM certificate and its key, "
                    f"or the key's password is wrong: {error}"
                ) from None
        elif self.tls_key is not None:
            raise SettingsError("--tls-key also needs --tls-cert")
        return context


def _addresses(bootstrap: str) -> str:
    addresses = [each.strip() for each in bootstrap.split(",")]
    for address in addresses:
        match = _ADDRESS.fullmatch(address)
        if match is None or not 0 < int(match["port"]) < 2**16:
            # An address with an @ may hold a password.
            shown = "" if "@" in address else f", not {address!r}"
            raise SettingsError(f"bootstrap (--bootstrap) must be HOST:PORT{shown}")
    return ",".join(addresses)


def _client_setting(assignment: str) -> tuple[str, Any]:
    """The messages never repeat a value, which may be a secret."""
    name, equals, text = assignment.partition("=")
    if not equals:
        raise SettingsError("--client must be NAME=VALUE")
    name = name.strip().replace(".", "_").replace("-", "_")
    known = {name: value for client in CLIENTS for name, value in client.DEFAULT_CONFIG.items()}
    if name not in known:
        hints = [f"; did you mean {near}?" for near in difflib.get_close_matches(name, known, 1)]
        raise SettingsError(f"--client: kafka-python has no setting {name!r}{''.join(hints)}")
    for reason, prefixes in _RESERVED.items():
        if name.startswith(prefixes) and name != "ssl_check_hostname":
            raise SettingsError(f"--client cannot set {name}: {reason}")
    if isinstance(known[name], bool):
        kind: Any = bool
    elif isinstance(known[name], int | float) or name.endswith("_bytes"):
        kind = int
    else:
        return name, text
    try:
        return name, msgspec.convert(text.strip().lower(), kind, strict=False)
    except msgspec.ValidationError:
        expected = "true or false" if kind is bool else "a whole number"
        raise SettingsError(f"--client: {name} must be {expected}") from None
