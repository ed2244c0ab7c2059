"""Incidents, pieced together from a stream's events."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from stream_tme.messages import Answer, Contributor, Event, Precedent, Severity, Trace, Verdict


class Incident(Struct):
    """`start` is its first row, and names it. While it is open, `rows` and `peak` are so far."""

    key: str
    start: int
    status: Literal["open", "closed", "new_regime", "abandoned"] = "open"
    """It is abandoned if its stream expired or was reset while it was open."""
    end: int | None = None
    opened: str | None = None
    closed: str | None = None
    peak: float | None = None
    contributors: tuple[Contributor, ...] = ()
    answer: Answer | None = None
    severity: Severity | None = None
    detail: str | None = None
    """What moved, if it became a new regime."""
    rows: int | None = None
    note: str | None = None
    similar: tuple[Precedent, ...] = ()

    def see(self, event: Event) -> None:
        if self.severity != "critical":
            self.severity = event.severity or self.severity
        if event.type == "incident_opened":
            self.opened, self.similar = event.time, event.similar
            self.goes_on(event.seq, event.peak)
        elif event.type == "incident_escalated" and self.end is None:
            self.status, self.contributors = "open", event.contributors
            self.goes_on(event.seq, event.peak)
        elif event.type == "incident_closed":
            self.status, self.end, self.closed = "closed", event.end, event.time
            self.peak, self.contributors = event.peak, event.contributors
            self.rows = None if event.end is None else event.end - self.start + 1
        elif event.type == "new_regime":
            self.status, self.detail = "new_regime", event.detail
        elif event.type == "incident_answered":
            # Having seen it says less than what it was.
            is_less = event.answer == "seen" and self.answer is not None
            self.answer = self.answer if is_less else event.answer
            self.note = event.note or self.note

    def goes_on(self, seq: int, score: float | None) -> None:
        """It was open at this row, and had reached this score."""
        if self.status == "open":
            self.rows = max(self.rows or 0, seq - self.start + 1)
            self.peak = max(self.peak or 0, score or 0) or None


class IncidentLog:
    """Takes each stream's events in their order. It may miss the oldest, and see some twice."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._by_key: dict[str, dict[int, Incident]] = {}
        # A stream that begins again counts its rows afresh.
        self._of_earlier_lives: list[Incident] = []
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        if event.type in ("stream_expired", "stream_reset"):
            for incident in self._by_key.pop(event.key, {}).values():
                if incident.status == "open":
                    incident.status = "abandoned"
                self._of_earlier_lives.append(incident)
        elif event.start is not None and event.type.startswith(("incident_", "new_regime")):
            self._find(event, event.start).see(event)

    @property
    def open(self) -> list[Incident]:
        return [x for each in self._by_key.values() for x in each.values() if x.status == "open"]

    def follow_traces(self, traces: Iterable[Trace]) -> None:
        """Bring the open incidents up to their last piece, which comes ever more seldom."""
        latest = {(each.key, each.incident): (each.seq, each.peak) for each in traces}
        for incident in self.open:
            if progress := latest.get((incident.key, incident.start)):
                incident.goes_on(*progress)

    def follow_verdicts(self, verdicts: Iterable[Verdict]) -> None:
        """Bring the open incidents up to their streams' last rows."""
        last: dict[str, int] = {}
        peaks: dict[str, dict[int, float]] = {}
        for verdict in verdicts:
            if verdict.seq <= last.get(verdict.key, verdict.seq):
                peaks[verdict.key] = {}
            last[verdict.key] = verdict.seq
            if (start := verdict.incident) is not None:
                own = peaks[verdict.key]
                own[start] = max(own.get(start, 0), verdict.score or 0)
        for incident in self.open:
            if incident.key in last:
                incident.goes_on(last[incident.key], peaks[incident.key].get(incident.start))

    def worst_first(self) -> list[Incident]:
        """Those called normal come last, and open ones first. Then by severity, peak, length."""
        current = [each for incidents in self._by_key.values() for each in incidents.values()]
        return sorted(self._of_earlier_lives + current, key=_rank)

    def _find(self, event: Event, start: int) -> Incident:
        # An answer to an incident that is not known most likely follows its end.
        status: Literal["open", "closed"] = "open" if event.type == "incident_opened" else "closed"
        new = Incident(event.key, start, status, contributors=event.contributors)
        return self._by_key.setdefault(event.key, {}).setdefault(start, new)


def _rank(incident: Incident) -> tuple[bool, bool, bool, float, int, str, int]:
    return (
        incident.answer == "normal",
        incident.status != "open",
        incident.severity != "critical",
        -(incident.peak or 0),
        -(incident.rows or 0),
        incident.key,
        incident.start,
    )
