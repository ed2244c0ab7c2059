"""The hard limits of `[variables.NAME]`. They need no model, and no answer lifts them."""

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.detector import tuning
from stream_tme.detector.scores import Scores
from stream_tme.detector.statistics import CRITICAL, REASONS
from stream_tme.preprocess.description import Description


def enforce(
    description: Description,
    readings: Floats,
    scores: Scores,
    threshold: float,
    breaches: dict[str, int],
) -> Mask:
    """Make each reading beyond a limit the first cause of an outlier, and a critical alarm.

    Gives those readings. `breaches` has the variables whose alarm is on, each with its readings
    within the limits since, and is moved on.
    """
    is_beyond = (readings < description.low) | (readings > description.high)
    for name in breaches.keys() - description.names:
        del breaches[name]
    is_in_alarm = np.isin(description.names, list(breaches))
    for j in np.flatnonzero(is_beyond.any(axis=0) | is_in_alarm):
        is_on = _alarm(description.names[j], readings[:, j], is_beyond[:, j], breaches)
        scores.alarms[is_on, j] = CRITICAL
    rows = is_beyond.any(axis=1)
    is_new = rows & ~(scores.scores > threshold)
    scores.blame[is_new], scores.expected[is_new], scores.reasons[is_new] = 0, np.nan, 0
    scores.scores[rows] = np.fmax(scores.scores[rows], threshold + 1)
    scores.reasons[rows] |= 1 << REASONS.index("limit")
    blame = scores.blame[rows]
    scores.blame[rows] = np.where(is_beyond[rows], blame.max(axis=1, initial=1)[:, None] + 1, blame)
    within = np.fmax(np.fmin(readings, description.high), description.low)
    np.copyto(scores.expected, within, where=is_beyond)
    np.copyto(scores.rows, readings, where=is_beyond)
    return is_beyond


def _alarm(name: str, readings: Floats, is_beyond: Mask, breaches: dict[str, int]) -> Mask:
    is_on = np.zeros(len(readings), bool)
    for i, reading in enumerate(readings.tolist()):
        if is_beyond[i]:
            breaches[name] = 0
        elif name in breaches and reading == reading:
            breaches[name] += 1
            if breaches[name] >= tuning.QUIET_ROWS:
                del breaches[name]
        is_on[i] = name in breaches
    return is_on
