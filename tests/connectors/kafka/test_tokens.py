"""Tokens from an OAuth 2 server and from Amazon's STS, both of which are mocks on loopback."""

import os
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

import pytest

from stream_tme_connectors.kafka.client import tokens
from tests.support.token_server import SECRET, token_server

ROLE = "arn:aws:iam::123456789012:role/pumps"
KEYS = "aws_access_key_id = MADEUPKEY\naws_secret_access_key = made-up-secret"
CREDENTIALS = (
    "<Credentials><AccessKeyId>MADEUPROLEKEY</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
    "<SessionToken>t</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration></Credentials>"
)


def test_only_the_token_is_needed_in_an_answer():
    optional = ["error", "error_description", "expires_in", "refresh_token", "scope", "token_type"]
    with token_server(seconds=600) as server:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        fetch = tokens.client_credentials(server.url, "ann", SECRET, "kafka", context)
        for nothing in (None, "", False, {}, [], 0, -1, "never", "nan"):
            server.extra = dict.fromkeys(optional, nothing)
            assert fetch() == (server.issued[-1], pytest.approx(600, abs=30))
        server.extra = {"error": None, "expires_in": "90"}
        assert fetch()[1] == 90
        server.extra = {"access_token": None, "expires_in": None, "error": "slow_down"}
        with pytest.raises(tokens.TokenUnavailable, match="HTTP 200 slow_down"):
            fetch()


class _Sts(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.sessions.append(form["RoleSessionName"])
        self.send_response(200)
        self.end_headers()
        result = f"{form['Action']}Result"
        self.wfile.write(f"<Response><{result}>{CREDENTIALS}</{result}></Response>".encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def sts(monkeypatch, tmp_path):
    """The credentials are made up, and no others are looked for."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "token").write_text("made-up")
    with HTTPServer(("127.0.0.1", 0), _Sts) as server:
        server.sessions = []
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL_STS": f"http://127.0.0.1:{server.server_port}",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_CONFIG_FILE": "config",
            "AWS_SHARED_CREDENTIALS_FILE": "none",
            "BOTO_CONFIG": "none",
            "no_proxy": "127.0.0.1",
        }.items():
            monkeypatch.setenv(name, value)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


WEB_IDENTITY = {"AWS_ROLE_ARN": ROLE, "AWS_WEB_IDENTITY_TOKEN_FILE": "token"}
ASSUMING = f"[profile keys]\n{KEYS}\n[default]\nrole_arn = {ROLE}\nsource_profile = keys"


@pytest.mark.parametrize(
    ("variables", "config", "session"),
    [
        (WEB_IDENTITY, "", "stream-tme"),
        (WEB_IDENTITY | {"AWS_ROLE_SESSION_NAME": "ann"}, "", "ann"),
        ({}, ASSUMING, "stream-tme"),
        ({}, f"{ASSUMING}\nrole_session_name = ann", "ann"),
        (
            {"AWS_PROFILE": "pod"},
            f"[profile pod]\nrole_arn = {ROLE}\nweb_identity_token_file = token",
            "stream-tme",
        ),
    ],
)
def test_every_signing_for_msk_has_one_role_session(
    variables, config, session, sts, monkeypatch, tmp_path
):
    (tmp_path / "config").write_text(config)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    sign = tokens.msk_iam("eu-west-1")
    assert min(sign()[1], sign()[1]) > 800
    assert sts.sessions == [session] * 2
