"""Scores each row against the long memory, and decides when the memory learns it."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.monitor import tuning
from stream_tme.monitor.fitting.marginals import Marginals, fit_marginals
from stream_tme.monitor.fitting.memory import Memory
from stream_tme.monitor.fitting.scatter import COLD_STEPS, tyler_weights
from stream_tme.monitor.scoring import kernel
from stream_tme.monitor.scoring.calibration import Limits
from stream_tme.monitor.scoring.model import CONSTANT, SHIFT, VIEWS, Measures, Model, Trail, track
from stream_tme.settings import Settings

_FOLDS = 5


@dataclass(slots=True)
class Scores:
    measures: Measures
    ratios: Floats
    """(m, 5): each statistic over its limit."""
    scores: Floats


@dataclass
class Detector:
    memory: Memory
    model: Model
    history: Singles
    limits: Limits
    trail: Trail
    fitted_at: int
    arrivals: list = field(default_factory=list)

    @classmethod
    def start(cls, rows: Floats, seqs: Ints, angles: Ints, settings: Settings) -> "Detector":
        width = rows.shape[1]
        rough = Marginals.unknown(width)
        for _ in range(2):
            rough, _ = fit_marginals(rows, track(rows, rough, Trail.empty(width))[0])
        trail, weights = Trail.empty(width), np.ones((len(rows), len(VIEWS)), np.float32)
        memory = Memory.of(rows, track(rows, rough, trail)[0], weights, seqs)
        model = Model.fit(memory, angles, COLD_STEPS)
        history = _cross_validated(memory, angles)
        limits = Limits.of(history, settings.false_alarm_rate, len(model.marginals.columns))
        return cls(memory, model, history, limits, trail, int(seqs[-1]) + 1)

    def score(self, rows: Floats, trail: Trail, settings: Settings) -> Scores:
        measures, limits = self.model.measure(rows, trail), self.limits
        ratios, scores = np.empty(measures.statistics.shape), np.empty(len(rows))
        restless = self.model.marginals.slope.max() > tuning.RESTLESS_SLOPE
        patience = tuning.PATIENCE if restless and settings.learning != "frozen" else math.inf
        kernel.score(
            *(measures.statistics, limits.medians, limits.limits, -math.log10(limits.rate)),
            *(patience, tuning.WIDENING_MARGIN, tuning.EWMA_WEIGHT / 2),
            *(trail.excursion, ratios, scores),
        )
        return Scores(measures, ratios, scores)

    def take(self, rows, settings):
        scores = self.score(rows, self.trail, settings)
        m = scores.measures
        self.arrivals.append((rows, m.averages, m.distances, m.statistics, scores.ratios))
        return scores

    def is_due(self, now, settings):
        size = max(tuning.MEMORY_ROWS, settings.window)
        return now - self.fitted_at >= min(tuning.REFIT_AFTER_GROWTH * now, size)

    def refit(self, now, settings, adopt=None):
        size = max(tuning.MEMORY_ROWS, settings.window)
        rows, averages, distances, statistics, ratios = map(np.concatenate, zip(*self.arrivals))
        self.arrivals = []
        new = Memory.of(rows, averages, tyler_weights(np.nan_to_num(distances, nan=1)), np.arange(now - len(rows), now))
        suspect = (statistics[:, SHIFT] > self.limits.suspect_shift) | (ratios.max(axis=1) > 1)
        new.waits[:] = np.where(suspect, tuning.QUARANTINE_WINDOWS * settings.window, tuning.DELAY)
        read = ~np.isnan(rows).all(axis=1)
        memory = Memory.joined([self.memory, new[read]])
        if adopt:
            memory.adopt(*adopt, now, size)
        self.memory = memory = memory.thinned(now, size)
        learnt = memory.is_learnt(now)
        sample = memory[learnt]
        self.model = Model.fit(sample, self.model.angles, 1)
        memory.weights[learnt] = sample.weights
        over = statistics[:, SHIFT] > self.limits.limits[SHIFT]
        usable = ~np.isnan(statistics[:, 0])
        if tuning.LAST:
            total = np.cumsum(over)
            run = total - np.concatenate([np.zeros(100), total])[: len(total)] + getattr(self, "carry", np.zeros(100))[np.minimum(np.arange(len(total)), 99)] * (np.arange(len(total)) < 100)
            last = np.concatenate([getattr(self, "last", np.zeros(100)), over])[-100:]
            self.last, self.carry = last, np.cumsum(last[::-1])[::-1]
            usable &= run <= tuning.LAST
        if not hasattr(self, "hs"):
            self.hs = np.full(len(self.history), -10**9)
        self.history = np.concatenate([self.history, statistics[usable, :CONSTANT]])[-tuning.CALIBRATION_ROWS :]
        self.hs = np.concatenate([self.hs, new.seqs[usable]])[-tuning.CALIBRATION_ROWS :]
        self.limits = Limits.of(self.history[self.hs < now - tuning.CLAG], settings.false_alarm_rate, len(self.model.marginals.columns))
        self.fitted_at = now


def _cross_validated(memory: Memory, angles: Ints) -> Singles:
    """The statistics of each stretch of rows under a model of the others.

    Whole stretches are left out, because neighbours in time are alike.
    """
    n, width = memory.rows.shape
    parts, folds = [], min(_FOLDS, n)
    for start, stop in pairwise(n * fold // folds for fold in range(folds + 1)):
        model = Model.fit(memory[np.r_[:start, stop:n]], angles, 1)
        lead = max(start - tuning.DELAY, 0)
        statistics = model.measure(memory.rows[lead:stop], Trail.empty(width)).statistics
        parts.append(statistics[start - lead :, :CONSTANT])
    history = np.concatenate(parts).astype(np.float32)
    return history[~np.isnan(history[:, 0])]
