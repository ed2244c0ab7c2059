"""A read-only HTTP server on threads of its own."""

import contextlib
import ipaddress
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from stream_tme_connectors.errors import UserError
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.routes import HEADERS, Response, Routes, plain


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.routes = routes
        self.host = host
        self.is_private = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A reader that hangs up is no news.
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


@contextlib.contextmanager
def listen(telemetry: Telemetry, address: str, group: Group | None = None) -> Iterator[Server]:
    """Serve at HOST:PORT until the block ends. Port 0 picks a free one; `.url` tells which."""
    host, colon, port = address.strip().rpartition(":")
    if not (colon and port.isdecimal() and int(port) < 2**16):
        raise UserError(f"listen (--listen) must be HOST:PORT, not {address!r}")
    try:
        server = Server(host.strip("[]") or "127.0.0.1", int(port), Routes(telemetry, group))
    except (OSError, TypeError, UnicodeError) as error:
        raise UserError(
            f"cannot listen on {address}: {getattr(error, 'strerror', None) or error}. "
            "Give another address with --listen; port 0 picks a free one"
        ) from error
    thread = threading.Thread(target=server.serve_forever, args=(0.2,), name="web", daemon=True)
    with server:
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10

    def do_GET(self) -> None:
        self.wfile.write(self._send_head().body)

    def do_HEAD(self) -> None:
        self._send_head()

    def version_string(self) -> str:
        return "stream-tme"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the service's own log."""

    def _send_head(self) -> Response:
        response = self._respond()
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        for name, value in HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        return response

    def _respond(self) -> Response:
        path, _, query = self.path.partition("?")
        if path.startswith("/api/") and self.server.is_private and not self._names_this_machine():
            return plain(HTTPStatus.FORBIDDEN, "on loopback, the Host must be localhost or an IP")
        return self.server.routes.respond(path, dict(parse_qsl(query, keep_blank_values=True)))

    def _names_this_machine(self) -> bool:
        """A web site could otherwise read the data, by pointing its own name at 127.0.0.1."""
        try:
            name = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
            return name in ("localhost", self.server.host) or bool(ipaddress.ip_address(name))
        except ValueError:
            return False
