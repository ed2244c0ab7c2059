"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

import struct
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
        self._state, self._settings = state, settings
        self._trail, self._conversions = detector.trail.copy(), copy(state.conversions)
        self._next_trail, self._next_conversions = detector.trail.copy(), self._conversions
        variables = state.variables
        self._is_plain = not (
            state.conversions.counters or variables.ignored or settings.hold or settings.angle
        )
        self._rows = np.empty((1, len(variables.names)))
        self._scores = detector.scores_of(self._rows, self._next_trail, settings)
        self._pack = struct.Struct(f"{len(variables.names)}d").pack
        self._cells = self._rows.data.cast("B")
        self.accepted: list[bytes] = []
        self._row: bytes | None = None

    def score(self, readings: tuple[Any, ...]) -> float:
        if self._row is not None:
            self._next_trail.copy_from(self._trail)
        self._cells[:] = self._row = self._packed(readings)
        if not self._is_plain:
            self._rows[:] = self._converted(self._rows.copy())
        self._scores.compute()
        return self._scores.scores.item()

    def accept(self) -> None:
        """The row that was scored last."""
        self.accepted.append(self._row or b"")
        self._trail.copy_from(self._next_trail)
        self._conversions, self._row = self._next_conversions, None

    def _packed(self, readings: tuple[Any, ...]) -> bytes:
        try:
            # The sum fails, or is not finite, unless all are plain finite numbers.
            if sum(readings) * 0.0 == 0.0:
                return self._pack(*readings)
        except (TypeError, ValueError, OverflowError, struct.error):
            pass
        names = self._state.variables.names
        return tables.as_table([readings], names, None, names).values.tobytes()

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
        self._named: tuple[str, ...] = ()
        self._known: set[Hashable] = set()
        self._preview: _Preview | None = None
        self._asked: dict[Any, Any] | None = None
        self._hop = 0

    def __getstate__(self) -> dict[str, Any]:
        # A preview holds the kernel's views of arrays, which cannot be copied.
        self._catch_up()
        return self.__dict__

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        preview, self._asked = self._preview or self._start_preview(), None
        if preview is None:
            return 0.0
        score = preview.score((*map(x.get, self._features),))
        self._asked = {**x}
        return score if score == score else 0.0

    def learn(self, x: Mapping[Any, Any]) -> None:
        if not (x and self._known.issuperset(x)):
            self._catch_up()
            self.update(tables.in_order(x))
            self._follow_names(x)
        elif preview := self._preview or self._start_preview():
            if x != self._asked:
                self.score(x)
            preview.accept()
            if len(preview.accepted) == self._hop:
                self._catch_up()
        else:
            readings: list[Any] = [*map(x.get, self._features)]
            self.update_many([readings], self.names)
            self._follow_names(x)
        self._asked = None

    def _start_preview(self) -> _Preview | None:
        if self.state.detector:
            self._preview = _Preview(self.state, self.state.detector, self.settings)
            self._hop = self._next_review() - self.seq
        return self._preview

    def _catch_up(self) -> None:
        preview, self._preview, self._asked = self._preview, None, None
        if preview and preview.accepted:
            rows = np.frombuffer(b"".join(preview.accepted)).reshape(len(preview.accepted), -1)
            self.update_many(rows, self.names)
            self._follow_names({})

    def _follow_names(self, x: Mapping[Any, Any]) -> None:
        if self.names != self._named:
            keys = {str(key): key for key in (*self._features, *x)}
            self._features, self._named = tuple(keys[name] for name in self.names), self.names
            self._known = set(self._features)
