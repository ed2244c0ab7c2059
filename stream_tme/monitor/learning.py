"""What a stream does between rows: review its variables, let the detector learn, and publish."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct

from stream_tme import risk
from stream_tme._arrays import Ints
from stream_tme.detector import tuning
from stream_tme.detector.detector import Detector
from stream_tme.detector.incident import Incident
from stream_tme.detector.stream import Roles, Stream
from stream_tme.estimator.scatter import COLD_STEPS
from stream_tme.estimator.threads import blas_threads
from stream_tme.messages import Event, EventType, FitCost, Output, Place
from stream_tme.monitor.state import MonitorState
from stream_tme.preprocess.angles import angles_of
from stream_tme.preprocess.description import Description
from stream_tme.preprocess.rows import Rows
from stream_tme.settings import Settings
from stream_tme.shape.scaling import readings_needed
from stream_tme.shape.tuning import FEWEST_ROWS


class Learning(Struct):
    """`last` is the row that made it due. Messages are added to `output`."""

    state: MonitorState
    settings: Settings
    description: Description
    last: Place
    output: Output
    clock: Callable[[], float] | None
    publishes: bool

    @property
    def stream(self) -> Stream:
        state, variables = self.state, self.state.variables
        roles = Roles(angles_of(variables, self.settings), self.description.is_input)
        return Stream(state.seq, variables.names, roles, variables.absences.reported, self.settings)

    def end_block(self, detector: Detector) -> None:
        """The detector keeps its own pace, so that no setting of the shape changes a score."""
        were_open = detector.incidents.open
        with blas_threads(1, len(self.state.variables.names)):
            self.output.events += detector.end_block(self.last, self.stream)
        if detector.fitted_at == self.state.seq:
            self._name_unscored(detector)
        adopted = (x for x in were_open if x.is_normal and x.closed_at == self.last.seq)
        if any(map(self._is_held, adopted)) and not any(
            map(self._is_held, detector.incidents.open)
        ):
            # Its rows, which have been held back, replace the window.
            self.state.window.clear()
            self.state.fitter.restart()

    def end_hop(self) -> None:
        state, settings = self.state, self.settings
        state.reviewed_at = state.seq
        self._review_variables()
        self._name_unknown()
        if state.detector and settings.learning != "frozen":
            self._revoke_counters(state.detector)
        self._admit_to_window()
        if state.detector:
            is_due = state.seq >= state.fitted_at + settings.hop
        elif is_due := state.seen >= settings.warmup:
            self.start_detector()
        if is_due:
            state.fitted_at = state.seq
            self._publish_shape()
        self._forget_departed()

    def start_detector(self) -> None:
        """From the window: after the warm-up, or when the state was stored in an earlier format."""
        state, first = self.state, self.state.window.rows
        if len(first) < 2:
            return
        if state.inherited is None or state.inherited.memory is None:
            self._find_counters()
        with blas_threads(1, len(state.variables.names)):
            state.detector = Detector.start(first, self.stream, state.inherited)
            if state.window.pending:
                state.detector.catch_up(Rows.joined(state.window.pending), state.variables.names)
        state.inherited = None
        state.detector.follow(self.description)
        self._name_unscored(state.detector)

    def answer(self, detector: Detector, start: int) -> None:
        with blas_threads(1, len(self.state.variables.names)):
            detector.answer(start, self.stream)
        self._name_unscored(detector)

    def follow_description(self, detector: Detector) -> None:
        detector.follow(self.description)
        if not detector.has_inputs(self.description.is_input):
            with blas_threads(1, len(self.state.variables.names)):
                detector.refit(self.stream)

    def _find_counters(self) -> None:
        state, settings = self.state, self.settings
        for name in state.conversions.find_counters(state.window.rows, state.variables, settings):
            self._announce("variable_counter", name, "its increments are modelled, not its total")
            state.fitter.restart()
        for newer in state.window.pending:
            newer.values = state.conversions.apply(
                newer.values, newer.times, int(newer.seqs[0]), state.variables, settings
            )

    def _review_variables(self) -> None:
        state, settings, variables = self.state, self.settings, self.state.variables
        standing = (*settings.hold, *self.description.in_condition)
        for kind, column in variables.review(settings.window, standing):
            value = float(variables.last[column]) if kind == "variable_stuck" else None
            self.output.events.append(Event(*self.last, kind, variables.names[column], value=value))
            if state.detector and kind in ("variable_joined", "variable_left"):
                state.detector.expect_change(state.seq)
                self._name_unscored(state.detector)
            if kind == "variable_stuck" and self._is_uninformative(column):
                variables.ignore(column)
                if settings.standardize:
                    state.window.erase(column, state.seq - int(variables.repeats.current[column]))

    def _revoke_counters(self, detector: Detector) -> None:
        """All that was learnt of such a variable is increments, so it starts as a new one does."""
        state = self.state
        if not (columns := state.conversions.revoke_counters(state.variables, self.settings)):
            return
        for column in columns:
            why = "it falls as no counter does, so it is learnt afresh as a plain reading"
            self._announce("variable_unmodelled", name := state.variables.names[column], why)
            state.variables.is_news(name, "variable_unmodelled")
            state.window.erase(column, 0)
        state.fitter.restart()
        kept = np.arange(len(state.variables.names))
        kept[columns] = -1
        detector.rearrange(kept)
        detector.expect_change(state.seq)
        with blas_threads(1, len(kept)):
            detector.refit(self.stream, COLD_STEPS)

    def _is_uninformative(self, column: int) -> bool:
        """A variable that is stuck far from its usual readings may be telling the truth."""
        state, settings = self.state, self.settings
        converted = (*state.conversions.counters, *settings.angle)
        is_plain = settings.transform == "none" and state.variables.names[column] not in converted
        reading = float(state.variables.last[column])
        return is_plain and bool(state.detector and state.detector.is_ordinary(column, reading))

    def _is_held(self, incident: Incident) -> bool:
        """The window waits for as long as a change takes to be adopted, by default."""
        return self.state.seq - incident.start <= 2 * self.settings.window + tuning.BLOCK

    def _admit_to_window(self) -> None:
        """It takes no rows of an incident. Of one that goes on and on, it takes the sound cells."""
        state, learning, window = self.state, self.settings.learning, self.state.window
        if learning == "frozen" and state.detector and len(window.rows):
            window.discard_pending()
            return
        excluded, held = [], []
        for incident in state.incidents.recent if learning == "gated" and state.detector else ():
            if incident.is_normal:
                continue
            if not incident.is_open:
                excluded.append((incident.start, incident.end))
            elif self._is_held(incident):
                held.append(incident.start)
            else:
                window.erase(incident.among(state.variables.names), incident.start)
        window.admit(self.settings.window, excluded, min(held, default=None))

    def _publish_shape(self) -> None:
        state, settings, last = self.state, self.settings, self.last
        if not self.publishes or (settings.learning == "frozen" and state.fitter.seq is not None):
            return
        fewest = min(FEWEST_ROWS, settings.warmup)
        if settings.max_age is not None and not state.window.drop_older(settings.max_age, fewest):
            return
        if len(window := state.window.rows) < 2:
            return
        started = self.clock() if self.clock else 0.0
        with blas_threads(*window.values.shape):
            estimate, trouble = state.fitter.fit(window, state.variables, last.seq, settings)
            self._name_unfitted()
            if trouble:
                self._announce(trouble[0], detail=trouble[1])
            if estimate is None:
                return
            shape, events = state.structure.publish(
                estimate, settings, key=last.key, seq=last.seq, time=last.time
            )
            if state.risk:
                rows = estimate.rows * estimate.unit
                if estimate.observed is not None:
                    # What was predicted for a gap would make the market look calm.
                    rows[~estimate.observed] = np.nan
                stream = risk.Stream.of(state.variables.names, settings)
                shape = state.risk.publish(shape, rows, stream, self.output)
            elif settings.center != "none" and state.fitter.scaling:
                shape.center = state.fitter.scaling.center.tolist()
        self.output.shapes.append(shape)
        self.output.events += events
        if self.clock:
            self.output.costs.append(FitCost(last.key, self.clock() - started))

    def _name_unknown(self) -> None:
        for name, complaint in self.description.unknown.items():
            if self.state.variables.is_news(name, "variable_unknown"):
                self._announce("variable_unknown", name, complaint)

    def _name_unscored(self, detector: Detector) -> None:
        marginals = detector.model.marginals
        self._announce_once("variable_constant", np.flatnonzero(marginals.scale == 0), None)
        why = f"it is not scored until {tuning.FEWEST_READINGS} of its readings have been learnt"
        if self.settings.learning == "frozen":
            why = (
                "it is not scored: the warm-up had too few of its readings, and learning is frozen"
            )
        unknown = np.flatnonzero(np.isnan(marginals.scale))
        self._announce_once("variable_unmodelled", unknown, why)

    def _name_unfitted(self) -> None:
        scaling, width = self.state.fitter.scaling, len(self.state.variables.names)
        if not scaling or self.state.fitter.scaled_at != self.state.seq:
            return
        self._announce_once("variable_constant", scaling.constants, None)
        if others := set(range(width)).difference(
            scaling.columns.tolist(), scaling.constants.tolist()
        ):
            needed = readings_needed(len(self.state.window.rows))
            why = f"it is left out of the shape until the window has {needed} of its readings"
            self._announce_once(
                "variable_unmodelled", np.array(sorted(others)), why, " in the shape"
            )

    def _forget_departed(self) -> None:
        """Drop the variables that have been gone for a window, once the models have let them go."""
        state = self.state
        if not np.count_nonzero(state.variables.absences.reported):
            return
        kept = state.variables.absences.current < self.settings.window
        if state.detector:
            kept |= ~np.isnan(state.detector.model.marginals.scale)
        if state.fitter.scaling:
            kept[state.fitter.scaling.columns] = True
        if not kept.all():
            rearrange(state, kept.nonzero()[0])

    def _announce_once(
        self, kind: EventType, columns: Ints, detail: str | None, where: str = ""
    ) -> None:
        variables = self.state.variables
        for column in columns.tolist():
            name = variables.names[column]
            if not variables.absences.reported[column] and variables.is_news(name, kind + where):
                self._announce(kind, name, detail)

    def _announce(
        self, kind: EventType, name: str | None = None, detail: str | None = None
    ) -> None:
        self.output.events.append(Event(*self.last, kind, name, detail=detail))


def rearrange(state: MonitorState, kept: Ints, added: tuple[str, ...] = ()) -> None:
    """Keep these columns in every part of the state, and follow them with new ones."""
    columns = np.append(kept, np.full(len(added), -1))
    state.variables.rearrange(columns, added)
    state.transform.keep(kept)
    parts = state.conversions, state.window, state.fitter, state.detector, state.inherited
    for part in (*parts, state.lookback, state.risk):
        if part is not None:
            part.rearrange(columns)
