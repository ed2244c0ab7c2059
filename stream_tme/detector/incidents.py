"""Alarms that belong together, as incidents. Scores are read here, never changed."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Mask
from stream_tme.detector import tuning
from stream_tme.detector.incident import Incident
from stream_tme.detector.scores import Scores
from stream_tme.detector.statistics import CRITICAL
from stream_tme.messages import Event, EventType, Place, Precedent, Verdict

ANSWERABLE = 32
"""How many of its latest incidents a stream takes answers about, besides those that are open."""
_MOST_PRECEDENTS = 3

News = list[tuple[EventType, Incident]]


@dataclass(eq=False)
class Incidents:
    recent: list[Incident] = field(default_factory=list)
    """Oldest first."""
    last_scores: list[float] = field(default_factory=list)
    """Of the rows that an incident would begin with, were it to open at the next."""
    breaches: dict[str, int] = field(default_factory=dict)
    """The variables in alarm for a hard limit, each with its readings within it since."""

    @property
    def open(self) -> list[Incident]:
        return [each for each in self.recent if each.closed_at is None]

    def find(self, start: int) -> Incident:
        answerable = [x for x in self.recent if x.is_open or x in self.recent[-ANSWERABLE:]]
        for incident in answerable:
            if incident.start == start:
                return incident
        known = ", ".join(str(each.start) for each in answerable) or "none"
        raise ValueError(
            f"incident {start} is unknown, or older than the last {ANSWERABLE}. "
            f"The incidents that can be answered, by their start: {known}"
        )

    def take_old(self, before: int) -> list[Incident]:
        """Those that closed before this seq, and can no longer be answered."""
        old = [x for x in self.recent[:-ANSWERABLE] if x.is_settled and x.stop(before) < before]
        self.recent = [each for each in self.recent if each not in old]
        return old

    def follow(
        self, verdicts: list[Verdict], scores: Scores, names: tuple[str, ...], is_unlearnt: Mask
    ) -> tuple[list[Event], dict[tuple[int, int], float]]:
        """The events, and each open incident's peak by its start and the seq of each row.

        It also marks the verdicts that fall in an open incident.
        """
        peaks: dict[tuple[int, int], float] = {}
        earlier, current, events = self.last_scores, self.open, list[Event]()
        latest = [each.score or 0.0 for each in verdicts[1 - tuning.RUN :]]
        self.last_scores = (earlier + latest)[1 - tuning.RUN :]
        if not current and not np.count_nonzero(scores.alarms):
            return events, peaks
        changes = [True, *(scores.alarms[1:] != scores.alarms[:-1]).any(axis=1).tolist()]
        columns, unlearnt = {name: j for j, name in enumerate(names)}, is_unlearnt.tolist()
        for i, verdict in enumerate(verdicts):
            news = self._sort(scores.alarms[i], names, verdict) if changes[i] else []
            if news:
                if not current:
                    run = [each.score or 0.0 for each in verdicts[max(i + 1 - tuning.RUN, 0) : i]]
                    self.recent[-1].peak = max((earlier + run)[1 - tuning.RUN :], default=0.0)
                current = self.open
            for incident in current:
                if verdict.outlier:
                    own = _own_variables(incident, current, scores, i, names)
                    incident.credit(verdict, {name: columns[name] for name in own}, scores, i)
                incident.unlearnt_rows += unlearnt[i]
                peaks[incident.start, verdict.seq] = incident.peak
            for kind, incident in news:
                events.append(self._event(kind, incident, verdict))
            if current:
                verdict.incident = _owner(verdict, current).start
        return events, peaks

    def opening(self, incident: Incident, at: Place | Verdict) -> Event:
        """With the earlier incidents like it: the latest, but first those that people answered."""
        alike = [x for x in self.recent if x.start < incident.start and x.is_like(incident)]
        chosen = sorted(alike, key=lambda x: (bool(x.answer), x.start))[-_MOST_PRECEDENTS:]
        event = incident.event("incident_opened", at)
        event.answer, event.note = incident.answer, incident.note
        event.similar = tuple(
            Precedent(x.start, x.opening_time, x.answer, x.note) for x in alike[::-1] if x in chosen
        )
        return event

    def _event(self, kind: EventType, incident: Incident, at: Verdict) -> Event:
        if kind != "incident_opened":
            return incident.event(kind, at)
        incident.first_blamed = [each.name for each in incident.leaders()]
        event = self.opening(incident, at)
        if "limit" in at.reasons and incident.first_blamed[:1] == [at.contributors[0].name]:
            event.detail = "a reading is beyond its hard limit, which is given as what was expected"
        return event

    def _sort(self, alarms: NDArray[np.uint8], names: tuple[str, ...], at: Verdict) -> News:
        """Give each alarm an incident, and close the incidents that have none left."""
        severities = {names[j]: alarms[j] for j in np.flatnonzero(alarms[:-1])}
        news: News = []
        for incident in self.open:
            incident.alarmed = [name for name in incident.alarmed if name in severities]
            incident.is_joint &= bool(alarms[-1])
        # The critical ones first, so that those which they disturb can join them.
        for name in sorted(severities, key=lambda name: severities[name] != CRITICAL):
            self._place(name, severities[name] == CRITICAL, at, news)
        if alarms[-1] and not any(each.is_joint for each in self.open):
            homes = (x for x in reversed(self.open) if x.takes_joint_alarm(at.seq))
            (next(homes, None) or self._open(at, news)).is_joint = True
        for incident in self.open:
            if not (incident.alarmed or incident.is_joint):
                incident.closed_at = at.seq
                news.append(("incident_closed", incident))
        return news

    def _place(self, name: str, is_critical: bool, at: Verdict, news: News) -> None:
        owner = next((each for each in self.open if name in each.alarmed), None)
        if owner and is_critical and owner.would_bury(name, at.seq):
            owner.alarmed.remove(name)
            owner = None
        if owner is None:
            homes = (x for x in reversed(self.open) if x.takes(name, is_critical, at.seq))
            owner = next(homes, None) or self._open(at, news)
            owner.join(name, at.seq)
        if is_critical and owner.severity != "critical":
            owner.severity = "critical"
            if ("incident_opened", owner) not in news:
                news.append(("incident_escalated", owner))

    def _open(self, at: Verdict, news: News) -> Incident:
        # Its start is its name, so no two may share one.
        run = 1 if "limit" in at.reasons else tuning.RUN
        start = max([at.seq + 1 - run, 0, *(each.start + 1 for each in self.recent[-1:])])
        incident = Incident(start, at.seq, at.seq, at.time, joined_at=at.seq, gathered_to=start)
        self.recent.append(incident)
        news.append(("incident_opened", incident))
        return incident


def _owner(verdict: Verdict, current: list[Incident]) -> Incident:
    """The one whose alarm the verdict blames first, or else the oldest."""
    for incident in current if verdict.contributors else ():
        if verdict.contributors[0].name in incident.alarmed:
            return incident
    return current[0]


def _own_variables(
    incident: Incident, current: list[Incident], scores: Scores, i: int, names: tuple[str, ...]
) -> list[str]:
    """Those in alarm. The joint alarm may blame any that no incident has."""
    if not incident.is_joint:
        return incident.alarmed
    taken = {name for each in current if each is not incident for name in each.alarmed}
    return [names[j] for j in np.flatnonzero(scores.blame[i]) if names[j] not in taken]
