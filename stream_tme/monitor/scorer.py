"""A monitor for callers who want only scores, and ask before they let a row be learnt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor import intake
from stream_tme.monitor.model import Judgement, threshold
from stream_tme.monitor.monitor import Monitor
from stream_tme.settings import Settings


class Scorer(Monitor):
    """Takes readings in the order of `names`, with no transform. It publishes no shapes."""

    _publishes = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.threshold = threshold(settings)
        self._asked: tuple[int, Sequence[Any], Floats, Judgement] | None = None

    def score(self, readings: Sequence[Any]) -> float:
        """The score that the row would get; 0 if it cannot have one."""
        state = self.state
        if state.model is None:
            return 0.0
        try:
            values = np.array((readings,), np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"a row must hold numbers: {error}") from None
        with np.errstate(over="ignore", under="ignore"):
            judgement = state.model.judge(state.roster.heeded(values), self.settings)
        self._asked = state.seq, readings, values, judgement
        score, run = judgement.scores.item(), state.incidents.run
        if score != score:
            return 0.0
        return (
            run.reranked(score, state.seq, self.threshold, self.settings.window) if run else score
        )

    def learn(self, readings: Sequence[Any]) -> None:
        """As `update`, but an uneventful row that was just scored is not judged twice."""
        state, asked, self._asked = self.state, self._asked, None
        if state.model and asked and asked[:2] == (state.seq, readings):
            values, judgement = asked[2:]
            complete = judgement.measured is None and not state.roster.ignored
            calm = state.incidents.run is None and judgement.scores.item() <= self.threshold
            if complete and calm and state.seq + 1 < self._next_review():
                state.model.remember(judgement)
                state.roster.unreviewed.append(values)
                state.backlog.add(values, intake.NO_TIME, judgement.statistics)
                state.seq += 1
                return
        self.update_many([readings], self.names)
