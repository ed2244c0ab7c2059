"""Fast news of a change, by Page's cumulative sums. The shape would take months to show it."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.messages import EdgeChange, Event, Place
from stream_tme.risk import tuning
from stream_tme.risk.history import History

_ROWS_OF_A_NEW_CORRELATION = 15
_MOST_PAIRS_NAMED = 20


def sounded(sums: Floats, squares: Floats, alarm: tuning.Alarm) -> tuple[Floats, Mask]:
    """The sums after these squared scores, and which have passed the limit.

    One that has is set below zero, and rests for as many rows as it takes to count back up.
    """
    evidence = np.where(squares >= 0, np.minimum(squares, alarm.most) - alarm.allowance, 0)
    sums = np.where(sums < 0, sums + 1, np.maximum(sums + evidence, 0))
    passed = sums > alarm.limit
    return np.where(passed, -alarm.rest, sums), passed


def _cells() -> Floats:
    return np.empty(0)


@dataclass(eq=False)
class Alarms:
    """Watches the whole market, and each variable beside the one that hedges it best."""

    storm: float = 0.0
    squares: Floats = field(default_factory=_cells)
    """Each variable's mean squared score of late."""
    partners: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The column of its hedge, or -1."""
    correlations: Floats = field(default_factory=_cells)
    leaks: Floats = field(default_factory=_cells)

    def pair(self, correlation: Floats, columns: Ints) -> None:
        """Choose hedges from a new shape, whose variables are in these columns."""
        np.fill_diagonal(correlation, 0)
        own, best = np.arange(len(columns)), np.abs(correlation).argmax(axis=1)
        closest = correlation[own, best]
        is_repeat = (best[best] == own) & (best < own)
        chosen = (np.abs(closest) > tuning.HEDGE_CORRELATION) & ~is_repeat
        self.partners = np.full(len(self.leaks), -1)
        self.partners[columns[chosen]] = columns[best[chosen]]
        self.correlations[columns[chosen]] = closest[chosen].clip(-0.9999, 0.9999)

    def turbulence(self, scores: Floats) -> Floats:
        """Take a row in standard deviations. Gives what a storm explains of each one's variance."""
        squares = np.minimum(np.square(scores), tuning.JUMP**2)
        if not len(known := squares[read := squares >= 0]):
            return np.ones(len(scores))
        self.squares[read] += tuning.rate(tuning.STORM_HALF_LIFE) * (known - self.squares[read])
        return np.maximum(self.squares, max(float(known.mean()), 1))

    def of_storm(self, scores: Floats, level: float, place: Place) -> list[Event]:
        """`level` is how far the common volatility behind the scores has risen already."""
        if not len(known := scores[~np.isnan(scores)]):
            return []
        square = level * np.minimum(np.square(known), tuning.CLIP**2).mean(keepdims=True)
        storm, rose = sounded(np.array([self.storm]), square, tuning.STORM_ALARM)
        self.storm = storm.item()
        if not rose.item():
            return []
        detail = "for some rows now, the whole market has moved far more than is usual"
        return [Event(*place, "turbulence_rose", detail=detail)]

    def of_hedges(
        self,
        scores: Floats,
        turbulence: Floats,
        history: History,
        names: tuple[str, ...],
        place: Place,
    ) -> list[Event]:
        if not len(own := np.flatnonzero(self.partners >= 0)):
            return []
        other, before = self.partners[own], self.correlations[own]
        leaked = np.square(scores[own] - np.sign(before) * scores[other]) / (2 - 2 * np.abs(before))
        leaked /= (turbulence[own] + turbulence[other]) / 2
        self.leaks[own], broke = sounded(self.leaks[own], leaked, tuning.HEDGE_ALARM)
        edges = tuple(
            EdgeChange(names[own[i]], names[other[i]], float(before[i]), after)
            for i in np.flatnonzero(broke)[:_MOST_PAIRS_NAMED]
            if abs(after := _correlation(history, own[i], other[i])) < abs(before[i])
            or after * before[i] < 0
        )
        return [Event(*place, "hedge_broke", edges=edges)] if edges else []

    def rearrange(self, columns: Ints) -> None:
        now_at = np.full(len(self.partners) + 1, -1)
        now_at[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        self.partners = now_at[rearranged(self.partners, columns, -1)]
        self.squares = rearranged(self.squares, columns, 1)
        self.correlations = rearranged(self.correlations, columns, 0)
        self.leaks = rearranged(self.leaks, columns, 0)


def _correlation(history: History, a: int, b: int) -> float:
    x, y = np.nan_to_num(history.recent(np.array([a, b]), _ROWS_OF_A_NEW_CORRELATION)[0])
    return float((x * y).sum() / (np.sqrt((x * x).sum() * (y * y).sum()) or 1))
