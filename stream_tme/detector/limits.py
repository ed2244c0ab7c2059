"""Each variable's limits: the extremes of its past, and a margin beyond them."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.detector import tuning
from stream_tme.detector.extremes import Extremes
from stream_tme.detector.model import Model
from stream_tme.detector.statistics import (
    CHANGES,
    DRIFT,
    JUMP,
    LEVELS,
    NOISE,
    OF_A_VARIABLE,
    RANGE,
    READING,
    RESIDUAL,
    STEP,
    UP,
)

_SIDES = np.array([1.0, -1.0])


@dataclass(eq=False)
class Limits:
    """As peaks are, these are (width, statistics, 2), with downward values negated."""

    origins: Floats
    """What each statistic is measured from."""
    reach: Floats
    """From there to its limit. Infinite if it has none, and zero for a constant."""
    clips: Floats
    """(2, width): the most that one row adds to each variable's noise, and to its drift."""
    spans: Floats
    """Each variable's range, with its spikes but without junk."""
    critical: Floats
    """(width, 2): a run of readings above the first, or below the second, is critical."""

    @classmethod
    def none(cls, model: Model) -> "Limits":
        each, width = model.marginals, len(model.marginals.center)
        origins = np.zeros((width, len(OF_A_VARIABLE), 2))
        origins[:, LEVELS] = each.center[:, None, None] * _SIDES
        clips = np.fmin(tuning.KNEE * np.array([each.scale, model.residual_scale]), np.inf)
        reach, critical = np.full(origins.shape, np.inf), np.full((width, 2), np.nan)
        return cls(origins, reach, clips, np.full(width, np.nan), critical)

    @classmethod
    def of(cls, model: Model, extremes: Extremes, peaks: Floats, strictness: float) -> "Limits":
        """`peaks` are the highest of the `extremes`, and of the incidents that have been learnt."""
        limits, each = cls.none(model), model.marginals
        furthest = _with_memory(peaks, model) - limits.origins
        has_past, furthest = furthest > -np.inf, np.maximum(furthest, 0)
        sound = np.column_stack([each.high - each.center, each.center - each.low])
        np.maximum(sound, furthest[:, RANGE], out=sound)
        span, rows = sound.sum(axis=1), np.maximum(extremes.rows, 1)
        inexperience = np.minimum(each.wander / tuning.WANDERING, 1) / rows
        youth = 1 + tuning.YOUTH * inexperience
        room = _spreads(furthest, model) * _margins(furthest, model, youth, rows)[..., None]

        # They do not follow the false-alarm rate, or a higher one would end an incident sooner.
        clips = tuning.CLIP * (furthest + room)[:, [NOISE, DRIFT]].max(axis=2).T
        np.copyto(limits.clips, clips, where=(clips > 0) & has_past[:, [NOISE, DRIFT], UP].T)

        # Single rows have their share of a higher rate through the size and the direction.
        room[:, [READING, JUMP]] *= max(1 / strictness, 1)
        # A limit must stay inside its clip, or it could never be reached.
        room *= min(strictness, tuning.CLIP - 0.5)
        notches = np.outer(each.resolution, np.arange(len(OF_A_VARIABLE)) != NOISE)
        np.maximum(room, tuning.NOTCHES * notches[..., None], out=room)
        far = tuning.FAR * span * np.maximum(tuning.INFANCY * inexperience, 1)
        np.minimum(room[:, LEVELS], far[:, None, None], out=room[:, LEVELS])
        limits.reach = np.where(has_past & (room >= 0), furthest + room, np.inf)
        limits.reach[:, CHANGES][limits.reach[:, CHANGES] == 0] = np.inf

        ever = np.maximum(sound, extremes.warmup_levels - limits.origins[:, RANGE])
        ranges = np.minimum(tuning.CRITICAL * youth, tuning.ALWAYS_CRITICAL)
        limits.spans = np.maximum(sound, furthest[:, READING]).sum(axis=1)
        beyond = np.maximum(ever + (ranges * limits.spans)[:, None], limits.reach[:, RANGE])
        limits.critical = each.center[:, None] + _SIDES * beyond
        limits.critical[~(span > 0)] = np.nan
        return limits

    def heed(self, direction: Floats) -> None:
        """No deviation is critical on the side that does not matter."""
        self.critical[direction[:, None] * _SIDES < 0] = np.nan

    def ratios(self, columns: Ints, peaks: Floats) -> Floats:
        """For each statistic, the highest ratio of these variables' peaks to their limits."""
        ratios = (peaks - self.origins[columns]) / self.reach[columns]
        return np.fmax.reduce(ratios, axis=(0, 2), initial=0)

    def tame(self, peaks: Floats) -> None:
        """In place. A spike counts as if it were at its limit, and a freak one not at all."""
        for statistic in (READING, JUMP):
            values, origins = peaks[:, statistic], self.origins[:, statistic]
            reach = np.where(self.reach[:, statistic] > 0, self.reach[:, statistic], np.inf)
            is_freak = values - origins > tuning.FREAK * reach
            peaks[:, statistic] = np.where(is_freak, -np.inf, np.fmin(values, origins + reach))


