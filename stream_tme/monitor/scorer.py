"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from stream_tme.messages import Output
from stream_tme.monitor import intake
from stream_tme.monitor.detection import lane
from stream_tme.monitor.model import threshold
from stream_tme.monitor.monitor import Monitor
from stream_tme.settings import Settings


class Scorer(Monitor):
    """Takes mappings with keys of any type, and no transform. It publishes no shapes.

    Uneventful rows go by the fast lane, and join the state when anything else happens.
    """

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold(settings)
        self._features: tuple[Hashable, ...] = ()
        """The key of each of `names`."""
        self._lane: lane.Lane | None = None

    def score(self, x: Mapping[Any, Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        if self._lane and (score := self._lane.score(x)) >= 0:
            return score
        self._leave_lane()
        state, run = self.state, self.state.incidents.run
        if state.model is None:
            return 0.0
        values, _ = intake.as_table([[*map(x.get, self._features)]], self.names, state.roster)
        with np.errstate(over="ignore", under="ignore"):
            scores = state.model.judge(state.roster.heeded(values), self.settings).scores
        if np.isnan(score := scores.item()):
            return 0.0
        return (
            run.reranked(score, state.seq, self.threshold, self.settings.window) if run else score
        )

    def learn(self, x: Mapping[Any, Any]) -> None:
        fast = self._lane
        if fast and len(x) == len(fast.features) and fast.score(x) <= self.threshold:
            fast.step += 1
            if fast.step == fast.room:
                self._renew_lane()
            return
        self._leave_lane()
        names = self.names
        if len(x) == len(names) and None not in (readings := [*map(x.get, self._features)]):
            self.update(readings)
        else:
            self.update(intake.in_order(x))
        if self.names is not names:
            keys = dict(zip(names, self._features, strict=True)) | {str(key): key for key in x}
            self._features = tuple(keys[name] for name in self.names)
        self._enter_lane()

    def _renew_lane(self) -> None:
        """Its rows were complete, so the review can change no name."""
        self._leave_lane()
        if self.seq == self._next_review():
            with np.errstate(over="ignore", under="ignore"):
                self._review(None, Output())
        self._enter_lane()

    def _enter_lane(self) -> None:
        state, model = self.state, self.state.model
        if not (lane.IS_BUILT and model and model.detector):
            return
        known = len(model.frame.columns) + len(model.frame.constants) == len(self.names)
        if known and state.incidents.run is None and not state.roster.ignored:
            room = self._next_review() - state.seq
            self._lane = lane.Lane(model.detector, model.frame, self._features, room)

    def _leave_lane(self) -> None:
        state, model, left, self._lane = self.state, self.state.model, self._lane, None
        if left and left.step and model and model.detector:
            values, statistics, model.detector.trail, model.detector.jumps = left.passed()
            state.roster.unreviewed.append(values)
            state.backlog.add(values, intake.as_times(None, left.step), statistics)
            state.seq += left.step
