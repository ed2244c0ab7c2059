"""What is remembered of all streams. The live page, the metrics and the report read it."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter

from stream_tme.messages import Event, Output, Reject, Verdict
from stream_tme.pipeline.standing import Standing
from stream_tme_connectors.telemetry.packed import packed
from stream_tme_connectors.telemetry.stream import StreamHistory
from stream_tme_connectors.telemetry.trace_budget import TraceBudget

_ALL_POINTS = 2**16
_FEWEST_POINTS = 16
_REPORT_TRACE_BYTES = 8 * 2**20
_REJECTS_KEPT = 10
_ENDINGS = ("stream_expired", "stream_reset")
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

    One stream has at most `points`. With a `span` they cover about that many of its last rows,
    and its newest incidents are kept. With None they cover all rows, the strongest incidents are
    kept, and so are streams that expire.
    """

    def __init__(
        self,
        *,
        points: int,
        span: int | None,
        max_streams: int | None = None,
        model_age_limit: Callable[[str], int | None] = lambda key: None,
        traces: TraceBudget | None = None,
    ) -> None:
        self.totals = Totals()
        self.streams: dict[str, StreamHistory] = {}
        self.latest_rejects: list[Reject] = []
        self.reject_at: float | None = None
        self._most_points = self._points = points
        self._span, self.max_streams = span, max_streams
        self._model_age_limit = model_age_limit
        self._traces = traces or (
            TraceBudget(_REPORT_TRACE_BYTES, attrgetter("gravity"))
            if span is None
            else TraceBudget.live()
        )
        self._touched: set[StreamHistory] = set()

    def observe(self, output: Output, now: float) -> None:
        restarted = self._see_verdicts(output.verdicts, now)
        totals = self.totals
        last = {} if self._span is None else {shape.key: shape for shape in output.shapes}
        for shape in output.shapes:
            is_kept = shape is last.get(shape.key)
            self._stream(shape.key).see_shape(packed(shape) if is_kept else shape, now)
            totals.iterations["warm" if shape.warm else "cold"].add(shape.iterations)
            totals.unconverged_fits += not shape.converged
        for event in output.events:
            totals.events[event.type] += 1
            if event.type == "feedback_rejected" and event.key not in self.streams:
                continue
            if event.type not in _ENDINGS or self._span is None:
                self._stream(event.key).see_event(event)
            elif event.key not in restarted:
                self.forget([event.key])
        for risk in output.risks:
            self._stream(risk.key).see_risk(risk)
        self._traces.see(output.traces, self.streams)
        for cost in output.costs:
            totals.fit_seconds.add(cost.seconds)
        if output.rejects:
            totals.rejects.update(map(attrgetter("cause"), output.rejects))
            self.latest_rejects = (self.latest_rejects + output.rejects)[-_REJECTS_KEPT:]
            self.reject_at = now
        self._trim()

    def see_open(self, incidents: Mapping[str, list[Event]]) -> None:
        for key, events in incidents.items():
            if events or key in self.streams:
                self._stream(key).see_open(events)
        self._trim()

    def resume(self, streams: Mapping[str, Standing]) -> None:
        for key, standing in streams.items():
            if standing.last is not None:
                self._stream(key).resume(standing)
        self._trim()

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.streams.pop(key, None)

    def _see_verdicts(self, verdicts: list[Verdict], now: float) -> set[str]:
        """Tells which streams counted their rows from the start again."""
        restarted = set()
        for run in rising_runs(verdicts):
            stream = self._stream(key := run[0].key)
            if stream.verdict is not None and run[0].seq <= stream.verdict.seq:
                restarted.add(key)
                self.forget([key])
                stream = self._stream(key)
            before = stream.scored_rows
            self.totals.outliers += stream.see_verdicts(run, now)
            if stream.scored_rows - before == len(run) and run[0].status == "scored":
                self.totals.rows["scored"] += len(run)
            else:
                self.totals.rows.update(map(attrgetter("status"), run))
        return restarted

    def _stream(self, key: str) -> StreamHistory:
        if (stream := self.streams.get(key)) is None:
            if len(self.streams) == self.max_streams:
                del self.streams[next(iter(self.streams))]
            stream = self.streams[key] = StreamHistory(key, self._model_age_limit(key))
        self._touched.add(stream)
        return stream

    def _trim(self) -> None:
        # The share moves by halves, so that idle streams are seldom visited.
        share = _ALL_POINTS >> len(self.streams).bit_length()
        points = min(self._most_points, max(share, _FEWEST_POINTS))
        for stream in self.streams.values() if points < self._points else self._touched:
            stream.trim(points, self._span)
        self._points = points
        self._touched.clear()


def rising_runs(verdicts: list[Verdict]) -> list[list[Verdict]]:
    """The verdicts of each key, in a new list wherever its `seq` starts again."""
    runs: list[list[Verdict]] = []
    latest: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        run = latest.get(verdict.key)
        if run is None or verdict.seq <= run[-1].seq:
            run = latest[verdict.key] = []
            runs.append(run)
        run.append(verdict)
    return runs