def _with_memory(peaks: Floats, model: Model) -> Floats:
    """Whatever the memory holds is normal, under the model of today."""
    each, peaks = model.marginals, peaks.copy()
    peaks[:, READING] = np.maximum(peaks[:, READING], np.column_stack([each.high, -each.low]))
    lasting = np.column_stack([each.lasting_high, -each.lasting_low])
    peaks[:, RANGE] = np.maximum(peaks[:, RANGE], lasting)
    for statistic, share in ((RESIDUAL, 1.0), (DRIFT, tuning.LASTING_DRIFT)):
        own = peaks[:, statistic]
        np.fmax(own, share * model.lasting_residuals, out=own, where=own > -np.inf)
    # What can jump up can jump down.
    peaks[:, [JUMP, STEP]] = peaks[:, [JUMP, STEP]].max(axis=2, keepdims=True)
    return peaks


def _spreads(furthest: Floats, model: Model) -> Floats:
    """What margins are measured in: how far a statistic has gone, unless that is very little."""
    each, least = model.marginals, np.empty(furthest.shape[:2])
    least[:, CHANGES] = np.maximum(tuning.LEAST_SPREAD * each.scale, each.resolution)[:, None]
    least[:, LEVELS] = np.maximum(each.scale, each.resolution)[:, None]
    # About half of all moves are taken back.
    least[:, NOISE] /= 2
    least[:, RESIDUAL] = np.fmax(least[:, RESIDUAL], model.residual_scale)
    least[:, DRIFT] = np.fmax(least[:, DRIFT], model.residual_scale / tuning.DRIFT_STEADINESS)
    least[:, STEP] = np.maximum(least[:, STEP], furthest[:, JUMP, UP] * tuning.LEAST_STEP)
    return np.maximum(furthest, least[..., None])


def _margins(furthest: Floats, model: Model, youth: Floats, rows: Floats) -> Floats:
    """(width, statistics). They are wider where the past says less about the future."""
    # Residuals that are mere noise show their extremes soon, however the variable wanders.
    drifts = furthest[:, DRIFT].max(axis=1) / model.residual_scale
    persistence = np.nan_to_num(drifts - tuning.DRIFT_OF_NOISE).clip(0, 1)
    widening = np.ones(furthest.shape[:2])
    widening[:, LEVELS] = youth[:, None]
    widening[:, NOISE] = np.sqrt(youth)
    widening[:, [RESIDUAL, DRIFT]] = (1 + (youth - 1) * persistence)[:, None]
    widening[:, STEP] = np.sqrt(widening[:, DRIFT])
    widening *= np.maximum(tuning.FEW_ROWS / rows, 1)[:, None]
    widening[model.marginals.values < tuning.FEW_VALUES] *= tuning.COARSE_MARGIN
    widening *= max(math.log(max(len(rows), 1), tuning.MANY_VARIABLES), 1)
    return widening * [tuning.MARGINS[each.name] for each in OF_A_VARIABLE]
