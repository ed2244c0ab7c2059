# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Each variable's limits: the extremes of its past, and a margin beyond them.

This is in Cython's pure Python mode. Downward values are negated, so higher is further.
"""

import math
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from stream_tme.detector import statistics, tuning

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Sided = cython.typedef(cython.double[:, :, ::1])

INFINITY = cython.declare(cython.double, float("inf"))
READING = cython.declare(Index, statistics.READING)
RANGE = cython.declare(Index, statistics.RANGE)
JUMP = cython.declare(Index, statistics.JUMP)
NOISE = cython.declare(Index, statistics.NOISE)
RESIDUAL = cython.declare(Index, statistics.RESIDUAL)
DRIFT = cython.declare(Index, statistics.DRIFT)
STEP = cython.declare(Index, statistics.STEP)
UP = cython.declare(Index, statistics.UP)
DOWN = cython.declare(Index, statistics.DOWN)


@cython.final
@cython.cclass
class Limiting:
    """Fills in some `Limits`. The attributes from `furthest` on are of the variable at hand."""

    origins: Sided
    reach: Sided
    clips: Matrix
    spans: Vector
    critical: Matrix

    peaks: Sided
    rows: Vector
    warmup_levels: Matrix
    center: Vector
    scale: Vector
    low: Vector
    high: Vector
    lasting_low: Vector
    lasting_high: Vector
    resolution: Vector
    values: Vector
    wander: Vector
    residual_scale: Vector
    lasting_residuals: Matrix
    margins: Vector
    clip: float

    furthest: Matrix
    """From each statistic's origin. Minus infinity if it has no past."""
    youth: float
    widening: float
    """Of all its margins."""
    notches: float
    least_change: float
    far: float
    """The widest margin of its levels."""

    def __init__(self, limits: Any, model: Any, extremes: Any, peaks: Any) -> None:
        self.origins, self.reach, self.clips = limits.origins, limits.reach, limits.clips
        self.spans, self.critical = limits.spans, limits.critical
        self.peaks, self.rows, self.warmup_levels = peaks, extremes.rows, extremes.warmup_levels
        each = model.marginals
        self.center, self.scale, self.low, self.high = each.center, each.scale, each.low, each.high
        self.lasting_low, self.lasting_high = each.lasting_low, each.lasting_high
        self.resolution, self.values, self.wander = each.resolution, each.values, each.wander
        self.residual_scale, self.lasting_residuals = model.residual_scale, model.lasting_residuals
        # With many variables, one or another is always near its limit.
        many = max(math.log(max(len(peaks), 1), tuning.MANY_VARIABLES), 1)
        self.margins = np.array([many * tuning.MARGINS[x.name] for x in statistics.OF_A_VARIABLE])
        self.furthest, self.clip = np.empty(peaks.shape[1:]), tuning.CLIP

    def run(self, strictness: float) -> None:
        for j in range(self.center.shape[0]):
            if isnan(self.center[j]):
                continue
            self._recall(j)
            above: float = max(self.high[j] - self.center[j], self.furthest[RANGE, UP], 0.0)
            below: float = max(self.center[j] - self.low[j], self.furthest[RANGE, DOWN], 0.0)
            self._size_up(j, above + below)
            for statistic in range(self.furthest.shape[0]):
                self._limit(j, statistic, strictness)
            self._set_critical(j, above, below)

    @cython.cfunc
    def _recall(self, j: Index) -> cython.void:
        """Whatever the memory holds is normal too, under the model of today."""
        for side in range(2):
            for statistic in range(self.furthest.shape[0]):
                peak: float = self.peaks[j, statistic, side]
                if statistic == READING:
                    peak = max(peak, self.high[j] if side == UP else -self.low[j])
                elif statistic == RANGE:
                    peak = max(peak, self.lasting_high[j] if side == UP else -self.lasting_low[j])
                elif statistic in (JUMP, STEP):
                    # What can jump up can jump down.
                    peak = max(peak, self.peaks[j, statistic, 1 - side])
                elif statistic in (RESIDUAL, DRIFT) and peak > -INFINITY:
                    share: float = 1.0 if statistic == RESIDUAL else float(tuning.LASTING_DRIFT)
                    peak = max(peak, share * self.lasting_residuals[j, side])
                self.furthest[statistic, side] = peak - self.origins[j, statistic, side]

    @cython.cfunc
    def _size_up(self, j: Index, span: float) -> cython.void:
        """Margins are wider where the past says less about the future."""
        rows: float = max(self.rows[j], 1.0)
        inexperience: float = min(self.wander[j] / float(tuning.WANDERING), 1.0) / rows
        self.youth = 1 + float(tuning.YOUTH) * inexperience
        self.widening = max(float(tuning.FEW_ROWS) / rows, 1.0)
        if self.values[j] < float(tuning.FEW_VALUES):
            self.widening *= float(tuning.COARSE_MARGIN)
        self.notches = float(tuning.NOTCHES) * self.resolution[j]
        self.least_change = max(float(tuning.LEAST_SPREAD) * self.scale[j], self.resolution[j])
        self.far = float(tuning.FAR) * span * max(float(tuning.INFANCY) * inexperience, 1.0)

    @cython.cfunc
    def _limit(self, j: Index, statistic: Index, strictness: float) -> cython.void:
        least, margin = self._least_spread(j, statistic), self._margin(j, statistic)
        widest: float = 0.0
        for side in range(2):
            furthest: float = max(self.furthest[statistic, side], 0.0)
            room: float = max(furthest, least) * margin
            widest = max(widest, furthest + room)
            if statistic in (READING, JUMP):
                # Single rows have their share of a higher rate through the size and the direction.
                room *= max(1 / strictness, 1.0)
            # A limit must stay inside its clip, or it could never be reached.
            room *= min(strictness, self.clip - 0.5)
            room = room if statistic == NOISE else max(room, self.notches)
            room = min(room, self.far) if statistic < JUMP else room
            has_past: cython.bint = self.furthest[statistic, side] > -INFINITY
            if has_past and room >= 0 and (statistic < JUMP or furthest + room > 0):
                self.reach[j, statistic, side] = furthest + room
        # Clips do not follow the false-alarm rate, or a higher one would end an incident sooner.
        if statistic in (NOISE, DRIFT) and widest > 0 and self.furthest[statistic, UP] > -INFINITY:
            self.clips[0 if statistic == NOISE else 1, j] = self.clip * widest

    @cython.cfunc
    def _least_spread(self, j: Index, statistic: Index) -> float:
        """Margins are measured in how far a statistic has gone, unless that is less than this."""
        if statistic < JUMP:
            return max(self.scale[j], self.resolution[j])
        least: float = self.least_change
        if statistic == NOISE:
            # About half of all moves are taken back.
            return least / 2
        if statistic == RESIDUAL:
            return max(least, self.residual_scale[j])
        if statistic == DRIFT:
            return max(least, self.residual_scale[j] / float(tuning.DRIFT_STEADINESS))
        if statistic == STEP:
            return max(least, self.furthest[JUMP, UP] * float(tuning.LEAST_STEP))
        return least

    @cython.cfunc
    def _margin(self, j: Index, statistic: Index) -> float:
        widening: float = 1.0
        if statistic < JUMP:
            widening = self.youth
        elif statistic == NOISE:
            widening = sqrt(self.youth)
        elif statistic in (RESIDUAL, DRIFT, STEP):
            # Residuals that are mere noise show their extremes soon, however the variable wanders.
            drift: float = max(self.furthest[DRIFT, UP], self.furthest[DRIFT, DOWN])
            excess: float = drift / self.residual_scale[j] - float(tuning.DRIFT_OF_NOISE)
            widening += (self.youth - 1) * min(max(0.0, excess), 1.0)
            widening = sqrt(widening) if statistic == STEP else widening
        return widening * self.widening * self.margins[statistic]

    @cython.cfunc
    def _set_critical(self, j: Index, above: float, below: float) -> cython.void:
        spikes_above, spikes_below = self.furthest[READING, UP], self.furthest[READING, DOWN]
        self.spans[j] = max(above, spikes_above) + max(below, spikes_below)
        ranges: float = min(float(tuning.CRITICAL) * self.youth, float(tuning.ALWAYS_CRITICAL))
        for side in range(2 if above + below > 0 else 0):
            ever: float = self.warmup_levels[j, side] - self.origins[j, RANGE, side]
            ever = max(above if side == UP else below, ever)
            beyond: float = max(ever + ranges * self.spans[j], self.reach[j, RANGE, side])
            self.critical[j, side] = self.center[j] + (beyond if side == UP else -beyond)


def tame(peaks: Sided, origins: Sided, reach: Sided) -> None:
    """In place. A spike counts as if it were at its limit, and a freak one not at all."""
    freak: float = tuning.FREAK
    for j in range(peaks.shape[0]):
        for k in range(4):
            statistic, side = READING if k < 2 else JUMP, k % 2
            origin, allowed = origins[j, statistic, side], reach[j, statistic, side]
            if 0 < allowed < peaks[j, statistic, side] - origin:
                is_freak: cython.bint = peaks[j, statistic, side] - origin > freak * allowed
                peaks[j, statistic, side] = -INFINITY if is_freak else origin + allowed
