"""Edges that appear, break or change sign.

Each correlation is compared with a reference: its own average over the first few windows since it
last changed. To be reported it must cross the level of an edge and also lie further from that
reference than chance allows among so many pairs. The reference then jumps to it, so only as large
a move back undoes the report. A settled reference stands still, so slow drift is found too.
Relations in real plants wander far more than chance allows, so each report raises the bar.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.estimator.triangle import Compact
from stream_tme.messages import EdgeChange, EventType
from stream_tme.shape import tuning
from stream_tme.shape.edges_kernel import Comparison
from stream_tme.shape.estimate import Estimate

MOST_LISTED = 20
_WINDOWS_RECALLED = 50
_WINDOWS_PER_FALSE_REPORT = 1000
_NEARLY_ONE = 0.9999


class Changes(Struct, frozen=True):
    """The greatest changes of one kind, and how many there were in all."""

    type: EventType
    edges: tuple[EdgeChange, ...]
    count: int


def fisher(correlations: Floats) -> Compact:
    """Fisher's z, whose variance is 1 / n whatever the correlation."""
    z = correlations.astype(np.float32)
    return np.arctanh(np.maximum(np.minimum(z, _NEARLY_ONE, out=z), -_NEARLY_ONE, out=z), out=z)


@dataclass(eq=False)
class Edges:
    """The references, as a triangle of Fisher's z, and the rows that each one rests on."""

    reference: Compact = field(default_factory=lambda: np.empty(0, np.float32))
    support: Compact = field(default_factory=lambda: np.empty(0, np.float32))
    broken: list[tuple[int, EdgeChange]] = field(default_factory=list)
    """Recent breaks, with their seq: a sliding window shows a change of sign as a break first."""
    reports: list[int] = field(default_factory=list)
    """The seqs of recent fits that had news."""

    def rearrange(self, columns: Ints) -> None:
        """Follow the variables to their new places; -1 stands for one that has just joined."""
        self.reference = triangle.rearranged(self.reference, columns, 0)
        self.support = triangle.rearranged(self.support, columns, 0)

    def update(
        self, now: Compact, estimate: Estimate, *, level: float, new_rows: int, seq: int
    ) -> list[Changes]:
        """Take a fit's triangle of z."""
        (n, p), comparison = estimate.rows.shape, Comparison(now, self, estimate)
        self.broken = [each for each in self.broken if seq - each[0] <= 2 * n]
        self.reports = [each for each in self.reports if seq - each <= _WINDOWS_RECALLED * n]
        errors = math.sqrt(2 * math.log(p * p / 2 * _WINDOWS_PER_FALSE_REPORT))
        # One change takes a window to show in full, so it does not raise its own bar.
        errors *= 1 + tuning.EDGE_RELUCTANCE * bisect_left(self.reports, seq - n)
        found = []
        if changes := comparison.changes(errors, math.atanh(min(level, _NEARLY_ONE))):
            places, worth, least = map(np.array, zip(*changes, strict=True))
            news = _classify(places, self.reference[places], now[places], least)
            found = self._describe(news, now, estimate.names, seq)
            self.reports += [seq] if found else []
            self.reference[places], self.support[places] = now[places], worth
        comparison.average(min(new_rows, n) / n)
        return found

    def _describe(
        self, news: dict[EventType, Ints], now: Compact, names: tuple[str, ...], seq: int
    ) -> list[Changes]:
        counts = {kind: len(places) for kind, places in news.items()}
        listed = {kind: self._greatest(places, now, names) for kind, places in news.items()}
        signs = {(edge.a, edge.b): edge.before for _, edge in self.broken}
        for edge in list(listed["edges_appeared"]):
            if (before := signs.get((edge.a, edge.b), 0)) * edge.after < 0:
                listed["edges_appeared"].remove(edge)
                listed["edges_flipped"].append(EdgeChange(edge.a, edge.b, before, edge.after))
                counts["edges_appeared"] -= 1
                counts["edges_flipped"] += 1
        self.broken += [(seq, edge) for edge in listed["edges_broke"]]
        return [
            Changes(kind, tuple(edges[:MOST_LISTED]), counts[kind])
            for kind, edges in listed.items()
            if edges
        ]

    def _greatest(self, places: Ints, now: Compact, names: tuple[str, ...]) -> list[EdgeChange]:
        if not len(places):
            return []
        order = np.argsort(-np.abs(now[places] - self.reference[places]), kind="stable")
        places = places[order[:MOST_LISTED]]
        rows, columns = triangle.coordinates(places, triangle.diagonal_places(len(names)))
        return [
            EdgeChange(names[row], names[column], _correlation(before), _correlation(after))
            for row, column, before, after in zip(
                rows, columns, self.reference[places], now[places], strict=True
            )
        ]


def _correlation(z: float) -> float:
    return round(math.tanh(z), 4)


def _classify(
    places: Ints, before: Compact, after: Compact, least: Floats
) -> dict[EventType, Ints]:
    """Of pairs that have really changed, those that are news."""
    was, still = np.abs(before) > least, np.abs(after) > least
    return {
        "edges_appeared": places[still & ~was],
        "edges_broke": places[was & ~still],
        "edges_flipped": places[was & still & (before * after < 0)],
    }
