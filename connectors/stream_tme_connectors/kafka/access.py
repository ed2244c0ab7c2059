"""From what a user says about addresses, TLS, SASL and the client, to a connection."""

import contextlib
import difflib
import ipaddress
import os
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec

from stream_tme.settings import SettingsError
from stream_tme_connectors.kafka.client import tokens
from stream_tme_connectors.kafka.client.connection import CLIENTS, Connection

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(\.[\w-]{1,63})*\.?):(?P<port>\d{1,5})")
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
_EXTENSION = re.compile(r"([A-Za-z]+)=([ -~]+)")
_RESERVED = {
    "the --tls flags set it": ("ssl_", "security_protocol"),
    "the --sasl flags set it": ("sasl_plain_", "sasl_oauth_"),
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
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_extension: Sequence[str] = ()
    aws_region: str | None = None
    client: Sequence[str] = ()

    def connection(self, bootstrap: str) -> Connection:
        settings = dict(map(_client_setting, self.client)) | self._sasl(bootstrap)
        # Amazon offers IAM over TLS alone.
        if encrypted := self.has_tls or self._mechanism == "AWS-MSK-IAM":
            settings["ssl_context"] = self.tls_context(settings.get("ssl_check_hostname", True))
        sasl = "SASL_" if "sasl_mechanism" in settings else ""
        settings["security_protocol"] = sasl + ("SSL" if encrypted else "PLAINTEXT")
        proxy = re.search(r"://[^:/]*:(.+)@", str(settings.get("proxy_url")))
        secrets = filter(None, [self.sasl_password, self.tls_key_password, proxy and proxy[1]])
        return Connection(_addresses(bootstrap), settings, tuple(secrets))

    @property
    def has_tls(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_cert or self.tls_key)

    @property
    def _mechanism(self) -> str:
        return (self.sasl_mechanism or "").upper()

    def _sasl(self, bootstrap: str) -> dict[str, Any]:
        oauth = self.oauth_token_url or self.oauth_scope or self.oauth_extension
        if oauth and self._mechanism != "OAUTHBEARER":
            raise SettingsError("the --oauth flags also need --sasl-mechanism oauthbearer")
        if self._mechanism == "AWS-MSK-IAM":
            return _by_token(tokens.Tokens(tokens.msk_iam(self._region(bootstrap))))
        needed = {
            "--sasl-mechanism": self.sasl_mechanism,
            "--sasl-username": self.sasl_username,
            "a password, in STREAM_TME_SASL_PASSWORD or --sasl-password-file": self.sasl_password,
        }
        if not any(needed.values()):
            return {}
        if absent := [name for name, value in needed.items() if not value]:
            raise SettingsError(f"SASL also needs {' and '.join(absent)}")
        if self._mechanism == "OAUTHBEARER":
            return _by_token(self._oauth())
        return {
            "sasl_mechanism": self._mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
        }

    def _oauth(self) -> tokens.Tokens:
        if not _is_private_url(url := self.oauth_token_url or ""):
            raise SettingsError(
                "OAUTHBEARER needs --oauth-token-url, with https:// unless it is on this machine, "
                "and with no password in it"
            )
        extensions = [_EXTENSION.fullmatch(each) for each in self.oauth_extension]
        if not all(extensions):
            raise SettingsError("--oauth-extension must be NAME=VALUE, with a name of letters")
        context = ssl.create_default_context()
        if self.tls_ca is not None:
            # A file that is no certificate is reported with the broker's context.
            with contextlib.suppress(OSError):
                context.load_verify_locations(self.tls_ca)
        client, secret = str(self.sasl_username), str(self.sasl_password)
        source = tokens.client_credentials(url, client, secret, self.oauth_scope, context)
        return tokens.Tokens(source, {each[1]: each[2] for each in extensions if each})

    def _region(self, bootstrap: str) -> str:
        in_name = _MSK_REGION.search(bootstrap)
        usual = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        if not (region := self.aws_region or (in_name[1] if in_name else usual)):
            raise SettingsError("--sasl-mechanism aws-msk-iam also needs --aws-region")
        return region

    def tls_context(self, check_hostname: bool = True) -> ssl.SSLContext:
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


def _by_token(provider: tokens.Tokens) -> dict[str, Any]:
    return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}


def _is_private_url(url: str) -> bool:
    """Whether a secret sent there is safe from the network."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or "@" in parts.netloc or parts.port == 0:
            return False
        return parts.scheme == "https" or (
            parts.scheme == "http"
            and (parts.hostname == "localhost" or ipaddress.ip_address(parts.hostname).is_loopback)
        )
    except ValueError:
        return False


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
