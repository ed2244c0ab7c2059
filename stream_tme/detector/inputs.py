"""The part of a model that belongs to the inputs of `--context`.

Rows are judged given their inputs. With x the inputs and y the rest, the distance of y from what x
predicts is the whole distance, less xᵀΣₓₓ⁻¹x.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.detector import tuning


@dataclass(eq=False)
class Inputs:
    places: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Theirs among the model's columns."""
    precision: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Σₓₓ⁻¹."""
    slopes: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """(columns, inputs): how far each standardised cell moves with each input, either way."""
    resting: Floats = field(default_factory=lambda: np.empty(0))
    """Of each switch that is nearly always at one value, that value. NaN for other inputs."""

    @classmethod
    def of(cls, precision: Singles, is_input: Mask, resting: Floats) -> "Inputs":
        x, y = np.flatnonzero(is_input), np.flatnonzero(~is_input)
        across = precision[np.ix_(y, x)].astype(float)
        slopes = np.zeros((len(precision), len(x)))
        slopes[y] = np.linalg.solve(precision[np.ix_(y, y)].astype(float), across)
        own = precision[np.ix_(x, x)] - across.T @ slopes[y]
        return cls(x, own, np.maximum(np.abs(slopes) - tuning.SPURIOUS_SLOPE, 0), resting)

    def distances(self, cells: Singles) -> Floats | float:
        if not len(self.places):
            return 0.0
        own = cells[:, self.places]
        return np.vecdot(own @ self.precision, own)


def resting_values(readings: Floats, values: Floats) -> Floats:
    """The model says little of what follows from a switch's other values, for they are too rare."""
    ordered, counts = np.sort(readings.T), np.count_nonzero(~np.isnan(readings), axis=0)
    each, rare = np.arange(len(ordered)), (2 * tuning.MODE_SHARE * counts).astype(int)
    low, high = ordered[each, rare], ordered[each, counts - 1 - rare]
    return np.where((low == high) & (values <= tuning.SWITCH_VALUES), low, np.nan)
