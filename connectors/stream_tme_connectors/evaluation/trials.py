"""One recording at one sensitivity, with the faults that are to be injected into it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme._patterns import matches
from stream_tme.rows import names as naming
from stream_tme.settings import Settings
from stream_tme_connectors.evaluation import injection
from stream_tme_connectors.evaluation.biases import smallest_bias
from stream_tme_connectors.evaluation.findings import injected
from stream_tme_connectors.evaluation.recording import Recording
from stream_tme_connectors.evaluation.results import Bias, Finding
from stream_tme_connectors.evaluation.tracks import Backtest, Track

_ROWS_FOR_A_BIAS = 8000
"""About what the search for one variable's takes."""


class Target(NamedTuple):
    """A recording's judged rows, and the variables in which a fault would mean nothing."""

    usable: Mask
    spared: set[str]
    seeds: int

    @classmethod
    def of(cls, recording: Recording, usable: Mask, settings: Settings, seeds: int) -> "Target":
        names, columns = recording.variables, recording.rows[usable].T
        spared = naming.find_all(settings.named_counters, names)
        spared |= {x for x in names if any(matches(x, pattern) for pattern in settings.context)}
        spared |= {x for x, readings in zip(names, columns, strict=True) if _has_no_level(readings)}
        return cls(usable, spared, seeds)


class Result(NamedTuple):
    track: Track
    findings: list[Finding]
    biases: list[Bias]


@dataclass
class Trial:
    recording: Recording
    settings: Settings
    target: Target | None = None
    seeks_biases: bool = False

    @property
    def work(self) -> int:
        """In rows."""
        faults = (
            len(injection.PLACES) * len(injection.KINDS) * self.target.seeds if self.target else 0
        )
        return (
            len(self.recording.rows)
            + injection.LENGTH * faults
            + _ROWS_FOR_A_BIAS * len(self._biased)
        )

    @property
    def _biased(self) -> list[str]:
        if not (self.target and self.seeks_biases):
            return []
        return [name for name in self.recording.variables if name not in self.target.spared]

    def run(self, advance: Callable[[int], None]) -> Result:
        """`advance` is told of the `work` as it is done."""
        if self.target is None:
            return Result(Backtest(self.recording, self.settings, (), advance).track, [], [])
        usable, spared, seeds = self.target
        backtest = Backtest(self.recording, self.settings, injection.places(usable), advance)
        result = Result(backtest.track, [], [])
        for fault in injection.draw(self.recording, seeds, usable, spared):
            result.findings.append(injected(fault, backtest))
            advance(injection.LENGTH)
        for name in self._biased:
            result.biases.append(smallest_bias(backtest, name, usable))
            advance(_ROWS_FOR_A_BIAS)
        return result


def _has_no_level(readings: Floats) -> bool:
    """A switch, a constant or a counter."""
    steps = np.diff(readings[~np.isnan(readings)])
    is_counter = 100 * np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0)
    return injection.distinct(readings) <= 2 or bool(is_counter)
