"""A stream's first past, from its warm-up or from what an earlier release had learnt."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stream_tme._arrays import Floats, Ints, Times, rearranged
from stream_tme.detector import tuning
from stream_tme.detector.blocks import no_peaks
from stream_tme.detector.calibration import Calibration
from stream_tme.detector.extremes import Extremes
from stream_tme.detector.incidents import Incidents
from stream_tme.detector.limits import Limits
from stream_tme.detector.marginals import Marginals
from stream_tme.detector.memory import Memory
from stream_tme.detector.memory_kernel import lasting, segment_means, standardised
from stream_tme.detector.model import Model
from stream_tme.detector.past import Past
from stream_tme.detector.recent import Recent
from stream_tme.detector.scores import Scores, Yardstick, scoring_by
from stream_tme.detector.statistics import DRIFT, JUMP, NOISE, RANGE, RESIDUAL, STEP
from stream_tme.detector.stream import Roles
from stream_tme.estimator.scatter import COLD_STEPS
from stream_tme.preprocess.angles import TURN
from stream_tme.preprocess.rows import Rows

_FOLDS = 5


@dataclass(eq=False)
class Inheritance:
    """What a detector starts with: the warm-up's incidents, or an earlier format's past."""

    incidents: Incidents
    memory: Memory | None = None
    averages: Floats | None = None
    """For each row of the memory, the EWMA of those before it."""

    def rearrange(self, columns: Ints) -> None:
        if self.memory is not None and self.averages is not None:
            self.memory.rearrange(columns)
            self.averages = rearranged(self.averages, columns)


def clock(times: Times, seqs: Ints) -> Floats:
    """Seconds, or rows where there are no times."""
    return np.where(np.isnat(times), seqs, times.view(np.int64) / 1e9)


def first_past(
    first: Rows, roles: Roles, inherited: Inheritance | None
) -> tuple[Past, Model, Recent]:
    width = first.values.shape[1]
    memory = inherited.memory if inherited else None
    if memory is None:
        memory = Memory.of(first.values, first.seqs)
    memory.rows.clip(-1e300, 1e300, out=memory.rows)
    # The last step comes after the cross-validation, so that there is one scatter at a time.
    marginals = Model.fit(memory, roles, COLD_STEPS - 1, np.full(width, np.nan)).marginals
    extremes, segments, since = Extremes.none(width), np.empty((width, 0)), int(first.seqs[0])
    past = Past(memory, [], Memory.empty(width), extremes, {}, segments, since)
    recent = _cross_validate(past, first, roles, marginals)
    model = Model.fit(memory, roles, 1, marginals.center)
    if inherited and inherited.averages is not None:
        _learn_from_averages(past, model, _wrapped(inherited.averages, roles.angles, marginals))
    return past, model, recent


def _cross_validate(past: Past, first: Rows, roles: Roles, marginals: Marginals) -> Recent:
    """Whole stretches are left out, because neighbours in time are alike."""
    n, folds, recent = len(first), min(_FOLDS, len(first)), Recent.empty(len(marginals.center))
    stretches = [first[a:b] for a, b in pairwise(n * k // folds for k in range(folds + 1))]
    means = []
    for stretch in stretches:
        rows, levels = (
            _wrapped(stretch.values, roles.angles, marginals),
            past.extremes.warmup_levels,
        )
        np.maximum(levels, lasting(rows), out=levels)
        means.append(segment_means(marginals.without_junk(rows)))
    for k, stretch in enumerate(stretches):
        others = np.hstack(means[:k] + means[k + 1 :])
        _measure_left_out(past, recent, stretch, others, roles, marginals)
    past.add_segments(np.hstack(means))
    return recent


def _wrapped(rows: Floats, angles: Ints, marginals: Marginals) -> Floats:
    """A copy, as the kernels would read it."""
    rows = rows.clip(-1e300, 1e300)
    turns = np.rint((rows[:, angles] - marginals.center[angles]) / TURN)
    rows[:, angles] -= TURN * np.nan_to_num(turns)
    return rows


def _measure_left_out(
    past: Past, recent: Recent, own: Rows, segments: Floats, roles: Roles, marginals: Marginals
) -> None:
    """Learn the statistics of a stretch of rows, under a model and the `segments` of the others."""
    others = ~past.memory.is_between(own.seqs[0], own.seqs[-1] + 1)
    model = Model.fit(past.memory, roles, 1, marginals.center, chosen=others)
    segments = np.where(np.isnan(segments), marginals.center[:, None], segments).copy("C")
    yardstick = Yardstick(model, segments, Limits.none(model), Calibration.none())
    scoring = scoring_by(yardstick, recent)
    for start in range(0, len(own), tuning.BLOCK):
        block = own[start : start + tuning.BLOCK]
        rows = marginals.without_junk(_wrapped(block.values, roles.angles, marginals))
        scores = Scores(int(block.seqs[0]), rows, clock(block.times, block.seqs))
        scores.against(yardstick, scoring).compute(0, len(block))
        past.extremes.learn(recent.take_peaks(), len(block))
        past.add_statistics(scores.statistics.astype(np.float32))


def _learn_from_averages(past: Past, model: Model, averages: Floats) -> None:
    """The window shows only the latest rows. The averages show what lasted in all the others."""
    each, rows = model.marginals, past.memory.rows
    averages = averages.clip(each.low, each.high)
    peaks = no_peaks(rows.shape[1])
    peaks[:, RANGE] = np.column_stack([np.fmax.reduce(averages), -np.fmin.reduce(averages)])
    moves = np.sort(np.nan_to_num(np.abs(each.without_junk(rows) - averages)), axis=0)
    peaks[:, JUMP] = peaks[:, STEP] = moves[-1][:, None]
    peaks[:, NOISE] = moves[int((1 - tuning.MODE_SHARE) * len(moves))][:, None] / 2
    if len(model.columns):
        cells = standardised(model, averages, np.ones(len(averages), bool))
        _, residuals = model.measure(np.nan_to_num(cells), np.isnan(cells))
        sides = np.column_stack([residuals.max(axis=0), -residuals.min(axis=0)])
        peaks[model.columns, RESIDUAL] = sides * each.scale[model.columns, None]
        peaks[model.columns, DRIFT] = peaks[model.columns, RESIDUAL]
    past.add_statistics(model.statistics_of(rows))
    past.extremes.learn(np.fmax(peaks, -np.inf), 0)
    past.extremes.rows += min(past.since, tuning.YOUTH)
