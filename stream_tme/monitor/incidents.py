"""Runs of outliers, and when one amounts to an incident."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_tme.messages import Contributor, Event, EventType, Verdict

_LEAST_OUTLIERS = 3
_LONGEST_PAUSE = 5
# Evidence is score in excess of the 1% level, whatever rate was asked for. Clean rows then make
# incidents so rarely that holding incidents out does not bias the calibration.
_UNREMARKABLE = 2.0
_MOST_PER_ROW = 3.0
_EVIDENCE_TO_OPEN = 9.0
_HYSTERESIS = 1.0
_PATIENCE = (20, 50)
_PULL_OF_AN_INCIDENT = 0.9
_FADING_PER_WINDOW = 2.0
_LEADERS = 5
_MOST_TALLIED = 200


class Place(NamedTuple):
    """The row at which something is noticed."""

    key: str
    seq: int
    time: str | None


@dataclass
class Suspect:
    """A variable's summed part in a run's scores, and how it read when its part was greatest."""

    total: float
    greatest: float
    value: float
    expected: float


@dataclass
class Run:
    """Outliers close together, from row `start` to row `end`."""

    start: int
    end: int
    last_sign: int
    """The last row that came near the threshold."""
    is_incident: bool = False
    outliers: int = 0
    evidence: float = 0.0
    peak: float = 0.0
    suspects: dict[str, Suspect] = field(default_factory=dict)

    def add(self, verdict: Verdict, threshold: float, window: int) -> None:
        """Also gives the verdict its score as a row of this run."""
        score = verdict.score or 0.0
        if verdict.score is not None:
            verdict.score = self.reranked(score, verdict.seq, threshold, window)
        self.evidence += min(score - _UNREMARKABLE, _MOST_PER_ROW)
        if score > max(threshold - _HYSTERESIS, _UNREMARKABLE):
            self.last_sign = verdict.seq
        if verdict.outlier:
            self.end = self.last_sign = verdict.seq
            self.outliers += 1
            self.peak = max(self.peak, verdict.score or 0.0)
            for contributor in verdict.contributors:
                self._credit(contributor, score * contributor.share)

    def reranked(self, score: float, seq: int, threshold: float, window: int) -> float:
        """An incident moves its rows' scores toward the threshold, but never across it.

        A calm row amid an incident is more suspect than one outside. And the longer an incident
        lasts, the likelier it is to be a new regime, which should not outrank fresh faults.
        """
        if not self.is_incident:
            return score
        if score <= threshold:
            return threshold - (1 - _PULL_OF_AN_INCIDENT) * (threshold - score)
        faded = (score - threshold) / (1 + _FADING_PER_WINDOW * (seq - self.start) / window)
        return max(threshold + faded, math.nextafter(threshold, math.inf))

    def is_due_to_open(self) -> bool:
        enough = self.outliers >= _LEAST_OUTLIERS and self.evidence >= _EVIDENCE_TO_OPEN
        return enough and not self.is_incident

    def is_over(self, seq: int) -> bool:
        if not self.is_incident:
            return self.evidence <= 0 or seq - self.end >= _LONGEST_PAUSE
        # The longer an incident has lasted, the longer the calm that it takes to end it.
        least, most = _PATIENCE
        return seq - self.last_sign >= min(max((self.end - self.start) // 4, least), most)

    def event(self, kind: EventType, at: Place | Verdict) -> Event:
        event = Event(at.key, at.seq, at.time, kind, start=self.start, contributors=self._leaders())
        if kind == "incident_closed":
            event.end, event.peak = self.end, self.peak
        return event

    def _leaders(self) -> tuple[Contributor, ...]:
        total = sum(suspect.total for suspect in self.suspects.values())
        ranked = sorted(self.suspects.items(), key=lambda item: -item[1].total)
        return tuple(
            Contributor(name, suspect.total / total, suspect.value, suspect.expected)
            for name, suspect in ranked[:_LEADERS]
        )

    def _credit(self, contributor: Contributor, part: float) -> None:
        suspect = self.suspects.get(contributor.name)
        if suspect is None:
            if part <= 0 or len(self.suspects) >= _MOST_TALLIED:
                return
            suspect = self.suspects[contributor.name] = Suspect(0.0, 0.0, 0.0, 0.0)
        suspect.total += part
        if part > suspect.greatest:
            suspect.greatest = part
            suspect.value, suspect.expected = contributor.value, contributor.expected


@dataclass
class Incidents:
    run: Run | None = None
    closed: list[tuple[int, int]] = field(default_factory=list)
    """The first and last rows of those that ended since the window last took in rows."""

    def follow(self, verdicts: list[Verdict], threshold: float, window: int) -> list[Event]:
        """Also marks the verdicts that fall in an open incident."""
        events = []
        for verdict in verdicts:
            if self.run is None:
                if not verdict.outlier:
                    continue
                self.run = Run(verdict.seq, verdict.seq, verdict.seq)
            run = self.run
            run.add(verdict, threshold, window)
            if run.is_due_to_open():
                run.is_incident = True
                events.append(run.event("incident_opened", verdict))
            elif run.is_over(verdict.seq):
                self.run = None
                if run.is_incident:
                    self.closed.append((run.start, run.end))
                    events.append(run.event("incident_closed", verdict))
            if self.run and run.is_incident:
                verdict.incident = run.start
        return events
