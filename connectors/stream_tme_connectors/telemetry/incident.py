"""One incident, pieced together from its outliers and its events."""

import math
from copy import copy
from typing import NamedTuple

from stream_tme.messages import Contributor, Event, Precedent, Severity, Verdict
from stream_tme_connectors.telemetry.traces import Track

_MOST_SAMPLES = 48


class Sample(NamedTuple):
    seq: int
    contributors: tuple[Contributor, ...]


class Incident:
    """It is open while `end` is None. `samples` are spread evenly over its outliers."""

    def __init__(self, start: int, first: Verdict | Event) -> None:
        self.start = start
        self.time = first.time
        self.end: int | None = None
        self.closing_time: str | None = None
        self.peak = 0.0
        self.severity: Severity | None = None
        self.answer: str | None = None
        self.note: str | None = None
        self.similar: tuple[Precedent, ...] = ()
        self.adoption: str | None = None
        """Once it has become normal, what moved. Older releases did not say, which is empty."""
        self.reasons = first.reasons if isinstance(first, Verdict) else ()
        self.contributors = first.contributors
        self.samples: list[Sample] = []
        self.track: Track | None = None
        self._variables: tuple[str, ...] = ()
        self._stride, self._next_sample = 1, 0

    @property
    def gravity(self) -> tuple[bool, float]:
        return self.severity == "critical", self.peak

    @property
    def recency(self) -> float:
        return math.inf if self.end is None else self.end

    def see_outlier(self, verdict: Verdict, score: float) -> None:
        if score > self.peak or not self.reasons:
            own = self._own(verdict.contributors)
            if own or not verdict.contributors:
                self.peak, self.reasons = max(score, self.peak), verdict.reasons
                self.contributors = own or self.contributors
        if verdict.seq >= self._next_sample:
            if len(self.samples) >= _MOST_SAMPLES:
                self.samples, self._stride = self.samples[::2], self._stride * 2
            self.samples.append(Sample(verdict.seq, verdict.contributors))
            self._next_sample = verdict.seq + self._stride

    def see_event(self, event: Event) -> None:
        """Its opening, escalation or close. Later outliers may have been seen, or the event."""
        if self.severity != "critical":
            self.severity = event.severity or self.severity
        if event.type == "incident_opened":
            self.time, self.similar = event.time or self.time, event.similar or self.similar
            self.see_answer(event)
        if event.type == "incident_closed":
            self.end = event.seq if event.end is None else event.end
            self.closing_time = event.time
        elif self.end is not None:
            return
        self._variables = tuple(each.name for each in event.contributors)
        own = self._own(self.contributors)
        if own and self.end is None and self.peak > (event.peak or 0.0):
            self.contributors = own
        else:
            self.peak = self.peak if event.peak is None else event.peak
            self.contributors = event.contributors or self.contributors

    def see_peak(self, peak: float) -> None:
        if self.end is None:
            self.peak = max(self.peak, peak)

    def see_answer(self, event: Event) -> None:
        """To have seen it takes no judgement back."""
        if event.answer != "seen" or self.answer is None:
            self.answer = event.answer or self.answer
        self.note = event.note or self.note

    def completed_by(self, told: "Incident") -> "Incident":
        """A copy, with what its events `told` before this worker had the stream."""
        whole = copy(self)
        for name in ("severity", "answer", "note", "similar", "contributors"):
            setattr(whole, name, getattr(self, name) or getattr(told, name))
        whole.time = told.time or self.time
        return whole

    def _own(self, contributors: tuple[Contributor, ...]) -> tuple[Contributor, ...]:
        """A row also blames the variables of other incidents. One led by such is not this one's."""
        if not self._variables:
            return contributors
        own = tuple(each for each in contributors if each.name in self._variables)
        return own if own[:1] == contributors[:1] else ()
