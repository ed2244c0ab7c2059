"""What each path answers."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import NamedTuple

import msgspec

from stream_tme.pipeline.footprint import for_traces
from stream_tme_connectors import prometheus
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import page, views
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.throttle import Throttle

HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_MOST_DIGITS = 19


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


def plain(status: HTTPStatus, text: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", f"{text}\n".encode())


class Routes:
    def __init__(self, telemetry: Telemetry, group: Group | None = None) -> None:
        self._telemetry, self._group = telemetry, group or Group()
        self._group.keep_traces_within(for_traces(telemetry.settings))
        # Apart, so that a crowd at the page cannot delay a scrape.
        self._scrapes, self._visits = Throttle(), Throttle()

    def respond(self, path: str, query: Mapping[str, str]) -> Response:
        if path == "/healthz":
            return _probe(self._telemetry.is_alive, "the main loop has stalled")
        if path == "/readyz":
            return _probe(self._telemetry.is_ready, "not ready")
        if path == "/metrics":
            with self._scrapes.spend():
                body = prometheus.exposition(self._telemetry)
            return Response(HTTPStatus.OK, prometheus.CONTENT_TYPE, body)
        with self._visits.spend():
            return self._visit(path, query)

    def _visit(self, path: str, query: Mapping[str, str]) -> Response:
        if path == "/":
            return Response(HTTPStatus.OK, "text/html; charset=utf-8", page.render())
        if path == "/api/streams":
            return _json(views.live_overview(self._telemetry, query.get("find", "")))
        if path.startswith("/api/group"):
            self._group.visit(standing_by=not self._telemetry.history.streams)
        if path == "/api/group":
            return _json(views.group_overview(self._telemetry, self._group, query.get("find", "")))
        if path not in ("/api/stream", "/api/shape", "/api/group/stream", "/api/group/trace"):
            return plain(HTTPStatus.NOT_FOUND, "no such page")
        if (key := query.get("key")) is None:
            return plain(HTTPStatus.BAD_REQUEST, f"name a stream: {path}?key=KEY")
        return self._of_stream(path, key, query.get("incident", ""))

    def _of_stream(self, path: str, key: str, incident: str) -> Response:
        stream = self._telemetry.history.streams.get(key)
        if path == "/api/group/stream":
            return _found(views.group_detail(stream, self._group, key), "no such stream")
        if path == "/api/group/trace":
            if not incident.isdecimal() or len(incident) > _MOST_DIGITS:
                return plain(
                    HTTPStatus.BAD_REQUEST, "name an incident by its first row: &incident=ROW"
                )
            view = views.group_trace(stream, self._group, key, int(incident))
            return _found(view, "no such trace")
        if stream is None:
            return plain(HTTPStatus.NOT_FOUND, "this worker has no such stream")
        return _json(views.live_detail(stream) if path == "/api/stream" else stream.shape)


def _json(content: object) -> Response:
    return Response(HTTPStatus.OK, "application/json", msgspec.json.encode(content, enc_hook=list))


def _found(view: views.View | None, complaint: str) -> Response:
    return _json(view) if view else plain(HTTPStatus.NOT_FOUND, complaint)


def _probe(passes: bool, complaint: str) -> Response:
    if passes:
        return plain(HTTPStatus.OK, "ok")
    return plain(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
