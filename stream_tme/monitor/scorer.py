"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

from collections.abc import Hashable, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor.monitor import Monitor
from stream_tme.monitor.preprocess.conversions import Conversions
from stream_tme.monitor.scoring.calibration import threshold_of
from stream_tme.monitor.scoring.detector import Detector
from stream_tme.monitor.scoring.model import Trail
from stream_tme.rows import tables
from stream_tme.settings import Settings


class _Preview(NamedTuple):
    """A row, its score, and where the stream would stand after it."""

    readings: list[Any]
    row: Floats
    score: float
    trail: Trail
    conversions: Conversions


class Scorer(Monitor):
    """Takes mappings with keys of any type, and no transform. It publishes no shapes.

    The model changes only between hops, so a hop's rows are previewed one by one, on a copy of the
    little that each row changes, and then taken as a batch.
    """

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold_of(settings.false_alarm_rate)
        self._features: tuple[Hashable, ...] = ()
        """The key of each of `names`."""
        self._learnt: list[_Preview] = []
        self._asked: _Preview | None = None

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        detector = self.state.detector
        score = self._preview(detector, [*map(x.get, self._features)]).score if detector else 0.0
        return score if score == score else 0.0

    def learn(self, x: Mapping[Any, Any]) -> None:
        detector, readings = self.state.detector, [*map(x.get, self._features)]
        if detector and len(x) == len(readings) - readings.count(None):
            self._learnt.append(self._preview(detector, readings))
            if self.seq + len(self._learnt) == self._next_review():
                self._catch_up()
        else:
            self._catch_up()
            keys = dict(zip(self.names, self._features, strict=True)) | {str(key): key for key in x}
            self.update(tables.in_order(x))
            self._features = tuple(keys[name] for name in self.names)
        self._asked = None

    def _preview(self, detector: Detector, readings: list[Any]) -> _Preview:
        if self._asked and self._asked.readings == readings:
            return self._asked
        state, last = self.state, self._learnt[-1] if self._learnt else None
        trail = (last.trail if last else detector.trail).copy()
        conversions = copy(last.conversions if last else state.conversions)
        row, _, times, _ = tables.as_table([readings], self.names, None, self.names)
        with np.errstate(all="ignore"):
            seq = state.seq + len(self._learnt)
            rows = conversions.apply(row, times, seq, state.variables, self.settings)
            scores = detector.score(state.variables.without_ignored(rows), trail, self.settings)
        self._asked = _Preview(readings, row, scores.scores.item(), trail, conversions)
        return self._asked

    def _catch_up(self) -> None:
        if learnt := self._learnt:
            keys, self._learnt = dict(zip(self.names, self._features, strict=True)), []
            self.update_many(np.concatenate([each.row for each in learnt]), self.names)
            self._features = tuple(keys[name] for name in self.names)
