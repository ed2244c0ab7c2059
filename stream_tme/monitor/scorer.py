"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

import math
import struct
from collections.abc import Callable, Hashable, Mapping
from copy import copy
from operator import itemgetter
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
        self._state, self._settings, self._seq = state, settings, state.seq
        self._conversions = self._next_conversions = copy(state.conversions)
        variables = state.variables
        self._is_plain = not (
            state.conversions.counters or variables.ignored or settings.hold or settings.angle
        )
        self._rows = np.empty((1, len(variables.names)))
        self._cells = self._rows.data.cast("B")
        ewma, self._ewma_bytes = detector.ewma.packed()
        scores = detector.scores_of(self._rows, ewma, settings)
        self._compute, self._score = scores.compute, scores.scores.item
        self._ewma_before: bytes | None = None

    def score(self, row: bytes) -> float:
        if self._ewma_before:
            self._ewma_bytes[:] = self._ewma_before
        else:
            self._ewma_before = self._ewma_bytes.tobytes()
        self._cells[:] = row
        if not self._is_plain:
            self._rows[:] = self._converted(self._rows.copy())
        self._compute()
        return self._score()

    def accept(self) -> None:
        """The row that was scored last."""
        self._conversions, self._ewma_before = self._next_conversions, None
        self._seq += 1

    def _converted(self, row: Floats) -> Floats:
        variables, times = self._state.variables, np.full(1, "NaT", "datetime64[ns]")
        self._next_conversions = copy(self._conversions)
        with np.errstate(all="ignore"):
            rows = self._next_conversions.apply(row, times, self._seq, variables, self._settings)
        return variables.without_ignored(rows)


class Scorer(Monitor):
    """Takes mappings with keys of any type, and no transform. It publishes no shapes.

    The model changes only between hops, so a hop's rows are previewed, then taken as a batch.
    """

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold_of(settings.false_alarm_rate)
        self._features: dict[Hashable, str] = {}
        """The keys of `names`, in their order."""
        self._pick: Callable[[Any], tuple[Any, ...]] | None = None
        self._accepted: list[bytes] = []
        self._hop = 0
        self._preview: _Preview | None = None
        self._asked: tuple[tuple[Any, ...], bytes] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A preview holds the kernel's views of arrays, which cannot be copied.
        self._catch_up()
        return self.__dict__

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        if self.state.detector is None:
            return 0.0
        score = self._ask(self._complete(x) or tuple(map(x.get, self._features)))
        return score if score == score else 0.0

    def learn(self, x: Mapping[Any, Any]) -> None:
        if not (readings := self._complete(x)):
            if not (x and x.keys() <= self._features.keys()):
                self._catch_up()
                self.update(tables.in_order(x))
                self._follow_names(x)
                return
            readings = tuple(map(x.get, self._features))
        if not (self._asked and self._asked[0] == readings):
            self._ask(readings)
        assert self._asked
        self._accepted.append(self._asked[1])
        self._asked = None
        if self._preview:
            self._preview.accept()
        if len(self._accepted) >= self._hop:
            self._catch_up()

    def _complete(self, x: Mapping[Any, Any]) -> tuple[Any, ...]:
        """The readings of a plain dict that has each feature and no other. Else none."""
        if self._pick and type(x) is dict and len(x) == len(self._features):
            try:
                return self._pick(x)
            except KeyError:
                pass
        return ()

    def _ask(self, readings: tuple[Any, ...]) -> float:
        try:
            # The sum fails, or is not finite, unless all are plain finite numbers.
            is_plain = math.isfinite(sum(readings))
            row = struct.pack(f"{len(readings)}d", *readings) if is_plain else None
        except (TypeError, ValueError, OverflowError, struct.error):
            row = None
        row = row or tables.as_table([readings], self.names, None, self.names).values.tobytes()
        self._asked = readings, row
        if not (detector := self.state.detector):
            return math.nan
        self._preview = self._preview or _Preview(self.state, detector, self.settings)
        return self._preview.score(row)

    def _catch_up(self) -> None:
        accepted, self._accepted, self._preview, self._asked = self._accepted, [], None, None
        if accepted:
            rows = np.frombuffer(b"".join(accepted)).reshape(len(accepted), -1)
            self.update_many(rows, self.names)
            self._follow_names({})

    def _follow_names(self, x: Mapping[Any, Any]) -> None:
        if x or tuple(self._features.values()) != self.names:
            keys = {name: key for key, name in self._features.items()} | {str(k): k for k in x}
            self._features = {keys[name]: name for name in self.names}
            # For one key, it would give no tuple.
            self._pick = itemgetter(*self._features) if len(self._features) > 1 else None
        self._hop = self._next_review() - self.seq
