"""A webhook and a mail server on loopback, which keep what they are sent."""

import asyncio
import email.policy
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.smtp import SMTP


class Webhook:
    """It answers with `status` once `is_open` is set. `received` is what it answered 200 to."""

    def __init__(self):
        self.received, self.attempts, self.status = [], [], 200
        self.is_open = threading.Event()
        self.is_open.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = hook.status
                hook.attempts.append(body)
                hook.is_open.wait()
                if status == 200:
                    hook.received.append(body)
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(b"ok")

            def do_GET(self):
                self.send_response(200)
                self.end_headers()

            def log_message(self, *words):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *hung_up: None
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"json://{self.address}/"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *failure):
        self.is_open.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def events(self):
        return [event for body in self.received for event in body["events"]]


class MailServer:
    """It answers a mail with `reply`, and keeps those that it took."""

    def __init__(self):
        self.received, self.attempts, self.reply = [], [], "250 OK"
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self.url = f"mailto://{self.address}?from=tme@example.org&to=ann@example.org"

    def __enter__(self):
        self._loop = loop = asyncio.new_event_loop()
        serving = loop.create_server(lambda: SMTP(self, hostname="m", loop=loop), sock=self._socket)
        self._server = loop.run_until_complete(serving)
        self._thread = threading.Thread(target=loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *failure):
        self._loop.call_soon_threadsafe(self._server.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def handle_DATA(self, server, session, envelope):
        mail, reply = (
            email.message_from_bytes(envelope.content, policy=email.policy.SMTP),
            self.reply,
        )
        self.attempts.append(mail)
        if reply.startswith("250"):
            self.received.append(mail)
        return reply


def text_of(mail):
    """It must have no other part."""
    (part,) = (each for each in mail.walk() if not each.is_multipart())
    assert part.get_content_type() == "text/plain"
    return part.get_content().replace("\r\n", "\n")
