"""One incident, pieced together from its outliers and its events."""

from typing import NamedTuple

from stream_tme.messages import Contributor, Event, Verdict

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
        self.peak = 0.0
        self.answer: str | None = None
        self.reasons = first.reasons if isinstance(first, Verdict) else ()
        self.contributors = first.contributors
        self.samples: list[Sample] = []
        self._stride, self._next_sample = 1, 0

    def see_outlier(self, verdict: Verdict, score: float) -> None:
        if score > self.peak:
            self.peak, self.reasons = score, verdict.reasons
            self.contributors = verdict.contributors
        if verdict.seq >= self._next_sample:
            if len(self.samples) >= _MOST_SAMPLES:
                self.samples, self._stride = self.samples[::2], self._stride * 2
            self.samples.append(Sample(verdict.seq, verdict.contributors))
            self._next_sample = verdict.seq + self._stride

    def close(self, event: Event) -> None:
        self.end = event.seq if event.end is None else event.end
        self.peak = self.peak if event.peak is None else event.peak
        self.contributors = event.contributors or self.contributors
