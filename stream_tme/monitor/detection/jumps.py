"""Readings that leap from the ones just before them.

A slow variable ranges widely over a window, so a spike of many times its noise can leave the row
an ordinary size. Here a reading's jump is held against its variable's habit: the third largest
jump in the window. So spikes and switches of mode that keep coming are no news.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_tme._arrays import Mask, Singles
from stream_tme.monitor.detection.gauge import Sample
from stream_tme.monitor.frame import FARTHEST, Frame

LAGS = 2
"""A reading must be far from both of the last two, so the row after a spike is no jump."""
ASTRAY = 3.0
"""Nor is a return: a reading that comes at least halfway back from beyond this many scales."""
CUSHION = 0.1

_FEWEST_ROWS = 20
_HABIT = 3


@dataclass
class Jumps:
    rates: Singles
    """1 / each variable's habit; 0 where it has none."""
    readings: Singles
    """Standardised, with NaN for gaps. All but the first `LAGS` rows are measured."""

    @classmethod
    def of(cls, sample: Sample) -> "Jumps":
        return cls(_rates(sample), np.full((LAGS, sample.rows.shape[1]), np.nan, np.float32))

    def refitted(self, sample: Sample, before: Frame, after: Frame) -> "Jumps":
        """Habits change as slowly as scales do, so they are measured with each new frame."""
        if after is before:
            return self
        values = before.center + before.scale * self.readings[-LAGS:]
        readings = np.clip((values - after.center) / after.scale, -FARTHEST, FARTHEST)
        return Jumps(_rates(sample), readings.astype(np.float32))

    def followed_by(self, rows: Singles, missing: Mask | None) -> "Jumps":
        readings = np.concatenate((self.readings[-LAGS:], rows))
        if missing is not None:
            readings[LAGS:][missing] = np.nan
        return Jumps(self.rates, readings)

    @property
    def previous(self) -> Singles:
        return self.readings[1:-1]

    @cached_property
    def sizes(self) -> Singles:
        """Of each reading's jump, in habits. 0 beside a gap."""
        jumps, far = _jumps(self.readings) * self.rates, np.abs(self.readings)
        jumps[np.isnan(jumps) | (far[1:-1] > np.maximum(2 * far[LAGS:], ASTRAY))] = 0
        return jumps

    def statistic(self) -> Singles:
        return 2 * np.log(self.sizes.max(axis=1) + CUSHION)


def _jumps(readings: Singles) -> Singles:
    near, far = readings[LAGS:] - readings[1:-1], readings[LAGS:] - readings[:-LAGS]
    return np.minimum(np.abs(near, out=near), np.abs(far, out=far), out=near)


def _rates(sample: Sample) -> Singles:
    n, p = sample.rows.shape
    if n < LAGS + _FEWEST_ROWS:
        return np.zeros(p, np.float32)
    jumps, known = _jumps(sample.rows), np.full(p, n - LAGS)
    if (missing := sample.missing) is not None:
        unknown = missing[LAGS:] | missing[1:-1] | missing[:-LAGS]
        jumps[unknown], known = 0, known - unknown.sum(axis=0)
    if spikes := sample.spikes:
        jumps[spikes.rows - LAGS, spikes.columns] = spikes.sizes
    # Half a notch more keeps a quantised variable's move of two or three notches from counting.
    notches = np.where(jumps > 0, jumps, FARTHEST).min(axis=0)
    jumps.partition(-_HABIT, axis=0)
    habits = jumps[-_HABIT]
    return ((known >= _FEWEST_ROWS) & (habits > 0)) / np.maximum(habits + notches / 2, 1e-10)
