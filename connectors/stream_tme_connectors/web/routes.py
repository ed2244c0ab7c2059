"""What each path answers."""

import contextlib
import threading
import time
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple

from stream_tme_connectors import prometheus
from stream_tme_connectors.telemetry import Telemetry

HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}
_READERS_SHARE = 0.025
_BURST_SECONDS = 0.25


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


def plain(status: HTTPStatus, text: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", f"{text}\n".encode())


class Allowance:
    """Python runs one thread at a time, so readers wait once they have had their share of it."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._repaid_at = 0.0

    @contextlib.contextmanager
    def spend(self) -> Iterator[None]:
        with self._turn:
            debt = self._repaid_at - time.monotonic()
            time.sleep(max(0.0, debt - _BURST_SECONDS / _READERS_SHARE))
            started = time.thread_time()
            yield
            cost = (time.thread_time() - started) / _READERS_SHARE
            self._repaid_at = max(self._repaid_at, time.monotonic()) + cost


class Routes:
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        # Apart, so that a crowd at the page cannot delay a scrape.
        self._scrapes = Allowance()

    def respond(self, path: str, query: Mapping[str, str]) -> Response:
        if path == "/healthz":
            return _probe(self._telemetry.is_alive, "the main loop has stalled")
        if path == "/readyz":
            return _probe(self._telemetry.is_ready, "not ready")
        if path == "/metrics":
            with self._scrapes.spend():
                body = prometheus.exposition(self._telemetry)
            return Response(HTTPStatus.OK, prometheus.CONTENT_TYPE, body)
        return plain(HTTPStatus.NOT_FOUND, "no such page")


def _probe(passes: bool, complaint: str) -> Response:
    return (
        plain(HTTPStatus.OK, "ok") if passes else plain(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
    )
