"""Scores each row against the stream's past, and decides what becomes part of that past."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Times, empty_rows
from stream_tme.detector import sibling, tuning, verdicts
from stream_tme.detector.allowances import Allowances
from stream_tme.detector.blocks import Block, no_peaks
from stream_tme.detector.calibration import Calibration, strictness
from stream_tme.detector.incidents import Incidents
from stream_tme.detector.limits import Limits
from stream_tme.detector.limits_kernel import tame
from stream_tme.detector.memory import NO_SEQ
from stream_tme.detector.memory_kernel import segment_means
from stream_tme.detector.model import Model
from stream_tme.detector.past import Past
from stream_tme.detector.recent import Recent
from stream_tme.detector.review import Review
from stream_tme.detector.scores import Scores, Yardstick, scoring_by
from stream_tme.detector.scoring_kernel import Scoring
from stream_tme.detector.statistics import DRIFT, OVERLOOKED, RESIDUAL, SIZE, WARNING
from stream_tme.detector.stream import Stream
from stream_tme.detector.warmup import Inheritance, clock, first_past
from stream_tme.estimator.scatter import COLD_STEPS
from stream_tme.messages import Event, Place
from stream_tme.preprocess.description import Description
from stream_tme.preprocess.rows import Rows


@dataclass(eq=False)
class Detector:
    past: Past
    model: Model
    calibration: Calibration
    recent: Recent
    blocks: list[Block]
    """Those that wait to be learnt. The last is being filled."""
    fitted_at: int
    young_since: int = 0
    """The seq at which a variable last joined, or a change was adopted."""
    incidents: Incidents = field(default_factory=Incidents)
    allowances: Allowances | None = None
    is_borrowed: bool = False
    """Whether its past is a sibling's, and yet to be fitted to this stream."""

    def __post_init__(self) -> None:
        self._description: Description | None = None

    def __getstate__(self) -> dict[str, object]:
        # A kernel's views of arrays cannot be copied.
        return {name: part for name, part in vars(self).items() if name != "_scoring"}

    @classmethod
    def start(cls, first: Rows, stream: Stream, inherited: Inheritance | None) -> "Detector":
        past, model, recent = first_past(first, stream.roles, inherited)
        blocks = [Block.empty(stream.now, len(stream.names))]
        detector = cls(past, model, Calibration.none(), recent, blocks, stream.now)
        detector.incidents = inherited.incidents if inherited else detector.incidents
        detector.calibrate(stream.settings.false_alarm_rate)
        return detector

    def for_newcomer(self, now: int) -> "Detector":
        """For a stream at its first row, which takes over this one's past and model."""
        self.past.extremes.learn(self._highest_peaks(), 0)
        recent = Recent.empty(width := len(self.recent.alarm))
        recent.least_move = self.recent.least_move
        past, blocks = self.past.for_newcomer(now), [Block.empty(0, width)]
        return Detector(past, self.model, self.calibration, recent, blocks, 0, is_borrowed=True)

    @cached_property
    def yardstick(self) -> Yardstick:
        extremes, peaks = self.past.extremes, self._highest_peaks()
        limits = Limits.of(self.model, extremes, peaks, strictness(self.calibration.rate))
        if self._description:
            limits.heed(self._description.direction)
        calibration = self.calibration
        if self.is_borrowed:
            calibration = sibling.allow_for_offsets(limits, calibration, self.model)
        segments, centers = self.past.segments, self.model.marginals.center[:, None]
        np.copyto(segments, centers, where=np.isnan(segments))
        return Yardstick(
            self.model, segments, limits, calibration, self._description, self.allowances
        )

    @cached_property
    def _scoring(self) -> Scoring:
        return scoring_by(self.yardstick, self.recent)

    @property
    def block_end(self) -> int:
        """The seq before which `end_block` must be called."""
        return (self.blocks[-1].seq // tuning.BLOCK + 1) * tuning.BLOCK

    def follow(self, description: Description) -> None:
        """It is not stored, so it must be given before rows are scored."""
        wanted = description if description.makes_allowances else None
        if wanted is not self._description or bool(wanted) != bool(self.allowances):
            self._description, fresh = wanted, Allowances.none(len(description.names))
            self.allowances = self.allowances or fresh if wanted else None
            self._forget("yardstick", "_scoring")

    def has_inputs(self, is_input: Mask) -> bool:
        """Whether its model was fitted with just these."""
        return np.array_equal(
            self.model.inputs.places, np.flatnonzero(is_input[self.model.columns])
        )

    def scores_of(self, rows: Floats, times: Times, splits: Floats | None = None) -> Scores:
        """Of a copy of the next rows, yet to be computed."""
        seq = self.blocks[-1].stop
        seconds = clock(times, np.arange(seq, seq + len(rows)))
        return Scores(seq, rows.copy(), seconds, splits).against(self.yardstick, self._scoring)

    def compute(self, scores: Scores, is_excluded: Mask) -> None:
        """The limits learn nothing from the rows that are excluded."""
        if not np.count_nonzero(is_excluded):
            scores.compute(0, len(is_excluded))
            return
        changes = (is_excluded[1:] != is_excluded[:-1]).nonzero()[0] + 1
        for first, stop in pairwise([0, *changes.tolist(), len(is_excluded)]):
            peaks = self.recent.peaks.copy() if is_excluded[first] else None
            scores.compute(first, stop)
            if peaks is not None:
                self.recent.peaks[:] = peaks

    def splits(self, rows: Floats, returns: Floats) -> Floats:
        """As ratios. An unadjusted split is always flagged, and leads the blame."""
        each = self.model.marginals
        is_far = (np.abs(rows - each.center) > tuning.KNEE * each.scale) & (each.scale > 0)
        sizes = np.abs(returns) / tuning.SPLIT
        return np.where(is_far & (sizes > 1), tuning.FREAK * sizes, 0)

    def take(self, batch: verdicts.Batch, scores: Scores, is_unlearnt: Mask) -> list[Event]:
        """Keep the rows of these computed scores to be learnt, and tell of inputs that left."""
        rows, statistics = scores.rows, scores.statistics
        if self._description:
            rows = np.where(scores.left_out == OVERLOOKED, np.nan, rows)
        if count := np.count_nonzero(is_unlearnt):
            rows, statistics = (
                np.where(is_unlearnt[:, None], np.nan, x) for x in (rows, statistics)
            )
            self.past.since += int(count)
        self.blocks[-1].add(rows, statistics)
        for row, _ in scores.departures:
            self.expect_change(batch.seq + row)
        return [verdicts.departure(batch, *each, self.model) for each in scores.departures]

    def catch_up(self, later: Rows, names: tuple[str, ...]) -> None:
        """With the rows that came after its first, which an earlier release has judged."""
        seconds, rows = clock(later.times, later.seqs), later.values.copy()
        Scores(0, rows, seconds).against(self.yardstick, self._scoring).compute(0, len(rows))
        self.recent.take_peaks()
        if not self.incidents.open:
            self.recent.release(self.recent.alarm > 0, jointly=True)
        for incident in self.incidents.open:
            incident.alarmed = [names[j] for j in np.flatnonzero(self.recent.alarm)]
            incident.variables, incident.is_joint = incident.alarmed.copy(), True
            self.recent.joint_alarm[:] = WARNING, 0

    def end_block(self, last: Place, stream: Stream) -> list[Event]:
        """Settle incidents, learn the rows that have waited long enough, and refit if it is due."""
        self.blocks[-1].peaks = self.recent.take_peaks()
        is_calm = all(each.is_settled for each in self.incidents.recent)
        events = [] if is_calm else self._review(stream).run(last)
        self.blocks.append(Block.empty(stream.now, len(stream.names)))
        if self.is_borrowed:
            self._fit_to_newcomer(stream)
        if stream.settings.learning == "frozen":
            del self.blocks[:-1]
            self.incidents.take_old(stream.now)
            return events
        is_mature = stream.now - max(self.young_since, self.past.since) > tuning.YOUTH
        if is_calm and is_mature and stream.now % (tuning.MATURE_BLOCKS * tuning.BLOCK):
            return events
        self._learn_what_has_waited(stream)
        growth = tuning.REFIT_AFTER_GROWTH * (stream.now - self.young_since)
        if any(event.type == "new_regime" for event in events):
            self.expect_change(stream.now - stream.memory_rows)
            self.refit(stream, COLD_STEPS)
        elif stream.now - self.fitted_at >= min(growth, stream.memory_rows):
            self.refit(stream)
        self._forget("yardstick")
        return events

    def answer(self, start: int, stream: Stream) -> None:
        """Learn or unlearn an incident that has been called normal, or a fault."""
        incident = self.incidents.find(start)
        if incident.answer == "normal":
            self.blocks[-1].peaks = self.recent.peaks.copy()
            self._review(stream).call_normal(incident)
        else:
            incident.is_normal = incident.is_learnt = False
            self.past.forget(start, incident.stop(stream.now), incident.among(stream.names))
        self.refit(stream, COLD_STEPS)

    def refit(self, stream: Stream, steps: int = 1) -> None:
        # However long a sensor stays broken, the memory keeps what it read before.
        spared_before = min((each.start for each in self.incidents.open), default=NO_SEQ)
        quarantine = int(tuning.QUARANTINE_WINDOWS * stream.settings.window)
        self.past.take_in(stream.now - quarantine, stream.memory_rows, spared_before)
        centers, absent = self.model.marginals.center, stream.absent & (self.recent.alarm == 0)
        # The old model goes first, for that of a wide stream is as large as all the rest.
        self._forget("yardstick", "_scoring")
        width, had_inputs = len(self.model.precision), self.has_inputs(stream.roles.is_input)
        del self.model
        self.model = Model.fit(self.past.memory, stream.roles, steps, centers, absent=absent)
        if (
            abs(len(self.model.columns) - width) > tuning.REFIT_AFTER_GROWTH * width
            or not had_inputs
        ):
            # With other variables the statistics have other tails, so most of the history goes.
            self.past.replace_statistics(self.model.statistics_of(self.past.memory.rows))
        rows, self.fitted_at = stream.now - self.fitted_at, stream.now
        self.calibrate(stream.settings.false_alarm_rate, rows)

    def calibrate(self, rate: float, new_rows: int = 0) -> None:
        before, age = self.calibration, self.fitted_at - self.past.since
        self.calibration = Calibration.of(self.past.history, self.model, rate, age)
        self.calibration.keep_scale_near(before, new_rows)
        self._forget("yardstick")

    def expect_change(self, now: int) -> None:
        """Refit as often as a new stream does."""
        self.young_since = now

    def is_ordinary(self, column: int, reading: float) -> bool:
        each = self.model.marginals
        is_near = abs(reading - each.center[column]) < tuning.KNEE * each.scale[column]
        return bool(is_near and not self.recent.alarm[column])

    def rearrange(self, columns: Ints) -> None:
        """If a variable goes that is modelled, a `refit` must follow."""
        for part in (self.past, self.model, self.recent, self.allowances):
            if part is not None:
                part.rearrange(columns)
        for block in self.blocks:
            block.rearrange(columns)
        for incident in self.incidents.recent:
            if incident.lesson:
                incident.lesson.rearrange(columns)
        self._forget("yardstick", "_scoring")

    def recent_as_bytes(self) -> memoryview:
        """All that scoring a row changes, as bytes that are quick to save and to put back."""
        if (cells := self.recent.packed()) is None:
            self._forget("_scoring")
            cells = self.recent.pack()
        return cells.data.cast("B")

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    def _fit_to_newcomer(self, stream: Stream) -> None:
        """Move the sibling's past by the offsets of the variables that are in no incident."""
        block = Block.joined(self.blocks)
        if np.count_nonzero(~empty_rows(block.rows)) < tuning.FEWEST_READINGS:
            return
        for incident in self.incidents.recent:
            incident.conceal(block, stream.names, stream.now)
        self.past.shift(sibling.offsets(block.rows, self.model))
        for each in self.blocks:
            each.peaks[:, [RESIDUAL, DRIFT]], each.statistics[:] = -np.inf, np.nan
        self.recent.release(self.recent.alarm == 0, jointly=True)
        self.is_borrowed = stream.now < stream.settings.warmup
        self.refit(stream)

    def _highest_peaks(self) -> Floats:
        peaks = self.past.extremes.highest()
        for incident in self.incidents.recent:
            if incident.is_learnt and incident.lesson:
                incident.lesson.raise_peaks(peaks, incident.is_normal)
        return peaks

    def _review(self, stream: Stream) -> Review:
        limits = self.yardstick.limits
        return Review(self.incidents, self.blocks, self.past, self.recent, limits, stream)

    def _learn_what_has_waited(self, stream: Stream) -> None:
        delay = tuning.DELAY if stream.settings.learning == "gated" else 0
        due = [each for each in self.blocks[:-1] if each.stop + delay <= stream.now]
        del self.blocks[: len(due)]
        if len(due) > 1 and all(x.stop(stream.now) <= due[0].seq for x in self.incidents.recent):
            due = [Block.joined(due)]
        for block in due:
            self._learn(block, stream)
        for incident in self.incidents.take_old(self.blocks[0].seq):
            if incident.is_learnt and incident.lesson:
                peaks = no_peaks(len(stream.names))
                incident.lesson.raise_peaks(peaks, incident.is_normal)
                self.past.extremes.learn(peaks, 0)

    def _learn(self, block: Block, stream: Stream) -> None:
        is_gated = stream.settings.learning == "gated"
        tame(block.peaks, self.yardstick.limits.origins, self.yardstick.limits.reach)
        rows = len(block.rows) - np.count_nonzero(empty_rows(block.rows))
        doubts = [
            each
            for each in self.incidents.recent
            if (is_gated or each.answer == "fault")
            and each.conceal(block, stream.names, stream.now)
        ]
        self.past.extremes.learn(block.peaks, int(rows))
        self.past.add_statistics(block.statistics)
        if all(each.variables for each in doubts):
            self.past.add_segments(segment_means(block.rows))
        is_suspect = bool(doubts) or self.calibration.is_suspect(block.statistics[:, SIZE])
        self.past.remember(block.memory(), stream.memory_rows, is_suspect=is_gated and is_suspect)
