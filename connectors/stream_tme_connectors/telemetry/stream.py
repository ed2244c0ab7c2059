"""What is remembered of one stream, as its messages tell it."""

from collections import Counter, deque
from operator import attrgetter
from typing import Literal, TypeVar

from msgspec.structs import replace

from stream_tme.messages import Event, Risk, Shape, Verdict
from stream_tme.pipeline.standing import Standing
from stream_tme_connectors.telemetry.gaps import Gaps
from stream_tme_connectors.telemetry.incident import Incident
from stream_tme_connectors.telemetry.series import Series

State = Literal["incident", "silent", "unconverged", "warming", "off", "normal"]
"""Most urgent first. `unconverged` also stands for a fit that failed outright."""

Item = TypeVar("Item")

_RECENT_SECONDS = 30.0
_RISKS_KEPT = 500
_MOST_VARIABLES_KEPT = 50
_INCIDENT_EVENTS = frozenset({"incident_opened", "incident_escalated", "incident_closed"})
_STRUCTURE_EVENTS = frozenset({"edges_appeared", "edges_broke", "edges_flipped", "new_regime"})


class StreamHistory:
    """One thread writes. Others may read at any time, by copying a list or dict in one call."""

    def __init__(self, key: str, model_age_limit: int | None = None) -> None:
        self.key, self.model_age_limit = key, model_age_limit
        self.verdict: Verdict | None = None
        self.scored: Verdict | None = None
        self.shape: Shape | None = None
        self.unconverged = False
        self.silence: Event | None = None
        """The event that told of it, for as long as it lasts."""
        self.row_at: float | None = None
        self.fit_at: float | None = None

        self.scored_rows = self.outliers = self.incident_count = self.structure_changes = 0
        self.fits = self.unconverged_fits = 0

        self.score, self.iterations = Series(), Series()
        self.residual, self.drift = Series(), Series()
        self.gaps = Gaps()
        self.first_seq: int | None = None
        """The first row that the counts cover."""
        self.incidents: dict[int, Incident] = {}
        self.lone_outliers: list[Verdict] = []
        self.events: list[Event] = []
        self.stuck: tuple[str, ...] = ()
        self.stuck_at: dict[str, float] = {}
        """The readings of those that were stuck when this worker took the stream."""
        self.stuck_events: dict[str, Event] = {}
        """The last of each variable, also of those that move again."""
        self.missing: dict[str, bool] = {}
        """The variables that have left, and whether each is still away."""
        self.risks: dict[str, deque[Risk]] = {}
        """The latest of each portfolio. Only the newest keeps its holdings and backtests."""
        self.forecasts: Counter[str] = Counter()
        self.breaches: Counter[str] = Counter()

        self._open: dict[int, Incident] = {}
        self._outlier: Verdict | None = None
        self._outlier_at = self._peak = self._earlier_peak = self._peak_since = 0.0
        self._trimmed = (0, 0, 0)

    @property
    def state(self) -> State:
        if self._open:
            return "incident"
        if self.is_silent:
            return "silent"
        if self.unconverged:
            return "unconverged"
        if self.is_off:
            return "off"
        # A row beyond a hard limit has a score, even in the warm-up.
        is_warm = self.shape or any(x and x.status == "scored" for x in (self.scored, self.verdict))
        return "normal" if is_warm else "warming"

    @property
    def open_incidents(self) -> list[Incident]:
        """The gravest first."""
        return sorted(self._open.copy().values(), key=attrgetter("gravity"), reverse=True)

    @property
    def open_incident(self) -> Incident | None:
        return next(iter(self.open_incidents), None)

    @property
    def is_critical(self) -> bool:
        return any(each.severity == "critical" for each in list(self._open.values()))

    @property
    def is_silent(self) -> bool:
        return self.silence is not None

    @property
    def is_off(self) -> bool:
        return (verdict := self.verdict) is not None and verdict.status == "off"

    @property
    def is_stale(self) -> bool:
        if self.is_off or self.is_silent:
            return False
        return self.model_age_limit is not None and (self.model_age or 0) > self.model_age_limit

    @property
    def model_age(self) -> int | None:
        """Rows since the detector's last fit, but for those that were off or empty."""
        scored = self.scored
        if scored is None or scored.model is None:
            return None
        return scored.seq - scored.model - self.gaps.rows_within(scored.model, scored.seq)

    @property
    def recent_peak(self) -> float:
        """The highest score of the stream's last 30 to 60 seconds, which a scrape would miss."""
        return max(self._peak, self._earlier_peak)

    @property
    def recent_outlier(self) -> Verdict | None:
        """The last outlier, until the stream has run clean for a minute."""
        is_recent = (self.row_at or 0) - self._outlier_at <= 2 * _RECENT_SECONDS
        return self._outlier if is_recent or self._open else None

    def see_verdicts(self, verdicts: list[Verdict], now: float) -> int:
        """Take in verdicts in the order of their rows, and tell how many are outliers."""
        self.verdict, self.row_at = verdicts[-1], now
        if self.first_seq is None:
            self.first_seq = verdicts[0].seq
        scores = [score for verdict in verdicts if (score := verdict.score) is not None]
        if len(scores) < len(verdicts):
            self.gaps.see_verdicts(verdicts)
            verdicts = [verdict for verdict in verdicts if verdict.score is not None]
        else:
            self.gaps.of_last_rows = None
        if not scores:
            return 0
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
            taken_back = tuple(each for each in risks[-2].forecasts[:1] if each.withdrawn)
            risks[-2] = replace(risks[-2], holdings=(), forecasts=taken_back)
        self.forecasts[risk.portfolio] += risk.realised is not None
        self.breaches[risk.portfolio] += risk.breach

    def see_event(self, event: Event) -> None:
        """Events come after the verdicts and shapes of their rows."""
        if event.type in _INCIDENT_EVENTS and event.start is not None:
            self._incident(event.start, event).see_event(event)
            if event.type == "incident_closed":
                self._open.pop(event.start, None)
            if event.type != "incident_escalated":
                return
        if event.type == "new_regime" and event.start in self.incidents:
            self.incidents[event.start].adoption = event.detail or ""
        if event.type == "incident_answered" and event.start in self.incidents:
            self.incidents[event.start].see_answer(event)
        self.events.append(event)
        self.structure_changes += event.type in _STRUCTURE_EVENTS
        self._see_input(event)
        if event.type == "fit_failed":
            self.fits += 1
            self.unconverged_fits += 1
            self.unconverged |= self.shape is None or self.shape.seq < event.seq

    def _see_input(self, event: Event) -> None:
        if event.type in ("variable_stuck", "variable_unstuck", "variable_left"):
            self.stuck = tuple(name for name in self.stuck if name != event.name)
        if event.type == "variable_stuck" and event.name is not None:
            self.stuck += (event.name,)
            self.stuck_events = _latest(self.stuck_events | {event.name: event})
        if event.type == "variable_left" and event.name is not None:
            self.missing = _latest(self.missing | {event.name: True})
        if event.type == "variable_joined" and event.name in self.missing:
            self.missing = self.missing | {event.name: False}
        if event.type == "stream_silent":
            self.silence = event
            self.gaps.see_silence(event)
        if event.type == "stream_resumed":
            self.silence = None

    def see_open(self, incidents: list[Event]) -> None:
        """All that its monitor has open. Any other was closed while another worker had it."""
        for start in self._open.keys() - {event.start for event in incidents}:
            del self._open[start], self.incidents[start]
        for event in incidents:
            self.see_event(event)

    def resume(self, standing: Standing) -> None:
        if self.verdict is None:
            self.verdict = standing.last
        self.stuck = standing.stuck
        self.stuck_at = dict(zip(standing.stuck, standing.stuck_at, strict=False))
        if not standing.is_silent:
            self.silence = None
        elif self.silence is None and (last := standing.last):
            self.silence = Event(self.key, last.seq, last.time, "stream_silent")
        self.see_open(standing.open_incidents)
        for risk in standing.risks:
            if risk.portfolio not in self.risks:
                self.see_risk(risk)

    def trim(self, points: int, span: int | None) -> None:
        """Keep `points` of the score, and of all else in proportion; see `History`."""
        self.score.trim(points, span)
        few = min(max(points // 4, 8), 500)
        for series in (self.iterations, self.residual, self.drift):
            series.trim(few, span)
        self.gaps.trim(few, self.score.buckets[0].seq if self.score.buckets else 0)
        if len(self.events) > few // 4:
            self.events = self.events[-(few // 4) :]
        if len(self.lone_outliers) > few // 8:
            rank = attrgetter("score" if span is None else "seq")
            self.lone_outliers = sorted(self.lone_outliers, key=rank)[-(few // 8) :]
        if self._trimmed != (now := (points, self.incident_count, len(self._open))):
            self._trimmed = now
            self._trim_incidents(few // 2, points // 64, "gravity" if span is None else "recency")
        for incident in self.incidents.values() if points < 64 else ():
            incident.samples = []

    def _trim_incidents(self, kept: int, sampled: int, rank: str) -> None:
        """The newest, the open ones and the highest in `rank` stay. Fewer keep their samples."""
        earlier = sorted(list(self.incidents.values())[:-1], key=attrgetter(rank), reverse=True)
        for incident in earlier[sampled:]:
            incident.samples = []
        for incident in [each for each in earlier if each.start not in self._open][kept:]:
            del self.incidents[incident.start]

    def _incident(self, start: int, first: Verdict | Event) -> Incident:
        if start not in self.incidents:
            self._open[start] = self.incidents[start] = Incident(start, first)
            self.incident_count += 1
            # An incident is declared some rows after its start.
            self.lone_outliers = [x for x in self.lone_outliers if not start <= x.seq <= first.seq]
        return self.incidents[start]

    def _see_peak(self, peak: float, now: float) -> None:
        if (age := now - self._peak_since) > _RECENT_SECONDS:
            self._earlier_peak = self._peak if age <= 2 * _RECENT_SECONDS else 0.0
            self._peak, self._peak_since = 0.0, now
        self._peak = max(self._peak, peak)


def _latest(by_variable: dict[str, Item]) -> dict[str, Item]:
    return dict(list(by_variable.items())[-_MOST_VARIABLES_KEPT:])
