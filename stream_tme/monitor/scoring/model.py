"""The model of the memory, and what it measures of a row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_tme._arrays import Floats, Ints, Singles
from stream_tme.monitor import tuning
from stream_tme.monitor.fitting.imputation import impute
from stream_tme.monitor.fitting.marginals import Marginals, fit_marginals
from stream_tme.monitor.fitting.memory import Memory
from stream_tme.monitor.fitting.scatter import fit_scatter, tyler_weights
from stream_tme.monitor.preprocess.angles import whole_turns
from stream_tme.monitor.scoring import kernel

READING, AVERAGE, INNOVATION = VIEWS = range(3)
SIZE, DIRECTION, SHIFT, JUMP, CONSTANT = STATISTICS = range(5)


@dataclass(slots=True)
class Trail:
    """All that a row's score needs of the rows before it. `kernel` says what the arrays hold."""

    recent: Floats
    smoothed: Floats
    excursion: Floats

    @classmethod
    def empty(cls, width: int) -> "Trail":
        return cls(np.full((2, width), np.nan), np.zeros(3), np.zeros(len(STATISTICS) + 1))

    def copy(self) -> "Trail":
        return Trail(self.recent.copy(), self.smoothed.copy(), self.excursion.copy())


@dataclass(slots=True)
class Measures:
    """Of m rows."""

    averages: Floats
    jumps: Floats
    views: Singles
    """(m, 3, p), standardised, with NaN for gaps."""
    whitened: Singles
    distances: Floats
    statistics: Floats


@dataclass
class Model:
    """A scatter matrix for each view of a row, scaled so that a usual row is at distance 1."""

    marginals: Marginals
    angles: Ints
    whiteners: Singles
    """(3, p, p). With W one of them, a view x is at Mahalanobis distance |Wx|²."""
    length_weights: Floats
    """For the squared length of a row: its distance, were the variables uncorrelated."""
    floors: Floats
    """Added to each view's distance, so that rows near the centre are all alike."""

    @classmethod
    def fit(cls, memory: Memory, angles: Ints, steps: int) -> "Model":
        """Tyler's iteration starts from the memory's weights, and leaves the new ones there."""
        rows, averages = _wrapped(memory.rows, memory.averages, angles, None)
        marginals, junk = fit_marginals(rows, averages, memory.weights[:, READING])
        columns = marginals.columns
        p = len(columns)
        model = cls(marginals, angles, np.empty((3, p, p), np.float32), np.ones(p), np.ones(3))
        if not p:
            return model
        views = model._standardized(rows, averages).transpose(1, 0, 2).copy()
        views[:, junk[:, columns]] = 0
        missing = np.isnan(views[READING])
        gaps = missing if missing.any() else None
        for view, cells in enumerate(views):
            whitener, variances, distances = fit_scatter(
                cells, gaps, memory.weights[:, view], steps
            )
            # Where most rows read the same, a step of the resolution must count as usual.
            notches = (marginals.resolution / marginals.scales[READING])[columns]
            floor = tuning.NOTCH*float(np.mean(notches**2 / variances)) + 1e-6
            read = np.maximum(1 - missing.mean(axis=1), 1 / p)
            usual = float(np.median(distances / read)) + floor
            model.whiteners[view] = whitener / usual**0.5
            model.floors[view] = floor / usual + tuning.FLOOR
            memory.weights[:, view] = tyler_weights((distances / read + floor) / usual)
            if view == READING:
                lengths = np.where(missing, 0, cells * cells) @ (1 / variances) / read
                model.length_weights = 1 / variances.astype(float) / (np.median(lengths) + floor)
        return model

    def rearrange(self, columns: Ints) -> None:
        self.marginals.rearrange(columns)
        self.angles = np.flatnonzero(np.isin(columns, self.angles))

    @cached_property
    def precisions(self) -> Singles:
        return self.whiteners.transpose(0, 2, 1) @ self.whiteners

    def measure(self, rows: Floats, trail: Trail) -> Measures:
        """Moves `trail` on past these rows."""
        marginals, m = self.marginals, len(rows)
        averages, jumps = track(rows, marginals, trail)
        views = self._standardized(*_wrapped(rows, averages, self.angles, marginals.center))
        # Row by row, because a matrix product rounds differently for different numbers of rows.
        whitened = np.matvec(self.whiteners, self._imputed(views))
        distances, statistics = np.empty((m, len(VIEWS))), np.empty((m, len(STATISTICS)))
        kernel.measure(
            *(rows, views, whitened, jumps, marginals.largest_jump, self.length_weights),
            *(
                self.floors,
                tuning.EWMA_WEIGHT,
                tuning.SHIFT_LEAD,tuning.SWITCH,tuning.SETTLE,tuning.ORD,
                trail.smoothed,
                distances,
                statistics,
            ),
        )
        return Measures(averages, jumps, views, whitened, distances, statistics)

    def _standardized(self, rows: Floats, averages: Floats) -> Singles:
        each = self.marginals
        views = np.empty((len(rows), len(VIEWS), len(each.columns)), np.float32)
        kernel.standardize(
            rows, averages, each.columns, each.center, each.slope, each.scales, tuning.KNEE, views
        )
        return views

    def _imputed(self, views: Singles) -> Singles:
        if (total := np.vdot(views, views)) == total:
            return views
        missing, filled = np.isnan(views[:, READING]), views.copy()
        for view in VIEWS:
            impute(filled[:, view], missing, self.precisions[view])
        return filled


def track(rows: Floats, marginals: Marginals, trail: Trail) -> tuple[Floats, Floats]:
    """The average before each reading, and its jump."""
    averages, jumps = np.empty(rows.shape), np.empty(rows.shape)
    kernel.track(
        *(rows, marginals.center, marginals.scales[READING], marginals.largest_jump),
        *(tuning.EWMA_WEIGHT, tuning.RESTART, tuning.KNEE, tuning.CONSTANT_STEP),
        *(trail.recent, averages, jumps),
    )
    return averages, jumps


def _wrapped(
    rows: Floats, averages: Floats, angles: Ints, center: Floats | None
) -> tuple[Floats, Floats]:
    if not len(angles):
        return rows, averages
    turns = whole_turns(rows, angles, center)
    return rows - turns, averages - turns
