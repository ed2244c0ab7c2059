"""Robust centres and scales, which put a window's variables on one footing for its fit."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.settings import Settings
from stream_tme.shape import kernel, tuning

_SORTED_AT_ONCE = 2**13
_ROWS_TO_SIZE_UP = 32


@dataclass(eq=False)
class Scaling:
    """The variables in `columns` are fitted. Those in `constants` have one value in the window."""

    columns: Ints
    center: Floats
    scale: Floats
    constants: Ints

    @classmethod
    def of(
        cls, values: Floats, present: Mask, before: "Scaling | None", settings: Settings
    ) -> "Scaling":
        needed = readings_needed(len(values))
        if not settings.standardize:
            return cls._with_one_scale(values, present, needed, settings)
        readings, median, scale = _medians_and_scales(values)
        usable = present & (readings >= needed)
        columns = (usable & (scale > 0)).nonzero()[0]
        constants = (usable & (scale == 0)).nonzero()[0]
        center = np.zeros(len(columns)) if settings.center == "none" else median[columns]
        scaling = cls(columns, center, scale[columns], constants)
        if before and (settings.transform != "none" or settings.preset == "returns"):
            # A price that has gone stale takes no steps, but it is still quoted and still a risk.
            scaling._carry_over(before, (present & ~usable)[before.columns])
        return scaling

    @classmethod
    def _with_one_scale(
        cls, values: Floats, present: Mask, needed: int, settings: Settings
    ) -> "Scaling":
        """The scale is a power of two, which changes no digit and keeps squares in range."""
        absent = np.isnan(values)
        if absent.any():
            present = present & (len(values) - absent.sum(axis=0) >= needed)
        columns = present.nonzero()[0]
        center = np.zeros(len(columns))
        if settings.center != "none":
            center = _medians_and_scales(values)[1][columns]
        some = values[:: len(values) // _ROWS_TO_SIZE_UP + 1, columns] - center
        peaks = np.fmax.reduce(np.abs(some), axis=1, initial=0)
        peaks = np.sort(peaks[peaks > 0])
        scale = np.ldexp(0.5, np.frexp(peaks[len(peaks) // 2])[1]) if len(peaks) else 1.0
        return cls(columns, center, np.full(len(columns), scale), columns[:0])

    def _carry_over(self, before: "Scaling", carried: Mask) -> None:
        columns = np.concatenate([self.columns, before.columns[carried]])
        order = columns.argsort()
        self.columns = columns[order]
        self.center = np.concatenate([self.center, before.center[carried]])[order]
        self.scale = np.concatenate([self.scale, before.scale[carried]])[order]

    def standardize(self, values: Floats) -> Floats:
        """The modelled columns of rows, centred and scaled."""
        rows = self._modelled(values) - self.center
        rows /= self.scale
        return rows.clip(-1e100, 1e100, out=rows)

    def standardize_to_singles(self, values: Floats) -> Singles:
        rows = np.empty((len(values), len(self.columns)), np.float32)
        kernel.standardize(self._modelled(values), self.center, 1 / self.scale, rows)
        return rows

    def suits(self, values: Floats) -> bool:
        """Whether about half of each variable's readings lie above, and a fifth in the tails."""
        return kernel.suits(values, self.columns, self.center, self.scale)

    def _modelled(self, values: Floats) -> Floats:
        return values if len(self.columns) == values.shape[1] else values.take(self.columns, axis=1)


def readings_needed(rows: int) -> int:
    """For a variable to be in the shape of a window of this many rows."""
    return max(min(rows // 5, tuning.ENOUGH_READINGS), 2)


def _medians_and_scales(values: Floats) -> Floats:
    """Each column's number of readings, its median, and its scale, which is 0 for a constant."""
    found = np.empty((values.shape[1], 3))
    step = max(_SORTED_AT_ONCE // len(values), 1)
    for start in range(0, len(found), step):
        ordered = values[:, start : start + step].T.copy()
        ordered.sort()
        kernel.describe(ordered, found[start : start + step])
    return found.T
