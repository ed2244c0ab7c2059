"""Notifications: committed events, taken to people through Apprise, at least once.

A courier's way: notice (which events) → backlog (when) → wording → receiver (in what form)
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stream_tme.messages import Severity
from stream_tme_connectors import logs

if TYPE_CHECKING:
    from stream_tme_connectors.notifications.receiver import Receiver
    from stream_tme_connectors.service.committed import CommittedOutput
    from stream_tme_connectors.telemetry import Telemetry
    from stream_tme_connectors.web.server import Server

_PARTING_SECONDS = 10.0


@dataclass(frozen=True)
class Notifier:
    receivers: Sequence["Receiver"] = ()
    least: Severity = "warning"
    page_url: str | None = None

    @contextlib.contextmanager
    def running(
        self, outputs: Sequence["CommittedOutput"], telemetry: "Telemetry", server: "Server"
    ) -> Iterator[None]:
        """Enter it before anything is published, for a new receiver is told nothing earlier."""
        stop, threads = threading.Event(), []
        page = (self.page_url or _seen_from_outside(server)).rstrip("/") + "/"
        try:
            for receiver in self.receivers:
                from stream_tme_connectors.notifications.courier import Courier

                courier = Courier(receiver, outputs, telemetry, self.least, page)
                threads.append(threading.Thread(target=courier.run, args=[stop], daemon=True))
                threads[-1].start()
                logs.info("notifying", receiver=receiver.name, least=self.least, page=page)
            yield
        finally:
            stop.set()
            deadline = time.monotonic() + _PARTING_SECONDS
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))


def _seen_from_outside(server: "Server") -> str:
    host, port = server.socket.getsockname()[:2]
    return f"http://{socket.gethostname()}:{port}" if host in ("0.0.0.0", "::") else server.url
