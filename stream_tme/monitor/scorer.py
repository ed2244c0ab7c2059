"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

from collections.abc import Hashable, Mapping
from copy import copy
from typing import Any

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor.monitor import Monitor
from stream_tme.monitor.scoring.calibration import threshold_of
from stream_tme.monitor.scoring.detector import Detector
from stream_tme.monitor.state import MonitorState
from stream_tme.rows import tables
from stream_tme.settings import Settings


class _Preview:
    """Scores rows one by one, on a copy of the little that each row changes."""

    def __init__(self, state: MonitorState, detector: Detector, settings: Settings) -> None:
        self.accepted: list[Floats] = []
        self._state, self._settings = state, settings
        self._trail, self._conversions = detector.trail.copy(), copy(state.conversions)
        self._next_trail, self._next_conversions = detector.trail.copy(), self._conversions
        self._is_plain = not (
            state.conversions.counters or state.variables.ignored or settings.hold or settings.angle
        )
        self._rows = np.empty((1, len(state.variables.names)))
        self._scores = detector.scores_of(self._rows, self._next_trail, settings)
        self._readings: list[Any] | None = None
        self._row = self._rows

    def score(self, readings: list[Any]) -> float:
        if readings != self._readings:
            if self._readings is not None:
                self._next_trail.copy_from(self._trail)
            self._row = self._as_row(readings)
            self._rows[:] = self._row if self._is_plain else self._converted(self._row)
            self._scores.compute()
            self._readings = readings
        return self._scores.scores.item()

    def accept(self, readings: list[Any]) -> None:
        self.score(readings)
        self.accepted.append(self._row)
        self._trail.copy_from(self._next_trail)
        self._conversions, self._readings = self._next_conversions, None

    def _as_row(self, readings: list[Any]) -> Floats:
        try:
            # The sum fails, or is not finite, unless all are plain finite numbers.
            if sum(readings) * 0.0 == 0.0:
                return np.array([readings], float)
        except (TypeError, ValueError, OverflowError):
            pass
        names = self._state.variables.names
        return tables.as_table([readings], names, None, names).values

    def _converted(self, row: Floats) -> Floats:
        state, times = self._state, np.full(1, "NaT", "datetime64[ns]")
        self._next_conversions, seq = copy(self._conversions), state.seq + len(self.accepted)
        with np.errstate(all="ignore"):
            rows = self._next_conversions.apply(row, times, seq, state.variables, self._settings)
        return state.variables.without_ignored(rows)


class Scorer(Monitor):
    """Takes mappings with keys of any type, and no transform. It publishes no shapes.

    The model changes only between hops, so a hop's rows are previewed, then taken as a batch.
    """

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold_of(settings.false_alarm_rate)
        self._features: tuple[Hashable, ...] = ()
        """The key of each of `names`."""
        self._preview: _Preview | None = None
        self._hop = 0

    def __getstate__(self) -> dict[str, Any]:
        # A preview holds the kernel's views of arrays, which cannot be copied.
        self._catch_up()
        return self.__dict__

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        preview = self._preview or self._start_preview()
        score = preview.score([*map(x.get, self._features)]) if preview else 0.0
        return score if score == score else 0.0

    def learn(self, x: Mapping[Any, Any]) -> None:
        preview = self._preview or self._start_preview()
        if preview and (tuple(x) == self._features or x.keys() <= {*self._features}):
            preview.accept([*map(x.get, self._features)])
            if len(preview.accepted) == self._hop:
                self._catch_up()
        else:
            self._catch_up()
            keys = dict(zip(self.names, self._features, strict=True)) | {str(key): key for key in x}
            self.update(tables.in_order(x))
            self._features = tuple(keys[name] for name in self.names)

    def _start_preview(self) -> _Preview | None:
        if self.state.detector:
            self._preview = _Preview(self.state, self.state.detector, self.settings)
            self._hop = self._next_review() - self.seq
        return self._preview

    def _catch_up(self) -> None:
        preview, self._preview = self._preview, None
        if preview and preview.accepted:
            keys = dict(zip(self.names, self._features, strict=True))
            self.update_many(np.concatenate(preview.accepted), self.names)
            self._features = tuple(keys[name] for name in self.names)
