"""What a stream does between two hops: review its variables, admit rows, refit and publish."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator.threads import blas_threads
from stream_tme.messages import Event, EventType, FitCost, Output
from stream_tme.monitor import admission
from stream_tme.monitor.detection.detector import Detector
from stream_tme.monitor.detection.gauge import Sample
from stream_tme.monitor.frame import Frame
from stream_tme.monitor.incidents import Place
from stream_tme.monitor.model import Model, threshold
from stream_tme.monitor.refit import Start, refit
from stream_tme.monitor.state import MonitorState
from stream_tme.settings import Settings

_FEWEST_RECENT_ROWS = 5
_GROWTH_TO_RECALIBRATE = 1.2
_TURNOVER_TO_REFRAME = 0.25


@dataclass
class Review:
    """`last` is the row that made it due. Messages are added to `output`."""

    state: MonitorState
    settings: Settings
    last: Place
    output: Output
    clock: Callable[[], float] | None
    publish: bool

    def run(self) -> None:
        state, settings = self.state, self.settings
        state.reviewed_at = state.seq
        self._review_variables()
        adopted = admission.take_new_regime(state, settings)
        if adopted:
            kinds: list[EventType] = ["incident_closed"] * adopted.is_incident
            self.output.events += [
                adopted.event(kind, self.last) for kind in [*kinds, "new_regime"]
            ]
        admitted = admission.admit(state, settings)
        warmed = state.seen == settings.warmup
        if adopted or (state.seq >= state.fitted_at + settings.hop if state.fitted_at else warmed):
            state.fitted_at = state.seq
            if (settings.learning != "frozen" or state.model is None) and self._trim_window():
                with blas_threads(*state.window.values.shape):
                    self._refit(None if adopted else state.model, admitted)
        admission.forget_departed(state, settings)

    def _review_variables(self) -> None:
        settings = self.settings
        for kind, name in self.state.roster.review(settings.window):
            self._announce(kind, name=name)
            if kind == "variable_stuck" and settings.standardize and settings.transform == "none":
                admission.ignore_if_uninformative(self.state, name)

    def _trim_window(self) -> bool:
        """Drop the rows that are too old. False if too few remain to fit."""
        state, settings = self.state, self.settings
        if settings.max_age is not None:
            recent = state.window.within(settings.max_age)
            # One row dated far ahead must not empty the window; after a true gap, more will follow.
            if len(recent) < min(_FEWEST_RECENT_ROWS, settings.warmup):
                return False
            state.window = recent
        return len(state.window) >= 2

    def _refit(self, before: Model | None, admitted: Floats) -> None:
        """Leaves the old model to serve on if there is nothing to fit."""
        state = self.state
        started = self.clock() if self.clock else 0.0
        earlier = before.frame if before else None
        frame = earlier if earlier and self._still_serves(earlier) else self._new_frame(earlier)
        if not len(frame.columns):
            state.model = Model(None, frame, None) if len(frame.constants) else state.model
            return
        alike = frame is earlier or (earlier and np.array_equal(earlier.columns, frame.columns))
        kept = before if alike else None
        sample = self._fit(frame, self._start(before, kept.detector if kept else None), started)
        if sample:
            state.model = Model(self.last.seq, frame, self._detector(kept, sample, frame, admitted))

    def _still_serves(self, frame: Frame) -> bool:
        """Quantiles cost more than the fit, and move little until much of the window is new."""
        state, absent = self.state, self.state.roster.absences.alarmed
        if len(frame.columns) < len(absent) or absent.any():
            return False
        older = state.window.seqs.searchsorted(state.framed_at)
        return bool(older > (1 - _TURNOVER_TO_REFRAME) * len(state.window))

    def _new_frame(self, earlier: Frame | None) -> Frame:
        state, roster = self.state, self.state.roster
        frame = Frame.of(state.window.values, ~roster.absences.alarmed, earlier, self.settings)
        state.framed_at = state.seq
        known = set(state.model.frame.constants.tolist()) if state.model else set()
        for column in frame.constants.tolist():
            if column not in known:
                self._announce("variable_constant", name=roster.names[column])
        return frame

    def _start(self, before: Model | None, detector: Detector | None) -> Start:
        state, settings = self.state, self.settings
        warm = settings.warm_start and before is not None and before.detector is not None
        # Once a window, an alpha that had to be raised gets the chance to fall again.
        settled = warm and detector and state.seq % settings.window >= settings.hop
        return Start(warm, state.alpha if settled else 0.0, detector.gauge if detector else None)

    def _fit(self, frame: Frame, start: Start, started: float) -> Sample | None:
        state, last = self.state, self.last
        names = state.roster.names
        if len(frame.columns) < len(names):
            names = tuple(names[column] for column in frame.columns.tolist())
        try:
            result = refit(state.window, frame, names, start, self.settings)
        except ValueError as error:
            # Raised, it would stop a service at this same row after every restart.
            self._report_once("fit_failed", str(error))
            return None
        self._report_once("alpha_raised" if result.refusal else None, result.refusal)
        state.window.weights, state.alpha = result.weights, result.estimate.alpha
        if self.publish:
            shape, events = state.structure.publish(
                result.estimate, self.settings, key=last.key, seq=last.seq, time=last.time
            )
            self.output.shapes.append(shape)
            self.output.events += events
        if self.clock:
            self.output.costs.append(FitCost(last.key, self.clock() - started))
        return result.sample

    def _detector(
        self, before: Model | None, sample: Sample, frame: Frame, admitted: Floats
    ) -> Detector:
        window, settings = self.state.window, self.settings
        if before and before.detector:
            growth = len(window) / before.detector.first_rows
            if max(growth, 1 / growth) < _GROWTH_TO_RECALIBRATE:
                held_out = self.last.seq - int(window.seqs[-1])
                return before.detector.advanced(sample, before.frame, frame, admitted, held_out)
        return Detector.of(
            sample, frame, threshold(settings), remember=settings.learning != "always"
        )

    def _report_once(self, kind: EventType | None, detail: str | None) -> None:
        if kind and kind != self.state.trouble:
            self._announce(kind, detail=detail)
        self.state.trouble = kind

    def _announce(
        self, kind: EventType, name: str | None = None, detail: str | None = None
    ) -> None:
        self.output.events.append(Event(*self.last, kind, name, detail=detail))
