"""Which events a person is told of, and the names that a receiver knows them by."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from msgspec.structs import replace

from stream_tme.messages import Event, Severity

Kind = Literal["opened", "escalated", "closed", "silent", "resumed"]

_KINDS: dict[str, Kind] = {
    "incident_opened": "opened",
    "incident_escalated": "escalated",
    "incident_closed": "closed",
    "stream_silent": "silent",
    "stream_resumed": "resumed",
}
_OPENINGS_KEPT = 10_000


@dataclass(frozen=True, eq=False)
class Notice:
    kind: Kind
    origin: str
    """The name of the service's input."""
    stream: str
    """As the live page names it."""
    event: Event
    since: str | None = None

    @property
    def id(self) -> str:
        """The same on every worker, and after every restart."""
        return digest(self.subject, self.kind, self.event.seq, self.event.time)

    @property
    def subject(self) -> str:
        """What the notices of one incident, or of one stream's silence, have in common."""
        start = self.event.start if self.is_incident else None
        return digest(self.origin, self.event.key, start)

    @property
    def is_incident(self) -> bool:
        return self.kind in ("opened", "escalated", "closed")

    @property
    def is_over(self) -> bool:
        return self.kind in ("closed", "resumed")

    @property
    def severity(self) -> Severity:
        return self.event.severity or "warning"

    @property
    def is_urgent(self) -> bool:
        return self.severity == "critical" and not self.is_over


class Selection:
    """Turns the events of one input into notices. Silence is told whatever the least severity."""

    def __init__(self, origin: str, prefix: str, least: Severity) -> None:
        self._origin, self._prefix, self._least = origin, prefix, least
        self._openings: dict[tuple[str, int | None], str | None] = {}

    def notices(self, events: Iterable[Event]) -> list[Notice]:
        events = list(events)
        adopted = {(x.key, x.start): x.detail for x in events if x.type == "new_regime"}
        notices = []
        for event in events:
            if (kind := _KINDS.get(event.type)) is None:
                continue
            if kind == "closed" and (detail := adopted.get((event.key, event.start))):
                event = replace(event, detail=detail)
            stream, since = self._prefix + event.key, self._since(kind, event)
            notice = Notice(kind, self._origin, stream, event, since)
            if not notice.is_incident or self._least in ("warning", notice.severity):
                notices.append(notice)
        return notices

    def _since(self, kind: Kind, event: Event) -> str | None:
        """Only an opening has its incident's time."""
        incident = event.key, event.start
        if kind == "opened":
            self._openings[incident] = event.time
            if len(self._openings) > _OPENINGS_KEPT:
                del self._openings[next(iter(self._openings))]
        if kind == "closed":
            return self._openings.pop(incident, None)
        return self._openings.get(incident)


def digest(*parts: str | int | None) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
