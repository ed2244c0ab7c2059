"""An OAuth 2 server on loopback. Its tokens are unsigned, which a test broker accepts."""

import base64
import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

SECRET = "a secret: with/odd+signs"


def _encoded(document):
    return base64.urlsafe_b64encode(json.dumps(document).encode()).rstrip(b"=").decode()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        credentials = base64.b64decode(self.headers["Authorization"].removeprefix("Basic "))
        client, secret = map(unquote_plus, credentials.decode().split(":"))
        status, answer = server.failure or 401, {"error": "invalid_client"}
        if not server.failure and secret == SECRET and form["grant_type"] == "client_credentials":
            client += str(len(server.issued)) * server.renames
            claims = {"sub": client, "exp": time.time() + server.seconds, "scope": form["scope"]}
            server.issued.append(token := f"{_encoded({'alg': 'none'})}.{_encoded(claims)}.")
            status, answer = 200, {"access_token": token} | server.extra
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def token_server(seconds):
    """Set its `failure` to an HTTP status to take it down, and `renames` for new principals."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.seconds, server.failure, server.issued, server.extra = seconds, None, [], {}
        server.renames = False
        server.url = f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield server
        finally:
            server.shutdown()
