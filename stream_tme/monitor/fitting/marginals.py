"""Each variable of the memory on its own: where it lies, how far it moves, and what is junk."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import SMALLEST, Floats, Ints, Mask, Singles, rearranged
from stream_tme.monitor import tuning

_COLUMNS_AT_ONCE = 64
"""Keeps the working arrays small."""


@dataclass
class Marginals:
    """One entry for each variable of the stream. Those in `columns` are modelled."""

    columns: Ints
    center: Floats
    """Of a constant, its latest value."""
    slope: Floats
    """Of a reading's regression on the average before it: 0 for noise, 1 for a slow variable."""
    scales: Floats
    """(3, width): the deviations of readings, of averages and of innovations."""
    largest_jump: Floats
    """Zero for a constant, and NaN for a variable with too few readings."""
    resolution: Floats
    """The least difference between two readings."""

    @classmethod
    def unknown(cls, width: int) -> "Marginals":
        center, slope, resolution = np.zeros((3, width))
        columns, scales = np.empty(0, np.int64), np.ones((3, width))
        return cls(columns, center, slope, scales, np.full(width, np.nan), resolution)

    @property
    def constants(self) -> Ints:
        return np.flatnonzero(self.largest_jump == 0)

    @property
    def is_restless(self) -> bool:
        return bool(self.slope.max() > tuning.RESTLESS_SLOPE)

    def rearrange(self, columns: Ints) -> None:
        """No variable that is modelled may go."""
        self.columns = np.flatnonzero(np.isin(columns, self.columns))
        self.center, self.slope, self.resolution = (
            rearranged(each, columns, 0) for each in (self.center, self.slope, self.resolution)
        )
        self.scales = rearranged(self.scales, columns, 1)
        self.largest_jump = rearranged(self.largest_jump, columns)


def fit_marginals(
    rows: Floats, averages: Floats, weights: Singles, pinned: Mask
) -> tuple[Marginals, Mask]:
    """From rows in time order, the average before each, and Tyler's weights.

    Also says which cells are junk. Those of `pinned` rows never are, and their jumps are usual.
    """
    starts = range(0, rows.shape[1], _COLUMNS_AT_ONCE)
    blocks = (slice(start, start + _COLUMNS_AT_ONCE) for start in starts)
    parts = [_fit_columns(rows[:, each], averages[:, each], weights, pinned) for each in blocks]
    modelled, *arrays, junk = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return Marginals(np.flatnonzero(modelled), *arrays), junk


def _fit_columns(
    rows: Floats, averages: Floats, weights: Singles, pinned: Mask
) -> tuple[Mask, Floats, Floats, Floats, Floats, Floats, Mask]:
    n = len(rows)
    ordered = np.sort(rows.T)
    counts = n - np.isnan(ordered).sum(axis=1)
    gaps = np.diff(ordered)
    distinct = gaps > 0
    enough = counts >= min(tuning.FEWEST_READINGS, n)
    constant = enough & _only_steps_one_way(rows, distinct.sum(axis=1))
    modelled = enough & ~constant

    low, high = _range_without_junk(ordered, counts)
    junk = (rows < low) | (rows > high)
    # Working in units of the range keeps squares finite, whatever the variable's own units.
    origin, unit = np.nan_to_num(low), np.where(modelled, np.maximum(high - low, SMALLEST), 1)
    unused = junk | np.isnan(rows)
    used = np.maximum(n - unused.sum(axis=0), 1)
    readings, before = (
        ((each - origin) / unit).astype(np.float32).clip(0, 1) for each in (rows, averages)
    )
    readings[unused] = 0
    # Tyler's centre: under heavy tails a plain mean would lie far from most rows.
    # The floor keeps it from collapsing onto a plant's idle state.
    weights = np.maximum(np.sqrt(weights), np.float32(0.25))
    mean = weights @ readings / (weights @ ~unused + np.float32(1e-30))
    for each in (readings, before):
        each -= mean
        each[unused] = 0

    slope = (_dot(readings, before) / (_dot(before, before) + 1e-12)).clip(0, 1)
    views = readings, before, readings - slope * before
    resolution = np.where(modelled, np.where(distinct, gaps, np.inf).min(1, initial=np.inf), 0)
    scales = unit * np.sqrt([_dot(view, view) / used for view in views])
    # Rounding to the resolution has this deviation, and an average of noise a third of its own.
    scales = np.maximum(scales, np.maximum(resolution / 12**0.5, 1e-4 * unit))
    scales[1] = np.maximum(scales[1], scales[0] / 3)
    scales[::2] = np.maximum(scales[::2], _usual_burst(ordered, counts))
    rank = min(tuning.JUMP_RANK, n)
    largest = unit * np.partition(np.abs(readings - before).T, -rank)[:, -rank]
    # A variable with few readings has not yet shown its large jumps.
    largest = np.maximum(np.maximum(largest, tuning.KNEE * scales[2]), resolution)
    largest = np.fmax.reduce([largest, *np.abs(rows[pinned] - averages[pinned])])

    center = np.where(modelled, origin + unit * mean, 0.0)
    latest = n - 1 - np.isnan(rows[::-1, constant]).argmin(axis=0)
    center[constant] = rows[latest, constant]
    largest = np.select([modelled, constant], [largest, 0.0], np.nan)
    slope = np.where(modelled, slope, 0).astype(float)
    junk[pinned] = False
    return modelled, center, slope, scales, largest, resolution, junk


def _usual_burst(ordered: Floats, counts: Ints) -> Floats:
    """Of a variable that rests at one value, as a rare count does: how far it leaves it. Else 0."""
    bursts, each = np.zeros(len(ordered)), np.arange(len(ordered))
    low, high = ordered[each, counts // 10], ordered[each, counts - 1 - counts // 10]
    for column in np.flatnonzero(low == high):
        away = np.abs(ordered[column, : counts[column]] - low[column])
        if len(away := away[away > 0]) >= tuning.JUMP_RANK:
            bursts[column] = np.median(away)
    return bursts


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->j", a, b)


def _only_steps_one_way(rows: Floats, steps: Ints) -> Mask:
    """Constants, and levels such as a battery's, which step rarely and have never come back."""
    found = steps <= len(rows) // tuning.DELAY
    for column in np.flatnonzero(found & (steps > 0)):
        moves = np.diff(rows[~np.isnan(rows[:, column]), column])
        found[column] = moves.min() >= 0 or moves.max() <= 0
    return found


def _range_without_junk(ordered: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Walks out from each variable's core to the first wide gap, or to its last reading.

    A variable with no spread in its core, such as one that is mostly zero, has no junk.
    """
    last = np.maximum(counts - 1, 0)[:, None]
    tail = (tuning.MODE_SHARE * last).astype(np.intp)
    inward = np.maximum(tail - np.arange(tail.max(initial=0) + 2), 0)
    lower = np.take_along_axis(ordered, inward, axis=1)
    upper = np.take_along_axis(ordered, last - inward, axis=1)

    def edge(outward: Floats, opposite: Floats) -> Floats:
        spans = np.abs(outward - opposite)
        wide = (np.diff(spans) > tuning.JUNK_GAP * spans[:, :-1]) & (spans[:, :1] > 0)
        wide[:, -1] = True
        return outward[np.arange(len(outward)), wide.argmax(axis=1)]

    return edge(lower, upper[:, :1]), edge(upper, lower[:, :1])
