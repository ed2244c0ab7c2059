"""One stream, from rows to messages."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats, Times
from stream_tme.estimator.threads import blas_threads
from stream_tme.messages import Event, EventType, FitCost, Output, Verdict
from stream_tme.monitor import intake, learning
from stream_tme.monitor.calibration import CHANNELS
from stream_tme.monitor.incidents import Run
from stream_tme.monitor.model import Model, threshold_for
from stream_tme.monitor.state import MonitorState
from stream_tme.rows.transform import check_prices
from stream_tme.settings import Settings


class Monitor:
    """Judges each row of a stream by the model that existed before it, and refits every hop."""

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        key: str = "default",
        clock: Callable[[], float] | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.key = key
        self.state = MonitorState()
        self._clock = clock
        self._threshold = threshold_for(self.settings.false_alarm_rate)

    @property
    def names(self) -> tuple[str, ...]:
        return self.state.roster.names

    @property
    def seq(self) -> int:
        return self.state.seq

    def update(self, row: Mapping[str, Any] | ArrayLike, time: Any = None) -> Output:
        return self.update_many(*intake.split_row(row), None if time is None else [time])

    def update_many(
        self, rows: ArrayLike, names: Sequence[str] | None = None, times: Any = None
    ) -> Output:
        values, names = intake.as_table(rows, names, self.names)
        times = intake.as_times(times, len(values))
        check_prices(values, names, self.settings)
        output, state, start = Output(), self.state, 0
        with np.errstate(over="ignore", under="ignore"):
            while start < len(values):
                due = self._next_review()
                stop = start + due - state.seq
                placed = state.roster.place(values[start:stop], names)
                steps, step_times = state.transform.apply(placed, times[start:stop], self.settings)
                if len(steps):
                    self._judge(steps, step_times, output)
                if state.seq == due:
                    self._review(output)
                start = stop
        return output

    def _next_review(self) -> int:
        state, settings = self.state, self.settings
        if not state.fitted_at:
            return state.seq + settings.warmup - state.seen
        return min(state.fitted_at + settings.hop, state.reviewed_at + settings.window)

    def _judge(self, values: Floats, times: Times, output: Output) -> None:
        state = self.state
        if state.ignored:
            stuck = np.array([state.ignored.get(name, np.nan) for name in self.names])
            values = np.where(values == stuck, np.nan, values)
        if state.model is None:
            statistics = np.full((len(values), CHANNELS), np.nan)
            output.verdicts += self._warming(values, times)
        else:
            statistics = self._score(state.model, values, times, output)
        state.backlog.add(values, times, statistics)
        state.seq += len(values)

    def _warming(self, values: Floats, times: Times) -> list[Verdict]:
        state, needed = self.state, self.settings.warmup
        verdicts = []
        empty = np.isnan(values).all(axis=1).tolist()
        for seq, (time, is_empty) in enumerate(zip(intake.as_text(times), empty), state.seq):
            state.seen = min(state.seen + (not is_empty), needed)
            verdict = Verdict(
                self.key, seq, time, "empty" if is_empty else "warming", None, False, None, None
            )
            verdict.rows_seen, verdict.rows_needed = state.seen, needed
            verdicts.append(verdict)
        return verdicts

    def _score(self, model: Model, values: Floats, times: Times, output: Output) -> Floats:
        state, threshold = self.state, self._threshold
        judgement = model.judge(values, threshold)
        model.remember(judgement)
        verdicts = list(
            map(
                Verdict,
                repeat(self.key),
                range(state.seq, state.seq + len(values)),
                intake.as_text(times),
                repeat("scored"),
                judgement.scores.tolist(),
                repeat(False),
                judgement.weights.tolist(),
                repeat(model.seq),
                repeat(threshold),
            )
        )
        if judgement.measures is None or judgement.read is not None:
            for verdict in verdicts:
                if math.isnan(verdict.weight):
                    verdict.weight = None
                if math.isnan(verdict.score):
                    verdict.status, verdict.score = "empty", None
        outliers = (judgement.scores > threshold).nonzero()[0]
        if len(outliers):
            explanations = model.explain(judgement, outliers, values, self.names, threshold)
            for index, explanation in zip(outliers.tolist(), explanations):
                verdicts[index].outlier = True
                verdicts[index].reasons, verdicts[index].contributors = explanation
        if state.run or len(outliers):
            self._follow_runs(verdicts, output)
        output.verdicts += verdicts
        return judgement.statistics

    def _follow_runs(self, verdicts: list[Verdict], output: Output) -> None:
        state = self.state
        for verdict in verdicts:
            if state.run is None and verdict.outlier:
                state.run = Run(verdict.seq, verdict.seq)
            if (run := state.run) is None:
                continue
            run.add(verdict.seq, verdict.score or 0.0, self._threshold, verdict.contributors)
            if run.is_due_to_open:
                run.is_incident = True
                output.events.append(
                    Event(
                        self.key,
                        verdict.seq,
                        verdict.time,
                        "incident_opened",
                        start=run.start,
                        contributors=run.leaders(),
                    )
                )
            elif run.is_over(verdict.seq):
                state.run = None
                if run.is_incident:
                    state.closed.append((run.start, run.end))
                    output.events.append(
                        Event(
                            self.key,
                            verdict.seq,
                            verdict.time,
                            "incident_closed",
                            start=run.start,
                            end=run.end,
                            peak=run.peak,
                            contributors=run.leaders(),
                        )
                    )
            if state.run and run.is_incident:
                verdict.incident = run.start

    def _review(self, output: Output) -> None:
        state, settings = self.state, self.settings
        seq, time = state.seq - 1, output.verdicts[-1].time

        def announce(kind: EventType, **fields: Any) -> None:
            output.events.append(Event(self.key, seq, time, kind, **fields))

        state.reviewed_at = state.seq
        silenced = learning.review_variables(state, settings, announce)
        statistics = learning.admit(state, settings, silenced, announce)
        due = not state.fitted_at or state.seq >= state.fitted_at + settings.hop
        if due or statistics is None:
            state.fitted_at = state.seq
            if settings.learning != "frozen" or state.model is None:
                with blas_threads(*state.window.values.shape):
                    started = self._clock() if self._clock else 0.0
                    fitted = learning.fit(state, settings, announce, fresh=statistics is None)
                    if fitted:
                        frame, result = fitted
                        if result:
                            shape, events = state.structure.publish(
                                result.estimate, settings, key=self.key, seq=seq, time=time
                            )
                            output.shapes.append(shape)
                            output.events += events
                            if self._clock:
                                output.costs.append(FitCost(self.key, self._clock() - started))
                        state.model = learning.next_model(
                            state, settings, frame, result, statistics
                        )
        learning.forget_departed(state, settings)
