# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Each pair's correlation against its reference, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Compact = cython.typedef(cython.float[::1])

_WINDOWS_AVERAGED = cython.declare(cython.double, 4)
_LEAST_EDGE = cython.declare(cython.double, 3)
"""In standard errors, whatever the threshold."""


@cython.final
@cython.cclass
class Comparison:
    """Of triangles of Fisher's z, for one fit. A pair that has no reference takes its z."""

    now: Compact
    reference: Compact
    support: Compact
    readings: Vector
    estimate: object
    n: float
    efficiency: float

    def __init__(self, now: Any, edges: Any, estimate: Any) -> None:
        self.now, self.reference, self.support = now, edges.reference, edges.support
        self.estimate, readings = estimate, estimate.readings
        self.n, p = estimate.rows.shape
        self.readings = np.full(p, float(estimate.n)) if readings is None else readings
        self.efficiency = 1 / (1 + 2 / float(p))

    def changes(self, errors: float, level: float) -> list[tuple[int, float, float]]:
        """Of the pairs that moved by so many standard errors, and are or were above `level`.

        Each comes with its place, its worth, and the least z of an edge. An edge that has only
        weakened is left out, for it may be on its way to breaking.
        """
        p, place = self.readings.shape[0], cython.declare(Index, 0)
        involved, candidates = np.zeros(p, np.uint8), []
        is_involved: cython.uchar[::1] = involved
        for a in range(p):
            for b in range(a, p):
                worth: float = self._worth(a, b)
                if not self.support[place]:
                    self.reference[place], self.support[place] = self.now[place], worth
                # The slowness that would explain the change. There is never less than 1.
                if (needed := self._slowness_needed(place, worth, errors)) > 1:
                    least: float = max(_LEAST_EDGE * sqrt(needed / worth), level)
                    if not self._has_only_weakened(place, least):
                        is_involved[a] = is_involved[b] = True
                        candidates.append((place, a, b, needed))
                place += 1
        return self._beyond_chance(candidates, involved, level) if candidates else []

    def average(self, share: float) -> None:
        """Take the fit into each reference that is still young, as this share of a window."""
        p, place = self.readings.shape[0], cython.declare(Index, 0)
        for a in range(p):
            for b in range(a, p):
                worth: float = self._worth(a, b)
                if (support := float(self.support[place])) < _WINDOWS_AVERAGED * worth:
                    gain: float = worth * share
                    before: float = float(self.reference[place])
                    change: float = float(self.now[place]) - before
                    self.reference[place] = before + change * gain / (support + gain)
                    self.support[place] = support + gain
                place += 1

    @cython.cfunc
    def _beyond_chance(self, candidates: list[Any], involved: Any, level: float) -> list[Any]:
        power: Matrix = self._spectra(involved.nonzero()[0])
        line: cython.longlong[::1] = involved.cumsum(dtype=np.int64)
        place: Index
        a: Index
        b: Index
        needed: float
        found = []
        for place, a, b, needed in candidates:
            slowness: float = self._slowness(power, line[a] - 1, line[b] - 1, needed)
            worth: float = self._worth(a, b)
            least: float = max(_LEAST_EDGE * sqrt(slowness / worth), level)
            is_edge = max(fabs(self.reference[place]), fabs(self.now[place])) > least
            if slowness < needed and is_edge and not self._has_only_weakened(place, least):
                found.append((place, worth, least))
        return found

    @cython.cfunc
    @cython.exceptval(check=False)
    def _worth(self, a: Index, b: Index) -> float:
        """The inverse variance of a pair's z."""
        return max(self.readings[a] * self.readings[b] / self.n - 3, 1.0) * self.efficiency

    @cython.cfunc
    @cython.exceptval(check=False)
    def _slowness_needed(self, place: Index, worth: float, errors: float) -> float:
        support: float = float(self.support[place])
        change: float = float(self.now[place]) - float(self.reference[place])
        return change * change * worth * support / (errors * errors * (worth + support))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _has_only_weakened(self, place: Index, least: float) -> cython.bint:
        before, after = float(self.reference[place]), float(self.now[place])
        return before * after > 0 and least < fabs(after) < fabs(before)

    @cython.cfunc
    def _spectra(self, columns: Any) -> Any:
        """The share of each of these variables' power that lies at each frequency."""
        series = self.estimate.rows.T[columns] * np.sqrt(self.estimate.weights)
        waves: Matrix = np.fft.rfft(series).view(np.float64)
        spectra = np.empty((waves.shape[0], waves.shape[1] // 2))
        power: Matrix = spectra
        for j in range(power.shape[0]):
            total: float = 1e-300
            for k in range(power.shape[1]):
                real, imaginary = waves[j, 2 * k], waves[j, 2 * k + 1]
                power[j, k] = real * real + imaginary * imaginary
                total += power[j, k]
            for k in range(power.shape[1]):
                power[j, k] *= 1 / total
        return spectra

    @cython.cfunc
    @cython.exceptval(check=False)
    def _slowness(self, power: Matrix, a: Index, b: Index, enough: float) -> float:
        """How many times the variance of a pair's correlation exceeds that of independent rows.

        Slow variables correlate by chance. Bartlett's formula gives the factor as the sum over all
        lags of the product of their autocorrelations, which is a product of their power spectra.
        """
        slowness: float = 0.0
        for k in range(power.shape[1]):
            slowness += power[a, k] * power[b, k] * power.shape[1]
            if slowness >= enough:
                break
        slowness = max(slowness, 1.0)
        # A window that holds only a few of their swings understates how slow they are.
        return slowness / max(1 - 6 * (slowness - 1) / self.n, 0.5)
