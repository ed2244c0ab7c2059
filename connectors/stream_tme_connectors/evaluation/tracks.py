"""What a monitor says of a recording, and of the same with some rows altered."""

from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.messages import Event, Output
from stream_tme.monitor import Monitor
from stream_tme.settings import Settings
from stream_tme_connectors.evaluation.recording import Recording

_ROWS_AT_ONCE = 5000
_ROWS_BETWEEN_LOOKS = 100
_LEAST_SHARE, _MOST_BLAMED = 0.1, 3


class Incident(NamedTuple):
    """The rows at which it opened and closed, and the variables that it named on opening."""

    opened: int
    closed: float
    """Infinite if it is still open."""
    leader: str | None
    others: tuple[str, ...] = ()

    @property
    def blamed(self) -> tuple[str, ...]:
        return (self.leader, *self.others) if self.leader else ()

    def is_open_in(self, start: int, stop: int) -> bool:
        return self.opened < stop and self.closed > start


@dataclass(frozen=True)
class Track:
    """What a detector said of each row from the first, and its incidents as they opened."""

    scores: Floats
    """NaN for a row that was not scored."""
    flags: Mask
    in_incident: Mask
    incidents: list[Incident]

    @cached_property
    def judged(self) -> Mask:
        return ~np.isnan(self.scores)


class WithoutShapes(Monitor):
    """Shapes change no score, and take most of the time."""

    _publishes = False


class Backtest:
    """`track` is that of the untouched recording. It can be altered from any of the `forks`."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings | None = None,
        forks: Collection[int] = (),
        advance: Callable[[int], None] = lambda rows: None,
    ) -> None:
        self.recording = recording
        run = _Run(WithoutShapes(settings, key=recording.name), recording)
        self._forks: dict[int, _Run] = {}
        length = len(recording.rows)
        for stop in sorted({*forks, *range(_ROWS_AT_ONCE, length, _ROWS_AT_ONCE), length}):
            rows = recording.rows[run.rows : stop]
            run.take(rows)
            advance(len(rows))
            if stop in forks:
                self._forks[stop] = run.forked()
        self.track = run.track()

    def altered(self, at: int, rows: Floats) -> Track:
        """Up to the last of these rows, which take the place of the recording's from `at`."""
        run = self._forks[at].forked()
        run.take(rows)
        return run.track()

    def names(self, variable: str, at: int, rows: Floats) -> bool:
        """Whether such rows open an incident that names this variable first."""
        run = self._forks[at].forked()
        return any(
            event.type == "incident_opened" and _blamed(event)[:1] == [variable]
            for start in range(0, len(rows), _ROWS_BETWEEN_LOOKS)
            for event in run.take(rows[start : start + _ROWS_BETWEEN_LOOKS]).events
        )


@dataclass
class _Run:
    monitor: Monitor
    recording: Recording
    rows: int = 0
    said: tuple[Floats, ...] = ()
    events: tuple[Event, ...] = ()

    def forked(self) -> "_Run":
        monitor = deepcopy(self.monitor, {id(self.monitor.settings): self.monitor.settings})
        return _Run(monitor, self.recording, self.rows, self.said, self.events)

    def take(self, rows: Floats) -> Output:
        times = self.recording.times[self.rows : self.rows + len(rows)]
        output = self.monitor.update_many(rows, self.recording.variables, times)
        said = [(each.score, each.outlier, each.incident is not None) for each in output.verdicts]
        self.rows += len(rows)
        self.said += (np.array(said, float).reshape(-1, 3),)
        self.events += tuple(each for each in output.events if each.type.startswith("incident_"))
        return output

    def track(self) -> Track:
        # A transform makes no verdict of the first row.
        skipped = self.rows - self.monitor.seq
        unsaid = np.tile([np.nan, 0, 0], (skipped, 1))
        scores, flags, in_incident = np.concatenate([unsaid, *self.said]).T
        closed = {x.start: x.seq + skipped for x in self.events if x.type == "incident_closed"}
        incidents = []
        for event in (each for each in self.events if each.type == "incident_opened"):
            leader, *others = _blamed(event) or [""]
            rows = event.seq + skipped, closed.get(event.start, inf)
            incidents.append(Incident(*rows, leader or None, tuple(others)))
        return Track(scores.copy(), flags > 0, in_incident > 0, incidents)


def _blamed(event: Event) -> list[str]:
    leaders = enumerate(event.contributors[:_MOST_BLAMED])
    return [each.name for rank, each in leaders if not rank or each.share >= _LEAST_SHARE]
