"""What is remembered of one stream, as its messages tell it."""

from collections import Counter, deque
from operator import attrgetter
from typing import Literal

from msgspec.structs import replace

from stream_tme.messages import Event, Risk, Shape, Verdict
from stream_tme_connectors.telemetry.incident import Incident
from stream_tme_connectors.telemetry.series import Series

State = Literal["incident", "unconverged", "warming", "normal"]
"""Most urgent first. `unconverged` also stands for a fit that failed outright."""

_RECENT_SECONDS = 30.0
_RISKS_KEPT = 500
_STRUCTURE_EVENTS = frozenset({"edges_appeared", "edges_broke", "edges_flipped", "new_regime"})


class StreamHistory:
    """One thread writes. Others may read at any time, by copying a list or dict in one call."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.verdict: Verdict | None = None
        self.scored: Verdict | None = None
        self.shape: Shape | None = None
        self.unconverged = False
        self.row_at: float | None = None
        self.fit_at: float | None = None

        self.scored_rows = self.outliers = self.incident_count = self.structure_changes = 0
        self.fits = self.unconverged_fits = 0

        self.score, self.iterations = Series(), Series()
        self.residual, self.drift = Series(), Series()
        self.incidents: dict[int, Incident] = {}
        self.lone_outliers: list[Verdict] = []
        self.events: list[Event] = []
        self.stuck: tuple[str, ...] = ()
        self.times_stuck = 0
        self.risks: dict[str, deque[Risk]] = {}
        """The latest of each portfolio. Only the newest keeps its holdings."""
        self.forecasts: Counter[str] = Counter()
        self.breaches: Counter[str] = Counter()

        self._last_incident: Incident | None = None
        self._outlier: Verdict | None = None
        self._outlier_at = self._peak = self._earlier_peak = self._peak_since = 0.0
        self._trimmed = (0, 0)

    @property
    def state(self) -> State:
        if self.open_incident is not None:
            return "incident"
        if self.unconverged:
            return "unconverged"
        return "warming" if self.shape is None and self.scored is None else "normal"

    @property
    def open_incident(self) -> Incident | None:
        last = self._last_incident
        return last if last is not None and last.end is None else None

    @property
    def model_age(self) -> int | None:
        """Rows since the fit that judges them."""
        scored = self.scored
        return None if scored is None or scored.model is None else scored.seq - scored.model

    @property
    def recent_peak(self) -> float:
        """The highest score of the stream's last 30 to 60 seconds, which a scrape would miss."""
        return max(self._peak, self._earlier_peak)

    @property
    def recent_outlier(self) -> Verdict | None:
        """The last outlier, until the stream has run clean for a minute."""
        is_recent = (self.row_at or 0) - self._outlier_at <= 2 * _RECENT_SECONDS
        return self._outlier if is_recent or self.open_incident else None

    def see_verdicts(self, verdicts: list[Verdict], now: float) -> int:
        """Take in verdicts in the order of their rows, and tell how many are outliers."""
        self.verdict, self.row_at = verdicts[-1], now
        scores = [score for verdict in verdicts if (score := verdict.score) is not None]
        if not scores:
            return 0
        if len(scores) < len(verdicts):
            verdicts = [verdict for verdict in verdicts if verdict.score is not None]
        self.scored = verdicts[-1]
        self.scored_rows += len(scores)
        self.score.add_scores(verdicts, scores)
        self._see_peak(max(scores), now)
        outliers = [verdict for verdict in verdicts if verdict.outlier]
        if outliers:
            self._outlier, self._outlier_at = outliers[-1], now
            self.outliers += len(outliers)
        for verdict in outliers:
            if (start := verdict.incident) is not None:
                self._incident(start, verdict).see_outlier(verdict, verdict.score or 0.0)
            else:
                self.lone_outliers.append(verdict)
        # A stream that moved here may be in an incident, though its latest rows are quiet.
        if self.scored.incident is not None:
            self._incident(self.scored.incident, self.scored)
        return len(outliers)

    def see_shape(self, shape: Shape, now: float) -> None:
        self.shape, self.fit_at = shape, now
        self.fits += 1
        self.unconverged = not shape.converged
        self.unconverged_fits += self.unconverged
        self.iterations.add(shape.seq, shape.time, shape.iterations)
        self.residual.add(shape.seq, shape.time, shape.residual)
        if shape.drift is not None:
            self.drift.add(shape.seq, shape.time, shape.drift)

    def see_risk(self, risk: Risk) -> None:
        if (risks := self.risks.get(risk.portfolio)) is None:
            self.risks[risk.portfolio] = deque([risk], _RISKS_KEPT)
        else:
            risks.append(risk)
            risks[-2] = replace(risks[-2], holdings=())
        self.forecasts[risk.portfolio] += risk.realised is not None
        self.breaches[risk.portfolio] += risk.breach

    def see_event(self, event: Event) -> None:
        """Events come after the verdicts and shapes of their rows."""
        if event.type in ("incident_opened", "incident_closed"):
            incident = None if event.start is None else self.incidents.get(event.start)
            if incident is not None and event.type == "incident_closed":
                incident.close(event)
            return
        if event.type == "incident_answered" and event.start in self.incidents:
            self.incidents[event.start].answer = event.answer
        self.events.append(event)
        self.structure_changes += event.type in _STRUCTURE_EVENTS
        if event.type in ("variable_stuck", "variable_unstuck", "variable_left"):
            self.stuck = tuple(name for name in self.stuck if name != event.name)
        if event.type == "variable_stuck" and event.name is not None:
            self.stuck += (event.name,)
            self.times_stuck += 1
        if event.type == "fit_failed":
            self.fits += 1
            self.unconverged_fits += 1
            self.unconverged |= self.shape is None or self.shape.seq < event.seq

    def trim(self, points: int, span: int | None) -> None:
        """Keep `points` of the score, and of all else in proportion; see `History`."""
        self.score.trim(points, span)
        few = min(max(points // 4, 8), 500)
        for series in (self.iterations, self.residual, self.drift):
            series.trim(few, span)
        if len(self.events) > few // 4:
            self.events = self.events[-(few // 4) :]
        if len(self.lone_outliers) > few // 8:
            rank = attrgetter("score" if span is None else "seq")
            self.lone_outliers = sorted(self.lone_outliers, key=rank)[-(few // 8) :]
        if self._trimmed != (points, self.incident_count):
            self._trimmed = (points, self.incident_count)
            self._trim_incidents(few // 2, points // 64, "peak" if span is None else "start")
        if points < 64 and self._last_incident is not None:
            self._last_incident.samples = []

    def _trim_incidents(self, kept: int, sampled: int, rank: str) -> None:
        """Of the past incidents, the highest in `rank` stay, and fewer keep their samples."""
        past = [each for each in self.incidents.values() if each is not self._last_incident]
        past.sort(key=attrgetter(rank), reverse=True)
        for incident in past[sampled:]:
            incident.samples = []
        for incident in past[kept:]:
            del self.incidents[incident.start]

    def _incident(self, start: int, first: Verdict | Event) -> Incident:
        if self._last_incident is None or self._last_incident.start != start:
            self._last_incident = self.incidents[start] = Incident(start, first)
            self.incident_count += 1
            # An incident is declared some rows after its start.
            self.lone_outliers = [each for each in self.lone_outliers if each.seq < start]
        return self._last_incident

    def _see_peak(self, peak: float, now: float) -> None:
        if (age := now - self._peak_since) > _RECENT_SECONDS:
            self._earlier_peak = self._peak if age <= 2 * _RECENT_SECONDS else 0.0
            self._peak, self._peak_since = 0.0, now
        self._peak = max(self._peak, peak)
