"""From the scores of some rows to their verdicts, incidents and traces."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_tme._arrays import Floats, Mask, empty_rows
from stream_tme.detector import bands, hard_limits, verdicts
from stream_tme.detector.calibration import threshold_of
from stream_tme.detector.incidents import Incidents
from stream_tme.detector.scores import Scores, Yardstick
from stream_tme.detector.traces import Tracer
from stream_tme.detector.verdicts_kernel import flag_outliers, scored
from stream_tme.detector.warmup import Inheritance
from stream_tme.messages import Output, Verdict
from stream_tme.monitor.preparing import Prepared
from stream_tme.monitor.state import MonitorState
from stream_tme.preprocess.description import Description
from stream_tme.preprocess.rows import Rows
from stream_tme.risk.model import Standardised


class Judging(Struct):
    """Messages are added to `output`. During the warm-up the `scores` are unknown."""

    state: MonitorState
    description: Description
    prepared: Prepared
    batch: verdicts.Batch
    scores: Scores
    standardised: Standardised | None
    output: Output
    publishes: bool

    def run(self) -> None:
        state, scores, prepared = self.state, self.scores, self.prepared
        learnt = self.batch.values.copy()
        if np.count_nonzero(prepared.is_excluded):
            learnt[prepared.is_excluded] = np.nan
        is_unlearnt = empty_rows(learnt)
        if state.detector:
            self.output.events += state.detector.take(self.batch, scores, is_unlearnt)
        if self.publishes:
            state.lookback.add(self._placed(scores.rows.copy()))
        in_bands = self._bands() if self.description.settings.expected else None
        if self.description.has_limits or state.incidents.breaches:
            learnt[self._enforce_limits()] = np.nan
        found = self._verdicts(is_unlearnt)
        if in_bands is not None:
            verdicts.add_bands(found, self.batch.names, in_bands)
        self._follow_incidents(found, is_unlearnt)
        if self.standardised:
            self.standardised.explain(found)
        self.output.verdicts += found
        if self.publishes or state.detector is None:
            state.window.add(self._placed(learnt))

    @property
    def _threshold(self) -> float:
        return threshold_of(self.description.settings.false_alarm_rate)

    @property
    def _yardstick(self) -> Yardstick | None:
        return self.state.detector.yardstick if self.state.detector else None

    def _placed(self, values: Floats) -> Rows:
        seqs = np.arange(self.batch.seq, self.batch.seq + len(values))
        return Rows(values, seqs, self.prepared.times.copy(), self.scores.weights.copy())

    def _bands(self) -> Floats:
        found = bands.of_scored(self._yardstick, self.scores, np.arange(len(self.scores.rows)))
        return self.standardised.as_returns(found) if self.standardised else found

    def _enforce_limits(self) -> Mask:
        state, given = self.state, self.prepared.given
        if state.detector is None and state.inherited is None:
            state.inherited = Inheritance(Incidents())
        is_beyond = hard_limits.enforce(
            self.description, given, self.scores, self._threshold, state.incidents.breaches
        )
        self.batch = replace(self.batch, values=np.where(is_beyond, given, self.batch.values))
        return is_beyond

    def _verdicts(self, is_unlearnt: Mask) -> list[Verdict]:
        state, detector, batch = self.state, self.state.detector, self.batch
        if detector is None:
            found = verdicts.warming(
                batch, is_unlearnt, state.seen, self.description.settings.warmup
            )
            state.seen, angles = found[-1].rows_seen or 0, np.empty(0, np.int64)
        else:
            model = max(detector.fitted_at - 1, 0)
            found = scored(batch, self.scores, self._threshold, model)
            angles = detector.model.angles
        flag_outliers(found, batch, self.scores, self._threshold, angles)
        for row in self.prepared.is_off.nonzero()[0].tolist():
            found[row].status = "off"
        return found

    def _follow_incidents(self, found: list[Verdict], is_unlearnt: Mask) -> None:
        state, incidents = self.state, self.state.incidents
        events, peaks = incidents.follow(found, self.scores, self.batch.names, is_unlearnt)
        self.output.events += events
        if self.publishes and incidents.recent:
            tracer = Tracer(
                self.batch, self.scores, self._yardstick, state.lookback, state.units, peaks
            )
            self.output.traces += tracer.run(incidents.recent)
        state.lookback.thin()
