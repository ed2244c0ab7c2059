"""At the end of each block, what becomes of the incidents: which end, and what they teach."""

import numpy as np
from msgspec import Struct

from stream_tme.detector import adoption
from stream_tme.detector.blocks import Block, Lesson
from stream_tme.detector.incident import Incident
from stream_tme.detector.incidents import Incidents
from stream_tme.detector.limits import Limits
from stream_tme.detector.past import Past
from stream_tme.detector.recent import Recent
from stream_tme.detector.statistics import CRITICAL
from stream_tme.detector.stream import Stream
from stream_tme.messages import Event, Place

_EASED = "the variables that made it critical are within their range again"


class Review(Struct):
    incidents: Incidents
    blocks: list[Block]
    past: Past
    recent: Recent
    limits: Limits
    stream: Stream

    def run(self, last: Place) -> list[Event]:
        events = []
        for incident in (each for each in self.incidents.recent if not each.is_settled):
            lesson = self._gather(incident)
            if incident.is_open:
                events += self._may_end(incident, last)
            elif self._is_adoptable(incident) and not incident.is_normal and len(lesson.memory):
                events += self._may_teach(incident, lesson, last)
            if not incident.is_open:
                lesson.shrink(incident.end)
                incident.is_settled = True
        return events

    def call_normal(self, incident: Incident) -> None:
        self._gather(incident)
        self._adopt(incident)

    def _is_adoptable(self, incident: Incident) -> bool:
        is_gated = self.stream.settings.learning == "gated"
        return is_gated and adoption.is_adoptable(incident, self.incidents.recent)

    def _may_end(self, incident: Incident, last: Place) -> list[Event]:
        """Of one whose variables are not all back."""
        settings = self.stream.settings
        if self._is_adoptable(incident) and adoption.has_lasted(incident, last, settings):
            incident.closed_at = last.seq
            self._adopt(incident)
            why = f"it lasted for {self.stream.now - incident.start:,} rows"
            return [incident.event("incident_closed", last), _new_regime(incident, last, why)]
        if self._has_eased(incident):
            incident.closed_at = last.seq
            self._release(incident)
            return [incident.event("incident_closed", last, _EASED)]
        if settings.learning == "always" and incident.answer != "fault":
            self.recent.step[incident.among(self.stream.names)] = 0
        return []

    def _may_teach(self, incident: Incident, lesson: Lesson, last: Place) -> list[Event]:
        """Of a warning that has closed by itself."""
        alike, why = adoption.habit(incident, self.incidents.recent, self.stream.settings)
        for each in alike:
            self._adopt(each)
        if alike:
            return [_new_regime(incident, last, why)]
        if adoption.is_wandering(lesson, self.limits):
            incident.is_learnt = True
            self.past.remember(lesson.memory, self.stream.memory_rows, is_suspect=True)
            self.past.add_segments(lesson.segments)
        return []

    def _has_eased(self, incident: Incident) -> bool:
        """Milder alarms must not keep a critical incident open. They may open their own."""
        severities = self.recent.alarm[self.stream.columns(incident.alarmed)]
        was_easing = incident.is_easing
        is_breached = not self.incidents.breaches.keys().isdisjoint(incident.alarmed)
        is_critical = is_breached or CRITICAL in severities
        incident.is_easing = incident.severity == "critical" and not is_critical
        return was_easing and incident.is_easing

    def _gather(self, incident: Incident) -> Lesson:
        """Its latest rows go into its lesson, without what other incidents put in doubt."""
        now, names = self.stream.now, self.stream.names
        start, stop = incident.gathered_to, incident.stop(now)
        lesson = incident.lesson = incident.lesson or Lesson.empty(len(names))
        own = self.stream.columns(incident.variables)
        for block in self.blocks[-2:]:
            if start < stop and block.overlaps(start, stop):
                clean = block.copy()
                for other in self.incidents.recent:
                    if other is not incident and other.variables:
                        other.conceal(clean, names, now)
                clean.rows[:, own], clean.peaks[own] = block.rows[:, own], block.peaks[own]
                lesson.add(clean, start, stop, own)
        incident.gathered_to = stop
        return lesson

    def _adopt(self, incident: Incident) -> None:
        if incident.lesson and not incident.is_normal:
            span = incident.start, incident.stop(self.stream.now)
            self.past.adopt(incident.lesson, *span, self.stream.memory_rows)
        incident.is_normal = incident.is_learnt = True
        self._release(incident)

    def _release(self, incident: Incident) -> None:
        if incident.alarmed or incident.is_joint:
            self.recent.release(np.isin(self.stream.names, incident.alarmed), incident.is_joint)
            incident.alarmed, incident.is_joint = [], False


def _new_regime(incident: Incident, last: Place, why: str) -> Event:
    detail = f"{adoption.what_moved(incident)}: {why}, and is normal from now on"
    return incident.event("new_regime", last, detail)
