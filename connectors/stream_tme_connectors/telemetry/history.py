"""What is remembered of all streams. The live page, the metrics and the report read it."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from stream_tme.messages import Event, Output, Reject
from stream_tme_connectors.telemetry.stream import StreamHistory

_ALL_POINTS = 40_000
_FEWEST_POINTS = 24
_REJECTS_KEPT = 10
_ITERATION_BOUNDS = (1, 2, 3, 5, 8, 13, 20, 50, 100, 250, 1000)
_SECONDS_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Histogram:
    """Counts of the values up to each bound, and of those above the last."""

    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def add(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value


@dataclass
class Totals:
    """Counts over all streams, also those that have left."""

    rows: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)
    outliers: int = 0
    unconverged_fits: int = 0
    iterations: dict[str, Histogram] = field(
        default_factory=lambda: {start: Histogram(_ITERATION_BOUNDS) for start in ("warm", "cold")}
    )
    fit_seconds: Histogram = field(default_factory=lambda: Histogram(_SECONDS_BOUNDS))


class History:
    """Streams share a fixed number of chart points, so that more of them take little more memory.

    One stream has at most `points`, over its last `span` rows, or over all when that is None.
    """

    def __init__(self, *, points: int, span: int | None, max_streams: int) -> None:
        self.totals = Totals()
        self.streams: dict[str, StreamHistory] = {}
        self.latest_rejects: list[Reject] = []
        self._points, self._span, self._max_streams = points, span, max_streams

    def observe(self, output: Output, now: float) -> None:
        totals = self.totals
        touched = set()
        totals.rows.update(map(attrgetter("status"), output.verdicts))
        totals.outliers += sum(map(attrgetter("outlier"), output.verdicts))
        for key, verdicts in groupby(output.verdicts, attrgetter("key")):
            touched.add(stream := self._stream(key))
            stream.see_verdicts(verdicts, now)
        for shape in output.shapes:
            touched.add(stream := self._stream(shape.key))
            stream.see_shape(shape, now)
            totals.iterations["warm" if shape.warm else "cold"].add(shape.iterations)
            totals.unconverged_fits += not shape.converged
        for event in output.events:
            totals.events[event.type] += 1
            if self._has_left(event):
                self.forget([event.key])
            else:
                touched.add(stream := self._stream(event.key))
                stream.see_event(event)
        for cost in output.costs:
            totals.fit_seconds.add(cost.seconds)
        if output.rejects:
            totals.rejects.update(map(attrgetter("cause"), output.rejects))
            self.latest_rejects = (self.latest_rejects + output.rejects)[-_REJECTS_KEPT:]

        share = _ALL_POINTS // max(1, len(self.streams))
        points = min(self._points, max(share, _FEWEST_POINTS))
        for stream in touched:
            stream.trim(points, self._span)

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.streams.pop(key, None)

    def _has_left(self, event: Event) -> bool:
        """A report, which has no span, keeps the streams that expired on the way."""
        return event.type == "stream_expired" and self._span is not None

    def _stream(self, key: str) -> StreamHistory:
        if (stream := self.streams.get(key)) is None:
            if len(self.streams) >= self._max_streams:
                del self.streams[next(iter(self.streams))]
            stream = self.streams[key] = StreamHistory(key)
        return stream
