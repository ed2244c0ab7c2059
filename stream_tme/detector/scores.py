"""The arrays that the kernels work in: those of one row, and the results of several."""

from typing import NamedTuple, Self

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.detector.allowances import Allowances
from stream_tme.detector.calibration import Calibration
from stream_tme.detector.limits import Limits
from stream_tme.detector.model import Model
from stream_tme.detector.recent import Recent
from stream_tme.detector.scoring_kernel import Scoring
from stream_tme.detector.statistics import OF_A_ROW, OF_A_VARIABLE
from stream_tme.preprocess.description import Description

_OF_EACH_ROW = "rows", "clock", "scores", "weights", "reasons", "statistics", "alarms", "left_out"


class Yardstick(NamedTuple):
    """All that rows are measured against."""

    model: Model
    segments: Floats
    limits: Limits
    calibration: Calibration
    description: Description | None = None
    allowances: Allowances | None = None
    """These two are there only for a stream with inputs, or with rules of what matters."""


class Row:
    """What one stage of scoring hands to the next."""

    def __init__(self, yardstick: Yardstick) -> None:
        model, width = yardstick.model, len(yardstick.model.residual_scale)
        self.readings, self.residuals, self.gains = np.full((3, width), np.nan)
        """A variable's gain is the part of the distance that goes when it is left out."""
        self.expected = model.marginals.center.copy()
        self.widening = np.ones(width)
        """Of each prediction's spread, because variables are left out."""
        self.distrusted, self.is_input, self.is_blameless = np.zeros((3, width), np.uint8)
        self.is_input[model.columns[model.inputs.places]] = True
        if yardstick.description:
            self.is_input[:] = yardstick.description.is_input
        self.trusted, self.whole = np.empty((2, 2))
        """The distance and the squared length: of the trusted readings, and of all."""
        self.ratios = np.empty((width, len(OF_A_VARIABLE)))
        """To the limits: positive above the centre, and negative below."""
        self.joint, self.joint_ratios, self.lasting = np.empty((3, len(OF_A_ROW)))
        """The joint statistics, and their ratios to the limits of one row and to those of a run."""


def scoring_by(yardstick: Yardstick, recent: Recent) -> Scoring:
    """It serves for later yardsticks too, if they have this model and description."""
    return Scoring(yardstick.model, recent, Row(yardstick))


class Scores:
    """Of some rows, the first of which has `seq`. Computing them wraps the rows' angles.

    A row with no reading that the model knows has a score of NaN.
    """

    def __init__(self, seq: int, rows: Floats, clock: Floats, splits: Floats | None = None) -> None:
        m, width = rows.shape
        self.seq, self.rows, self.clock = seq, rows, clock
        self.splits = np.empty((0, width)) if splits is None else splits
        """Jumps that count whatever the past, as ratios."""
        self.scores, self.reasons = np.full(m, np.nan), np.empty(m, np.int64)
        self.weights = self.scores.copy()
        """Tyler's weight of each unit row, where a usual row has 1."""
        self.statistics = np.empty((m, len(OF_A_ROW)))
        self.alarms = np.zeros((m, width + 1), np.uint8)
        """The severity of each variable's, and last that of the joint statistics."""
        self.blame, self.expected = np.empty((m, width)), np.empty((m, width))
        """Of outliers only. A variable that is over a limit of its own has a blame above 1."""
        self.left_out = np.empty((m, width), np.uint8)
        self.slack: Floats = np.empty((0, width))
        """By how much inputs have widened each variable's limits."""
        self.departures: list[tuple[int, int]] = []
        """The rows at which an input has left all that was learnt, each with its column."""

    def against(self, yardstick: Yardstick, scoring: Scoring) -> Self:
        """Makes `compute(first, stop)`, which scores those rows."""
        if yardstick.description:
            self.slack = np.zeros(self.rows.shape)
        self.compute = scoring.of(self, yardstick)
        return self

    def keep_first(self, m: int) -> None:
        for name in _OF_EACH_ROW:
            setattr(self, name, getattr(self, name)[:m])
