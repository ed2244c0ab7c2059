"""The one object that a running worker reports to. The metrics and the live page read it."""

import dataclasses
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Set

from msgspec.structs import replace

from stream_tme.messages import Event, Output
from stream_tme.pipeline.footprint import for_traces
from stream_tme.pipeline.standing import Standing
from stream_tme.settings import Settings
from stream_tme_connectors.telemetry.history import History
from stream_tme_connectors.telemetry.trace_budget import TraceBudget

_DEAD_SECONDS = 300.0
_CHART_POINTS = 512
_CHART_WINDOWS = 10
_FEWEST_CHART_ROWS = 5000
_STALE_WINDOWS = 5
# The detector may go 1,000 rows between fits, however short the window.
_FEWEST_STALE_ROWS = 2500


@dataclasses.dataclass
class Deliveries:
    """How the notifications to one receiver fare."""

    pending: int = 0
    sent: int = 0
    failures: int = 0
    failing_since: float | None = None


class Telemetry:
    """Any thread may report. Readers take no lock, so that they never hold up the stream."""

    def __init__(self, settings: Settings, *, clock: Callable[[], float] = time.time) -> None:
        self.settings = settings
        self.clock = clock
        self.history = History(
            points=_CHART_POINTS,
            span=max(_CHART_WINDOWS * settings.window, _FEWEST_CHART_ROWS),
            max_streams=settings.max_streams,
            model_age_limit=lambda name: _model_age_limit(self._settings_of(name)),
            traces=TraceBudget.live(for_traces(settings)),
        )
        self.record_counts: Counter[str] = Counter()
        self._lags: dict[tuple[str, int], int] = {}
        self._topics_at_risk: dict[str, bool] = {}
        self._counted_bytes = 0
        self.publish_failures = 0
        self.deliveries: dict[str, Deliveries] = {}
        """By the receiver's name, which holds no secret."""
        self.sources: dict[str, bool] = {}
        """Whether each source of input is up."""
        self._is_ready = False
        self._parts = [self]
        self._heartbeat_at = clock()
        self._waiting_since: dict[tuple[str, int] | None, float] = {}
        self._writing = threading.Lock()

    def add_topic(self, topic: str) -> "Telemetry":
        """What the worker of one of several topics reports to. Its streams are named TOPIC/KEY."""
        part = _OfTopic(self, topic)
        self._parts = [*(each for each in self._parts if each is not self), part]
        self.history.max_streams = self.settings.max_streams * len(self._parts)
        return part

    def observe(self, output: Output) -> None:
        """Take in what was delivered, with all its verdicts."""
        with self._writing:
            self.history.observe(output, self.clock())

    def see_open(self, incidents: Mapping[str, list[Event]]) -> None:
        """What these streams have open, for no message repeats an opening from before a restart."""
        with self._writing:
            self.history.see_open(incidents)

    def resume(self, streams: Mapping[str, Standing]) -> None:
        """How the streams stand that this worker has taken over."""
        with self._writing:
            self.history.resume(streams)

    def records(self, used: int, rejected: int) -> None:
        with self._writing:
            self.record_counts["used"] += used
            self.record_counts["rejected"] += rejected

    def lag(self, lags: Mapping[tuple[str, int], int]) -> None:
        """Replace the records waiting in each (topic, partition)."""
        self._lags = dict(lags)

    @property
    def lags(self) -> dict[tuple[str, int], int]:
        return {place: lag for part in self._parts for place, lag in part._lags.items()}

    def topics(self, at_risk: Mapping[str, bool]) -> None:
        """Whether each topic that the guarantee depends on could lose records."""
        self._topics_at_risk = dict(at_risk)

    @property
    def topics_at_risk(self) -> dict[str, bool]:
        return {name: x for part in self._parts for name, x in part._topics_at_risk.items()}

    def memory(self, counted_bytes: int) -> None:
        self._counted_bytes = counted_bytes

    @property
    def counted_bytes(self) -> int:
        """Each topic has a limit of its own, so this is of the one that is nearest to it."""
        return max(part._counted_bytes for part in self._parts)

    def forget(self, keys: Iterable[str]) -> None:
        """Drop the streams that left with their partition."""
        with self._writing:
            self.history.forget(keys)

    def keep_only(self, keys: Set[str]) -> None:
        self.forget(self.history.streams.keys() - keys)

    def publish_failed(self) -> None:
        with self._writing:
            self.publish_failures += 1

    def source(self, name: str, is_up: bool) -> None:
        self.sources[name] = is_up

    def ready(self, is_ready: bool) -> None:
        self._is_ready = is_ready

    @property
    def is_ready(self) -> bool:
        return all(part._is_ready for part in self._parts) and all(list(self.sources.values()))

    def interrupt(self) -> None:
        """The worker is not serving, so any input waits. A wait that had begun goes on."""
        self._is_ready = False
        self._waiting_since = {None: min(self._waiting_since.values(), default=self.clock())}

    def waiting(self, partitions: Iterable[tuple[str, int]]) -> None:
        """Input waits in these, and in no others."""
        known = self._waiting_since
        since = known.get(None, self.clock())
        self._waiting_since = {each: known.get(each, since) for each in partitions}

    def progress(self, partitions: Iterable[tuple[str, int]]) -> None:
        """Some of their input was committed."""
        done = set(partitions)
        self._waiting_since = {k: at for k, at in self._waiting_since.items() if k not in done}

    @property
    def stalled_seconds(self) -> float:
        now = self.clock()
        waits = (since for part in self._parts for since in part._waiting_since.values())
        return max(now - min(waits, default=now), 0.0)

    def heartbeat(self) -> None:
        """Say that the main loop is alive."""
        self._heartbeat_at = self.clock()

    @property
    def is_alive(self) -> bool:
        return self.clock() - min(part._heartbeat_at for part in self._parts) < _DEAD_SECONDS

    @property
    def model_age_limit(self) -> int | None:
        """That of the streams with no settings of their own."""
        return _model_age_limit(self.settings)

    def _settings_of(self, name: str) -> Settings:
        has_topic = self not in self._parts
        return self.settings.for_stream(name.partition("/")[2] if has_topic else name)


