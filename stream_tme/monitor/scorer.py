"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

from collections.abc import Hashable, Mapping
from copy import copy
from typing import Any

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.detector.calibration import threshold_of
from stream_tme.detector.detector import Detector
from stream_tme.detector.scores import Scores
from stream_tme.monitor.monitor import Monitor
from stream_tme.monitor.preparing import Prepared
from stream_tme.monitor.scorer_kernel import Packing
from stream_tme.monitor.state import MonitorState
from stream_tme.rows import tables
from stream_tme.settings import Settings


class _Preview:
    """Scores the next `count` rows one by one. A row that is not accepted leaves no trace."""

    def __init__(
        self, state: MonitorState, detector: Detector, settings: Settings, count: int
    ) -> None:
        self._state, self._settings, self._accepted = state, settings, 0
        self._conversions = self._next_conversions = copy(state.conversions)
        variables = state.variables
        self._is_plain = not (
            state.conversions.counters or variables.ignored or settings.hold or settings.angle
        )
        self._recent = detector.recent_as_bytes()
        self._recent_before: bytes | None = None
        rows, times = np.empty((count, len(variables.names))), np.full(count, "NaT", "M8[ns]")
        with np.errstate(all="ignore"):
            self._scores = detector.scores_of(rows, times)
        self._cells = self._scores.rows.data.cast("B")

    def score(self, row: bytes) -> float:
        if self._recent_before:
            self._recent[:] = self._recent_before
        else:
            self._recent_before = self._recent.tobytes()
        scores, i = self._scores, self._accepted
        self._cells[i * len(row) : (i + 1) * len(row)] = row
        if not self._is_plain:
            scores.rows[i] = self._converted(scores.rows[i : i + 1].copy())
        scores.compute(i, i + 1)
        return scores.scores.item(i)

    def accept(self) -> None:
        """The row that was scored last."""
        self._conversions, self._recent_before = self._next_conversions, None
        self._accepted += 1

    def finish(self) -> Scores:
        """Of the rows that were accepted."""
        if self._recent_before:
            self._recent[:] = self._recent_before
        self._scores.keep_first(self._accepted)
        return self._scores

    def _converted(self, row: Floats) -> Floats:
        variables, times = self._state.variables, np.full(1, "NaT", "datetime64[ns]")
        self._next_conversions = copy(self._conversions)
        seq = self._state.seq + self._accepted
        with np.errstate(all="ignore"):
            rows = self._next_conversions.apply(row, times, seq, variables, self._settings)
        return variables.without_ignored(rows)


class Scorer(Monitor):
    """Takes mappings with keys of any type, and no transform. It publishes no shapes.

    The model changes only between blocks, so rows are scored one by one, then taken as a batch.
    """

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold_of(settings.false_alarm_rate)
        self._features: dict[Hashable, str] = {}
        """The keys of `names`, in their order."""
        self._packing = Packing(())
        self._accepted: list[bytes] = []
        self._hop = 0
        self._preview: _Preview | None = None
        self._previewed: Scores | None = None
        self._asked: bytes | None = None
        """The row that the preview scored last."""

    def __getstate__(self) -> dict[str, Any]:
        # A preview holds the kernel's views of arrays, which cannot be copied.
        self._catch_up()
        return {name: part for name, part in vars(self).items() if name != "_packing"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _packing=Packing(state["_features"]))

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        if self.state.detector is None:
            return 0.0
        return self._ask(self._packing.run(x) or self._packed(x), self.state.detector)

    def learn(self, x: Mapping[Any, Any]) -> None:
        if not (row := self._packing.run(x)):
            if not (x and x.keys() <= self._features.keys()):
                self._catch_up()
                self.update(tables.in_order(x))
                self._follow_names(x)
                return
            row = self._packed(x)
        if row != self._asked and self.state.detector:
            self._ask(row, self.state.detector)
        self._accepted.append(row)
        self._asked = None
        if self._preview:
            self._preview.accept()
        if len(self._accepted) >= self._hop:
            self._catch_up()

    def _ask(self, row: bytes, detector: Detector) -> float:
        self._preview = self._preview or _Preview(self.state, detector, self.settings, self._hop)
        self._asked, score = row, self._preview.score(row)
        return score if score == score else 0.0

    def _packed(self, x: Mapping[Any, Any]) -> bytes:
        """Of any mapping, with any kind of number. It names what is wrong with one."""
        readings = [*map(x.get, self._features)]
        return tables.as_table([readings], self.names, None, self.names).values.tobytes()

    def _catch_up(self) -> None:
        accepted, self._accepted, self._asked = self._accepted, [], None
        self._previewed, self._preview = self._preview.finish() if self._preview else None, None
        if accepted:
            rows = np.frombuffer(b"".join(accepted)).reshape(len(accepted), -1)
            self.update_many(rows, self.names)
            self._follow_names({})
        self._previewed = None

    def _scores(self, rows: Floats, prepared: Prepared) -> Scores:
        return self._previewed or super()._scores(rows, prepared)

    def _follow_names(self, x: Mapping[Any, Any]) -> None:
        if x or tuple(self._features.values()) != self.names:
            keys = {name: key for key, name in self._features.items()} | {str(k): k for k in x}
            self._features = {keys[name]: name for name in self.names}
            self._packing = Packing(self._features)
        self._hop = self._rows_to_next_stop()
