"""The model of the memory: each variable's marginal, and a scatter matrix for each view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_tme._arrays import Floats, Ints, Singles
from stream_tme.monitor.fitting.marginals import Marginals, fit_marginals
from stream_tme.monitor.fitting.memory import Memory
from stream_tme.monitor.fitting.scatter import fit_scatter, tyler_weights, usual_of
from stream_tme.monitor.preprocess.angles import TURN, whole_turns
from stream_tme.monitor.scoring.measures import READING, standardized


@dataclass
class Model:
    """Scaled so that a usual row is at distance 1."""

    marginals: Marginals
    angles: Ints
    whiteners: Singles
    """(3, p, p). With W one of them, a view x is at Mahalanobis distance |Wx|²."""
    length_weights: Floats
    """For the squared length of a row: its distance, were the variables uncorrelated."""
    floors: Floats
    """Added to each view's distance, so that rows near the centre are all alike."""

    @classmethod
    def unfitted(cls, marginals: Marginals, angles: Ints) -> "Model":
        p = len(marginals.columns)
        return cls(marginals, angles, np.empty((3, p, p), np.float32), np.ones(p), np.ones(3))

    @classmethod
    def fit(cls, memory: Memory, angles: Ints, steps: int) -> "Model":
        """Tyler's iteration starts from the memory's weights, and leaves the new ones there."""
        rows, averages, pinned = memory.rows, memory.averages, memory.is_pinned
        if len(angles):
            turns = whole_turns(rows, angles)
            rows, averages = rows - turns, averages - turns
        marginals, junk = fit_marginals(rows, averages, memory.weights[:, READING], pinned)
        model, columns = cls.unfitted(marginals, angles), marginals.columns
        if not (p := len(columns)):
            return model
        views = standardized(model, rows, averages).transpose(1, 0, 2)
        views[:, junk[:, columns]] = 0
        missing = np.isnan(views[READING])
        gaps, read = missing if missing.any() else None, np.maximum(1 - missing.mean(axis=1), 1 / p)
        notches = (marginals.resolution / marginals.scales[READING])[columns]
        for view, cells in enumerate(map(np.ascontiguousarray, views)):
            weights = memory.weights[:, view]
            whitener, variances, distances = fit_scatter(cells, gaps, weights, steps, pinned)
            # Where most rows read the same, a step or two of the resolution must count as usual.
            floor = 2 * float(np.mean(notches**2 / variances)) + 1e-6
            usual = usual_of(distances / read) + floor
            model.whiteners[view] = whitener / usual**0.5
            model.floors[view] = floor / usual + 0.005
            weights[:] = tyler_weights((distances / read + floor) / usual)
            if view == READING:
                lengths = np.where(missing, 0, cells * cells) @ (1 / variances) / read
                model.length_weights = 1 / variances.astype(float) / (usual_of(lengths) + floor)
        return model

    def rearrange(self, columns: Ints) -> None:
        self.marginals.rearrange(columns)
        self.angles = np.flatnonzero(np.isin(columns, self.angles))

    @cached_property
    def precisions(self) -> Singles:
        return self.whiteners.transpose(0, 2, 1) @ self.whiteners

    @property
    def periods(self) -> Floats:
        """Of each variable; 0 unless it is an angle."""
        periods = np.zeros(len(self.marginals.center))
        periods[self.angles] = TURN
        return periods
