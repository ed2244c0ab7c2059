"""Edges that appear, break or change sign.

Each correlation is compared with its own slow average. To be reported it must cross the level of
an edge and also lie further from that average than chance allows among so many pairs. The average
then jumps to it, so only as large a move back undoes the report.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.messages import EdgeChange, EventType
from stream_tme.monitor.estimate import Estimate

MOST_REPORTED = 20
_WINDOWS_AVERAGED = 4
_WINDOWS_PER_FALSE_REPORT = 200
_LEAST_EDGE = 3
"""In standard errors, whatever the threshold."""
_NEARLY_ONE = 0.9999


@dataclass(frozen=True)
class Changes:
    """The greatest changes of one kind, and how many there were in all."""

    type: EventType
    edges: tuple[EdgeChange, ...]
    count: int


@dataclass
class Edges:
    """Correlations are held as a triangle of Fisher's z, whose noise does not depend on them."""

    average: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    doubt: Floats = field(default_factory=lambda: np.empty(0))
    """The variance of each variable's averages."""
    broken: list[tuple[int, EdgeChange]] = field(default_factory=list)
    """Recent breaks, with their seq: a sliding window shows a change of sign as a break first."""
    seq: int = -1

    def rearrange(self, columns: Ints) -> None:
        """Follow the variables to their new places; -1 stands for one that has just joined."""
        self.average = triangle.rearranged(self.average, columns)
        self.doubt = np.append(self.doubt, np.nan)[columns]

    def update(
        self,
        correlations: Floats,
        estimate: Estimate,
        weights: Floats,
        noise: Floats,
        *,
        level: float,
        seq: int,
    ) -> list[Changes]:
        """Take a fit's triangle of correlations, and the variance of each variable's entries."""
        n, p = estimate.rows.shape
        now = correlations.astype(np.float32)
        np.arctanh(now.clip(-_NEARLY_ONE, _NEARLY_ONE, out=now), out=now)
        if (unseen := np.isnan(self.doubt)).any():
            self.average = np.where(np.isnan(self.average), now, self.average)
            self.doubt = np.where(unseen, noise, self.doubt)
        self.broken = [each for each in self.broken if seq - each[0] <= 2 * n]

        change = now - self.average
        errors = math.sqrt(2 * math.log(p * p / 2 * _WINDOWS_PER_FALSE_REPORT))
        least_change = errors * math.sqrt(noise.min() + self.doubt.min())
        places = np.flatnonzero(np.abs(change) > least_change)
        found = []
        if len(places):
            level = math.atanh(min(level, _NEARLY_ONE))
            settled, reported = self._judge(places, now, estimate, weights, noise, errors, level)
            found = self._describe(reported, now, estimate.names, seq)
            self.average[settled], change[settled] = now[settled], 0

        rate = min(seq - self.seq, n) / (_WINDOWS_AVERAGED * n)
        change *= rate
        self.average += change
        self.doubt += rate * (noise / _WINDOWS_AVERAGED - self.doubt)
        self.seq = seq
        return found

    def _judge(
        self,
        places: Ints,
        now: NDArray[np.float32],
        estimate: Estimate,
        weights: Floats,
        noise: Floats,
        errors: float,
        level: float,
    ) -> tuple[Ints, dict[EventType, Ints]]:
        """The places whose average is out of date, and those among them that make news."""
        rows, columns = triangle.coordinates(places, len(noise))
        before, after = self.average[places], now[places]
        persistence = _persistence(estimate.rows, weights, rows, columns)
        variance = np.maximum(noise[rows], noise[columns]) * persistence
        doubt = np.maximum(self.doubt[rows], self.doubt[columns]) * persistence
        real = np.abs(after - before) > errors * np.sqrt(variance + doubt)
        least = np.maximum(level, _LEAST_EDGE * np.sqrt(variance))
        was, still = real & (np.abs(before) > least), real & (np.abs(after) > least)
        flipped = was & still & (before * after < 0)
        weakened = was & still & ~flipped & (np.abs(after) < np.abs(before))
        return places[(was | still) & ~weakened], {
            "edges_appeared": places[still & ~was],
            "edges_broke": places[was & ~still],
            "edges_flipped": places[flipped],
        }

    def _describe(
        self,
        reported: dict[EventType, Ints],
        now: NDArray[np.float32],
        names: tuple[str, ...],
        seq: int,
    ) -> list[Changes]:
        counts = {kind: len(places) for kind, places in reported.items()}
        listed = {kind: self._greatest(places, now, names) for kind, places in reported.items()}
        signs = {(edge.a, edge.b): edge.before for _, edge in self.broken}
        for edge in list(listed["edges_appeared"]):
            if (before := signs.get((edge.a, edge.b), 0)) * edge.after < 0:
                listed["edges_appeared"].remove(edge)
                listed["edges_flipped"].append(EdgeChange(edge.a, edge.b, before, edge.after))
                counts["edges_appeared"] -= 1
                counts["edges_flipped"] += 1
        self.broken += [(seq, edge) for edge in listed["edges_broke"]]
        return [
            Changes(kind, tuple(edges[:MOST_REPORTED]), counts[kind])
            for kind, edges in listed.items()
            if edges
        ]

    def _greatest(
        self, places: Ints, now: NDArray[np.float32], names: tuple[str, ...]
    ) -> list[EdgeChange]:
        if not len(places):
            return []
        order = np.argsort(-np.abs(now[places] - self.average[places]), kind="stable")
        places = places[order[:MOST_REPORTED]]
        return [
            EdgeChange(names[row], names[column], _correlation(before), _correlation(after))
            for row, column, before, after in zip(
                *triangle.coordinates(places, len(names)),
                self.average[places],
                now[places],
                strict=True,
            )
        ]


def _correlation(z: float) -> float:
    return round(math.tanh(z), 4)


def _persistence(rows: Floats, weights: Floats, first: Ints, second: Ints) -> Floats:
    """How many times the variance of each pair's correlation exceeds that of independent rows.

    Slow variables correlate by chance. Bartlett's formula gives the factor as the sum over all
    lags of the product of their autocorrelations, which is a product of their power spectra.
    """
    columns, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    series = rows.T[columns] * np.sqrt(weights)
    series /= np.maximum(np.abs(series).max(axis=1, keepdims=True), 1e-300)
    power = np.abs(fft.rfft(series.astype(np.float32))) ** 2
    power /= np.maximum(power.sum(axis=1, keepdims=True), 1e-30)
    overlap = (power @ power.T)[places[: len(first)], places[len(first) :]]
    return np.maximum(overlap * power.shape[1], 1).astype(float)
