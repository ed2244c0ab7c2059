"""What is remembered of one stream, as its messages tell it."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from stream_tme.messages import Contributor, Event, Shape, Verdict
from stream_tme_connectors.telemetry.series import Series

State = Literal["incident", "unconverged", "warming", "normal"]
"""Most urgent first. `unconverged` also stands for a fit that failed outright."""

_PEAK_SECONDS = 30.0
_STRUCTURE_EVENTS = frozenset({"edges_appeared", "edges_broke", "edges_flipped", "new_regime"})


class Incident(Struct, gc=False):
    """A run of outliers. It is open while `end` is None."""

    start: int
    time: str | None
    end: int | None
    peak: float
    contributors: tuple[Contributor, ...]
    adopted: bool = False


class StreamHistory:
    """One thread writes. Others may read at any time: a list is appended to or replaced whole."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.verdict: Verdict | None = None
        self.scored: Verdict | None = None
        self.outlier: Verdict | None = None
        self.shape: Shape | None = None
        self.open_incident: Incident | None = None
        self.unconverged = False
        self.row_at: float | None = None
        self.fit_at: float | None = None

        self.scored_rows = self.outliers = self.incident_count = self.structure_changes = 0
        self.fits = self.unconverged_fits = 0

        self.score, self.iterations = Series(), Series()
        self.residual, self.drift = Series(), Series()
        self.incidents: list[Incident] = []
        self.events: list[Event] = []
        self._peak = self._earlier_peak = self._peak_since = 0.0

    @property
    def state(self) -> State:
        if self.open_incident is not None:
            return "incident"
        if self.unconverged:
            return "unconverged"
        return "warming" if self.shape is None and self.scored is None else "normal"

    @property
    def recent_peak(self) -> float:
        """The highest score of the stream's last 30 to 60 seconds, which a scrape would miss."""
        return max(self._peak, self._earlier_peak)

    def see_verdicts(self, verdicts: Iterable[Verdict], now: float) -> None:
        if now - self._peak_since > _PEAK_SECONDS:
            is_recent = now - self._peak_since <= 2 * _PEAK_SECONDS
            self._earlier_peak = self._peak if is_recent else 0.0
            self._peak, self._peak_since = 0.0, now
        self.row_at = now
        for verdict in verdicts:
            if self.verdict is not None and verdict.seq <= self.verdict.seq:
                self._rewind(verdict.seq)
            self.verdict = verdict
            if (score := verdict.score) is None:
                continue
            self.scored = verdict
            self.scored_rows += 1
            self.score.add(verdict.seq, verdict.time, score, verdict.threshold)
            if score > self._peak:
                self._peak = score
            if verdict.outlier:
                self.outlier = verdict
                self.outliers += 1
                if self.open_incident is not None and score > self.open_incident.peak:
                    self.open_incident.peak = score

    def see_shape(self, shape: Shape, now: float) -> None:
        self.shape, self.fit_at = shape, now
        self.fits += 1
        self.unconverged = not shape.converged
        self.unconverged_fits += self.unconverged
        self.iterations.add(shape.seq, shape.time, shape.iterations)
        self.residual.add(shape.seq, shape.time, shape.residual)
        if shape.drift is not None:
            self.drift.add(shape.seq, shape.time, shape.drift)

    def see_event(self, event: Event) -> None:
        if event.type == "incident_opened":
            self.open_incident = self._new_incident(event)
        elif event.type == "incident_closed":
            self._close_incident(event)
        else:
            self.events.append(event)
            self.structure_changes += event.type in _STRUCTURE_EVENTS
        if event.type == "new_regime" and self.incidents:
            self.incidents[-1].adopted = True
        if event.type == "fit_failed" and (self.shape is None or self.shape.seq < event.seq):
            self.unconverged = True

    def trim(self, points: int, span: int | None) -> None:
        """With a span the newest incidents are kept, and without one the strongest."""
        self.score.trim(points, span)
        few = min(max(points // 8, 8), 500)
        for series in (self.iterations, self.residual, self.drift):
            series.trim(few, span)
        if len(self.events) > few:
            self.events = self.events[-few:]
        if (excess := len(self.incidents) - few) > 0:
            older = self.incidents[:-1]
            if span is None:
                older.sort(key=lambda incident: incident.peak)
            kept = sorted(older[excess:], key=lambda incident: incident.start)
            self.incidents = [*kept, self.incidents[-1]]

    def _new_incident(self, event: Event) -> Incident:
        start = event.seq if event.start is None else event.start
        peak = self.score.peak_since(start) if event.peak is None else event.peak
        incident = Incident(start, event.time, None, peak, event.contributors)
        self.incidents.append(incident)
        self.incident_count += 1
        return incident

    def _close_incident(self, event: Event) -> None:
        # Its opening may have been seen by another worker.
        incident = self.open_incident or self._new_incident(event)
        incident.end = event.seq if event.end is None else event.end
        incident.peak = incident.peak if event.peak is None else event.peak
        incident.contributors = event.contributors or incident.contributors
        self.open_incident = None

    def _rewind(self, seq: int) -> None:
        """The stream started afresh, or repeats rows whose output was not committed."""
        for series in (self.score, self.iterations, self.residual, self.drift):
            series.rewind(seq)
        self.events = [event for event in self.events if event.seq < seq]
        self.incidents = [incident for incident in self.incidents if incident.start < seq]
        if self.open_incident is not None and self.open_incident.start >= seq:
            self.open_incident = None
        if self.shape is not None and self.shape.seq >= seq:
            self.shape, self.unconverged = None, False
        self.scored = self.outlier = None