def _model_age_limit(settings: Settings) -> int | None:
    """The age in rows beyond which a model is stale. A frozen one never is."""
    if settings.learning == "frozen":
        return None
    return max(_STALE_WINDOWS * max(settings.window, settings.hop), _FEWEST_STALE_ROWS)


class _OfTopic(Telemetry):
    """It has its own readiness, lags and heartbeat, and passes all else on to the whole."""

    def __init__(self, whole: Telemetry, topic: str) -> None:
        super().__init__(whole.settings, clock=whole.clock)
        self._whole, self._prefix = whole, f"{topic}/"
        self.deliveries, self.sources = whole.deliveries, whole.sources

    def observe(self, output: Output) -> None:
        named = {
            kind: [replace(each, key=self._prefix + each.key) for each in getattr(output, kind)]
            for kind in ("verdicts", "shapes", "events", "risks", "traces")
        }
        self._whole.observe(dataclasses.replace(output, **named))

    def see_open(self, incidents: Mapping[str, list[Event]]) -> None:
        self._whole.see_open({self._prefix + key: events for key, events in incidents.items()})

    def resume(self, streams: Mapping[str, Standing]) -> None:
        self._whole.resume({self._prefix + key: each for key, each in streams.items()})

    def records(self, used: int, rejected: int) -> None:
        self._whole.records(used, rejected)

    def publish_failed(self) -> None:
        self._whole.publish_failed()

    def forget(self, keys: Iterable[str]) -> None:
        self._whole.forget(self._prefix + key for key in keys)

    def keep_only(self, keys: Set[str]) -> None:
        ours = (name for name in list(self._whole.history.streams) if name.startswith(self._prefix))
        self.forget({name.removeprefix(self._prefix) for name in ours} - keys)
