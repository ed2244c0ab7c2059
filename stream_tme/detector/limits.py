"""How far each variable's statistics may go. `limits_kernel.py` works that out."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints
from stream_tme.detector import tuning
from stream_tme.detector.extremes import Extremes
from stream_tme.detector.limits_kernel import Limiting
from stream_tme.detector.model import Model
from stream_tme.detector.statistics import LEVELS, OF_A_VARIABLE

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
        limits = cls.none(model)
        Limiting(limits, model, extremes, peaks).run(strictness)
        return limits

    def heed(self, direction: Floats) -> None:
        """No deviation is critical on the side that does not matter."""
        self.critical[direction[:, None] * _SIDES < 0] = np.nan

    def ratios(self, columns: Ints, peaks: Floats) -> Floats:
        """For each statistic, the highest ratio of these variables' peaks to their limits."""
        ratios = (peaks - self.origins[columns]) / self.reach[columns]
        return np.fmax.reduce(ratios, axis=(0, 2), initial=0)
