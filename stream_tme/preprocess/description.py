"""What the settings say of one stream's variables and times, as arrays."""

import math

import numpy as np

from stream_tme._arrays import Mask, Times
from stream_tme._patterns import matches
from stream_tme.plant.rules import rule_for
from stream_tme.settings import Settings

_SIGNS = {"up": 1.0, "down": -1.0, "both": 0.0, None: 0.0}


class Description:
    def __init__(self, key: str, names: tuple[str, ...], settings: Settings) -> None:
        self.names, self.settings = names, settings
        self.unknown = settings.unknown_variables(names)
        self.in_condition = [x for x, of in settings.named_variables.items() if of == "--running"]
        """Their readings stand until the next, so they neither leave nor stick."""
        self.is_input: Mask = np.array(
            [any(matches(name, each) for each in settings.context) for name in names], bool
        )
        rules = [rule_for(name, settings.variables or {}) for name in names]
        self.direction = np.array([_SIGNS[each.direction] for each in rules], float)
        """The sign of the deviations that matter, or 0 for both."""
        self.least_change = np.array([each.least_change or 0 for each in rules], float)
        self.low = np.array([each.low for each in rules], float)
        self.high = np.array([each.high for each in rules], float)
        """NaN for no hard limit."""
        self.has_limits = not np.isnan([self.low, self.high]).all()
        self.makes_allowances = bool(np.any([self.is_input, self.direction, self.least_change]))
        own = [x for x in settings.exclude if x.key is None or matches(key, x.key)]
        periods = np.array(sorted((x.first, x.last) for x in own), np.int64).reshape(-1, 2)
        self._firsts, self._lasts = periods[:, 0], np.maximum.accumulate(periods[:, 1])

    @property
    def rows_to_adopt(self) -> float:
        """After which a lasting change that does not matter is learnt."""
        settings = self.settings
        is_timed = math.isfinite(settings.adopt_after_seconds)
        return 2.0 * settings.window if is_timed else settings.adopt_after_rows

    def excluded_rows(self, times: Times) -> Mask:
        if not len(self._firsts):
            return np.zeros(len(times), bool)
        instants = times.view(np.int64)
        latest = self._firsts.searchsorted(instants, "right") - 1
        return (latest >= 0) & (instants <= self._lasts[latest])
