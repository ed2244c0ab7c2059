"""Tokens for SASL OAUTHBEARER: from an OAuth 2 server, or signed for Amazon MSK."""

import base64
import contextlib
import http.client
import math
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote_plus, urlencode

import msgspec
from kafka import errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from stream_tme.settings import SettingsError
from stream_tme_connectors import logs

Source = Callable[[], tuple[str, float]]
"""Gets a token, and the seconds that it lasts."""

# The client asks on the thread that sends heartbeats, so this is well within a session.
_TIMEOUT_SECONDS = 4.0
_RETRY_SECONDS = 5.0
# The client signs in again after 85% of a session, and must get a new token then.
_RENEW_AFTER = 0.75
_LARGEST_ANSWER = 2**20
_ROLE_SESSION = "stream-tme"


class TokenUnavailable(errors.KafkaConnectionError):  # type: ignore[misc]
    """No token for now. To the client it is a connection that failed, and is tried again."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token for all clients, renewed early. While that fails, the old one serves its time."""

    def __init__(self, source: Source, extensions: Mapping[str, str] | None = None) -> None:
        self._source, self._extensions = source, dict(extensions or {})
        self._lock = threading.Lock()
        self._token, self._failure = "", errors.KafkaError()
        self._renew_at = self._expires_at = 0.0

    def token(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                self._renew(now)
            if time.monotonic() >= self._expires_at:
                raise type(self._failure)(*self._failure.args)
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _renew(self, now: float) -> None:
        try:
            self._token, seconds = self._source()
        except errors.KafkaError as error:
            self._failure, self._renew_at = error, time.monotonic() + _RETRY_SECONDS
            logs.warning("no new token for signing in to Kafka", cause=str(error))
        else:
            self._failure = TokenUnavailable("the token expired as it was issued")
            self._renew_at, self._expires_at = now + _RENEW_AFTER * seconds, now + seconds


class _Answer(msgspec.Struct):
    """Servers fill the fields that do not apply with null, or with nothing of another type."""

    access_token: str | None = None
    expires_in: Any = None
    error: Any = None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the secret to another address."""

    def redirect_request(self, *arguments: Any) -> None:
        return None


def client_credentials(
    url: str, client: str, secret: str, scope: str | None, context: ssl.SSLContext
) -> Source:
    """OAuth 2's grant of that name."""
    basic = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
    form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {}))
    headers = {"Authorization": f"Basic {basic}", "Accept": "application/json"}
    handlers = [_NoRedirects(), urllib.request.HTTPSHandler(context=context)]
    if url.startswith("http:"):
        handlers.append(urllib.request.ProxyHandler({}))
    opener = urllib.request.build_opener(*handlers)

    def fetch() -> tuple[str, float]:
        request = urllib.request.Request(url, form.encode(), headers)
        try:
            try:
                response = opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                status, answer = response.status, _parse(response.read(_LARGEST_ANSWER))
        except (OSError, http.client.HTTPException) as error:
            raise TokenUnavailable(f"--oauth-token-url does not answer ({error})") from None
        if status == 200 and answer.access_token:
            return answer.access_token, _lifetime(answer.access_token, answer.expires_in)
        why = f"--oauth-token-url gave no token (HTTP {status} {str(answer.error or '')[:80]})"
        if status in (400, 401, 403):
            raise errors.SaslAuthenticationFailedError(why)
        raise TokenUnavailable(why)

    return fetch


def _parse(body: bytes) -> _Answer:
    try:
        return msgspec.json.decode(body, type=_Answer)
    except (msgspec.MsgspecError, UnicodeError):
        return _Answer()


def _lifetime(token: str, stated: Any) -> float:
    """As stated, or else what a JSON Web Token says of itself. Any other is kept for a minute."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if 0 < float(stated) < math.inf:
            return float(stated)
    try:
        claims = msgspec.json.decode(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return float(claims["exp"]) - time.time()
    except (LookupError, TypeError, ValueError, msgspec.MsgspecError):
        return 60.0


def msk_iam(region: str) -> Source:
    """Signed with the credentials that any AWS program would find."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore.credentials import CredentialProvider  # type: ignore[import-untyped]
        from botocore.session import Session  # type: ignore[import-untyped]
    except ImportError:
        raise SettingsError(
            "--sasl-mechanism aws-msk-iam needs the msk extra: pip install '.[msk]'"
        ) from None

    class Credentials(CredentialProvider):  # type: ignore[misc]
        def load(self) -> Any:
            # A role's session is part of the principal, and by default is named after the time.
            profiles = (session := Session()).full_config["profiles"]
            profiles.setdefault("default", {})
            for profile in profiles.values():
                profile.setdefault("role_session_name", _ROLE_SESSION)
            return session.get_credentials()

    def sign() -> tuple[str, float]:
        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token_from_credentials_provider(
                region, Credentials()
            )
        except Exception as error:
            # Finding no credentials, the signer fails on None.
            why = "none were found" if isinstance(error, AttributeError) else error
            raise TokenUnavailable(f"no AWS credentials to sign in with: {why}") from None
        return token, expires_ms / 1000 - time.time()

    return sign
