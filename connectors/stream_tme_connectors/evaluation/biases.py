"""The smallest bias of a variable that opens an incident which names it."""

from bisect import bisect_left

import numpy as np

from stream_tme._arrays import Mask
from stream_tme_connectors.evaluation.injection import LENGTH, places
from stream_tme_connectors.evaluation.results import Bias
from stream_tme_connectors.evaluation.tracks import Backtest

SIZES = 2 ** (np.arange(-18, 13) / 3)
"""In standard deviations, from 1/64 to 16. Each is a quarter more than the one before."""


def smallest_bias(backtest: Backtest, variable: str, usable: Mask) -> Bias:
    """The backtest has a fork at each of the places. A bias must be found at most of them."""
    recording, column = backtest.recording, backtest.recording.variables.index(variable)
    deviation = float(np.nanstd(recording.rows[usable, column]))
    named = [each.opened for each in backtest.track.incidents if each.leader == variable]
    # Where the untouched rows open such an incident too, any bias would pass for found.
    fair = [at for at in places(usable) if not any(at <= row < at + LENGTH for row in named)]

    def is_found_at(at: int, bias: float) -> bool:
        rows = recording.rows[at : at + LENGTH].copy()
        rows[:, column] += bias
        return backtest.names(variable, at, rows)

    def is_found(bias: float) -> bool:
        votes = [0, 0]
        for at in fair:
            votes[is_found_at(at, bias)] += 1
            if 2 * max(votes) > len(fair):
                break
        return votes[True] > votes[False]

    def smallest(sign: int) -> float | None:
        step = bisect_left(SIZES, True, key=lambda size: is_found(sign * size * deviation))
        return float(SIZES[step] * deviation) if step < len(SIZES) else None

    return Bias(recording.name, variable, deviation, smallest(1), smallest(-1))
