"""Robust centres and scales: the frame in which rows are fitted and judged."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.settings import Settings

FARTHEST = 1e12
"""Standardised cells are cut back to this, so that float32 can hold their squares."""

_TAILS = np.array([0.5, 0.1, 0.02, 0.0])
# The width of a Gaussian between each pair of tails; the last is that of a few hundred draws.
_WIDTHS = np.array([-2 * NormalDist().inv_cdf(tail) for tail in _TAILS[1:-1]] + [6.0])
_WILD = 7.0
_ENOUGH_READINGS = 30
_SORTED_AT_ONCE = 2**18


@dataclass
class Frame:
    """`columns` of the roster are modelled. Those in `constants` have only ever read `levels`."""

    columns: Ints
    center: Floats
    scale: Floats
    constants: Ints
    levels: Floats

    @classmethod
    def of(
        cls, values: Floats, eligible: Mask, before: "Frame | None", settings: Settings
    ) -> "Frame":
        readings, lower, upper = _quantiles(values)
        # Halves, so that readings near the largest float do not overflow.
        median, half_widths = lower[0] / 2 + upper[0] / 2, upper[1:] / 2 - lower[1:] / 2
        usable = eligible & (readings >= max(min(len(values) // 5, _ENOUGH_READINGS), 2))
        constant = usable & (half_widths[-1] == 0) & settings.standardize
        columns, constants = np.flatnonzero(usable & ~constant), np.flatnonzero(constant)
        center = np.zeros(len(columns)) if settings.center == "none" else median[columns]
        if settings.standardize:
            scale = _scales(half_widths[:, columns])
        else:
            reach = np.maximum(abs(upper[1, columns] - center), abs(lower[1, columns] - center))
            scale = np.full(len(columns), _power_of_two(reach.mean() if len(columns) else 1.0))
        frame = cls(columns, center, scale, constants, median[constants])
        if before and settings.transform != "none" and settings.standardize:
            # A price that has gone stale takes no steps, but it is still quoted and still a risk.
            frame._carry_over(before, (eligible & ~usable)[before.columns])
        return frame

    def _carry_over(self, before: "Frame", carried: Mask) -> None:
        columns = np.concatenate([self.columns, before.columns[carried]])
        order = columns.argsort()
        self.columns = columns[order]
        self.center = np.concatenate([self.center, before.center[carried]])[order]
        self.scale = np.concatenate([self.scale, before.scale[carried]])[order]

    def standardize(self, values: Floats) -> Floats:
        """The modelled columns of rows (m, roster), centred and scaled. Cells may overflow."""
        if len(self.columns) < values.shape[1]:
            values = values.take(self.columns, axis=1)
        rows = values - self.center
        rows /= self.scale
        return rows

    def moved_constants(self, values: Floats) -> Mask:
        readings = values[:, self.constants]
        return (readings < self.levels) | (readings > self.levels)


def wild_cells(rows: Floats) -> Mask | None:
    """Cells far beyond the rest of their row, and beyond the readings before and after them."""
    sizes = np.abs(rows)
    wild = sizes > _WILD
    suspects = np.flatnonzero(wild.any(axis=1))
    if not len(suspects) or rows.shape[1] < 3:
        return None
    sizes = np.nan_to_num(sizes, copy=False, posinf=np.inf)
    own = sizes[suspects]
    before, after = sizes[np.abs(suspects - 1)], sizes[(suspects + 1) % len(sizes)]
    typical = np.sort(own, axis=1)[:, own.shape[1] // 2, None]
    wild[suspects] &= (own > 1.5 * _WILD * typical) & (own > 3 * np.maximum(before, after))
    return wild if wild.any() else None


def _quantiles(values: Floats) -> tuple[Ints, Floats, Floats]:
    """Each column's number of readings, and its quantiles at `_TAILS` from below and above."""
    n, p = values.shape
    readings = np.full(p, n)
    lower, upper = np.empty((2, len(_TAILS), p))
    step = max(_SORTED_AT_ONCE // n, 1)
    for start in range(0, p, step):
        part = slice(start, start + step)
        ordered = values[:, part].T.copy()
        ordered.sort()
        if np.isnan(ordered[:, -1]).any():
            readings[part] -= np.isnan(ordered).sum(axis=1)
        last, each = readings[part] - 1, np.arange(len(ordered))
        ranks = (_TAILS[:, None] * last).astype(np.intp)
        lower[:, part], upper[:, part] = ordered[each, ranks], ordered[each, last - ranks]
    return readings, lower, upper


def _scales(half_widths: Floats) -> Floats:
    """From the innermost quantiles that differ: a mostly-zero variable needs the outer ones."""
    innermost = (half_widths > 0).argmax(axis=0)
    scales = half_widths[innermost, np.arange(len(innermost))] * (2 / _WIDTHS[innermost])
    return np.maximum(scales, np.finfo(float).tiny)


def _power_of_two(size: float) -> float:
    return float(np.ldexp(0.5, np.frexp(size)[1])) if 0 < size < np.inf else 1.0
