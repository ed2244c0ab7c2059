"""What was expected of each variable, and the band in which its normal readings lie."""

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.detector import tuning
from stream_tme.detector.regression_kernel import Regression
from stream_tme.detector.scores import Row, Scores, Yardstick
from stream_tme.detector.statistics import RESIDUAL
from stream_tme.preprocess.angles import TURN

VALUE, EXPECTED, LOW, HIGH = range(4)
"""The first axis of an array of bands. The others are rows and variables."""


def of_scored(yardstick: Yardstick | None, scores: Scores, rows: Ints) -> Floats:
    """Of these rows of the scores, as they were judged."""
    if yardstick is None:
        return _unknown(scores.rows[rows])
    expected, widening = _predicted(yardstick, scores.rows[rows], scores.left_out[rows] > 0)
    # An outlier's explanation has left out more.
    is_outlier = scores.scores[rows] > yardstick.calibration.threshold
    expected[is_outlier] = scores.expected[rows[is_outlier]]
    slack = scores.slack[rows] if len(scores.slack) else 0.0
    return _around(yardstick, scores.rows[rows], expected, widening, slack)


def in_hindsight(yardstick: Yardstick | None, values: Floats, doubted: Mask) -> Floats:
    """Of earlier rows, under today's model. The `doubted` variables predict no others."""
    if yardstick is None:
        return _unknown(values)
    left_out = np.broadcast_to(doubted, values.shape)
    return _around(yardstick, values, *_predicted(yardstick, values, left_out), 0.0)


def _unknown(values: Floats) -> Floats:
    return np.concatenate([values[None], np.full((3, *values.shape), np.nan)])


def _predicted(yardstick: Yardstick, values: Floats, left_out: Mask) -> tuple[Floats, Floats]:
    """Also by how much each prediction is less certain than with all the other variables."""
    expected, widening = np.empty((2, *values.shape))
    Regression(yardstick.model, Row(yardstick)).expect_all(values, left_out, expected, widening)
    return expected, widening


def _around(
    yardstick: Yardstick, values: Floats, expected: Floats, widening: Floats, slack: Floats | float
) -> Floats:
    model, description = yardstick.model, yardstick.description
    reach, usual = yardstick.limits.reach[:, RESIDUAL].T, tuning.BAND * model.residual_scale
    above, below = np.fmax(np.where(reach < np.inf, reach, 0), usual)[:, None] * widening + slack
    if description:
        above, below = np.maximum([above, below], description.least_change)
    bands = np.array([values, expected, expected - below, expected + above])
    if description:
        # Nothing is expected of an input, but that it stays within what was learnt.
        each, inputs = model.marginals, description.is_input
        bands[EXPECTED:, :, inputs] = np.array([each.center, each.low, each.high])[:, None, inputs]
    if len(model.angles):
        angles = bands[:, :, model.angles]
        turns = np.floor(np.where(np.isnan(angles[VALUE]), angles[EXPECTED], angles[VALUE]) / TURN)
        bands[:, :, model.angles] = angles - TURN * turns
    return bands.clip(-1e300, 1e300)
