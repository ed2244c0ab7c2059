# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""The passes over the memory's rows that a fit takes, in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, isnan, log, sqrt

from stream_tme._arrays import SMALLEST
from stream_tme.detector import tuning

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

NAN = cython.declare(cython.double, float("nan"))
INFINITY = cython.declare(cython.double, float("inf"))
_ERAS = cython.declare(Index, 8)


@cython.final
@cython.cclass
class Marginal:
    """Describes some variables, one at a time. `series` has a row of readings for each."""

    series: Matrix
    ordered: Matrix
    weights: Vector
    pinned: cython.longlong[::1]
    eras: Vector

    j: Index
    count: Index
    low: float
    high: float

    def __init__(self, series: Any, weights: Any, pinned: Any) -> None:
        self.series, self.ordered = series, np.sort(series)
        self.weights, self.pinned, self.eras = weights, pinned, np.empty(_ERAS)

    def of(self, j: Index, fewest: Index) -> tuple[float, ...]:
        """The fields of `Marginals`, in their order."""
        self.j, self.count = j, self.ordered.shape[1]
        while self.count and isnan(self.ordered[j, self.count - 1]):
            self.count -= 1
        if self.count < max(fewest, 1):
            return (NAN,) * 9
        self.low, self.high = self._edge(0, 1), self._edge(self.count - 1, -1)
        # No pinned row holds junk.
        for k in range(self.pinned.shape[0]):
            self.low = min(self.low, self.series[j, self.pinned[k]])
            self.high = max(self.high, self.series[j, self.pinned[k]])
        resolution, values = self.high - self.low, 1.0
        for i in range(1, self.count):
            gap: float = self.ordered[j, i] - self.ordered[j, i - 1]
            resolution = min(resolution, gap if gap > 0 else INFINITY)
            values += 1.0 if gap > 0 else 0.0
        center, deviation, wander = self._moments()
        # Rounding to the resolution has a deviation of its own.
        scale: float = max(deviation, resolution / sqrt(12.0), self._usual_burst())
        up, down = _lasting(self.series, j, self.low, self.high)
        return center, scale, self.low, self.high, -down, up, resolution, values, wander

    @cython.cfunc
    def _edge(self, end: Index, inward: Index) -> float:
        """The furthest reading at this end, short of the first wide gap in the tail.

        A variable with no spread in its core, such as one that is mostly zero, has no junk.
        """
        j, wide = self.j, float(tuning.JUNK_GAP)
        tail: Index = int(tuning.MODE_SHARE * (self.count - 1))
        opposite: float = self.ordered[j, self.count - 1 - end - inward * tail]
        span: float = fabs(self.ordered[j, end + inward * tail] - opposite)
        for rank in range(tail if span > 0 else 0, 0, -1):
            further: float = fabs(self.ordered[j, end + inward * (rank - 1)] - opposite)
            if further - span > wide * span:
                return self.ordered[j, end + inward * rank]
            span = further
        return self.ordered[j, end]

    @cython.cfunc
    def _moments(self) -> tuple[float, float, float]:
        """The weighted mean, the deviation from it, and the wander. Junk is left out."""
        j, n, low, high = self.j, self.series.shape[1], self.low, self.high
        # Working in units of the range keeps squares finite, whatever the variable's own units.
        unit, middle = max(high - low, float(SMALLEST)), self.ordered[j, self.count // 2]
        per_unit: float = 1 / unit
        mass = weighted = count = total = squares = 0.0
        for era in range(_ERAS):
            count_before, total_before = count, total
            for i in range(era * n // _ERAS, (era + 1) * n // _ERAS):
                if low <= self.series[j, i] <= high:
                    cell: float = (self.series[j, i] - middle) * per_unit
                    mass, weighted = mass + self.weights[i], weighted + self.weights[i] * cell
                    count, total, squares = count + 1, total + cell, squares + cell * cell
            is_read: cython.bint = count > count_before
            self.eras[era] = (total - total_before) / (count - count_before) if is_read else NAN
        mean: float = weighted / mass
        variance: float = max(squares / count - mean * (2 * total / count - mean), 0.0)
        total = squares = 0.0
        for era in range(_ERAS):
            away: float = 0.0 if isnan(self.eras[era]) else self.eras[era] - mean
            total, squares = total + away / _ERAS, squares + away * away / _ERAS
        by_chance: float = (_ERAS - 1.0) / self.count
        wander: float = (squares - total * total) / variance - by_chance if variance else 1.0
        return middle + unit * mean, unit * sqrt(variance), min(max(wander, 0.0), 1.0)

    @cython.cfunc
    def _usual_burst(self) -> float:
        """Of a variable that rests at one value, as a rare count does: how far it leaves it."""
        j = self.j
        first: Index = self.count // 10
        last: Index = self.count - 1 - first
        if (rest := self.ordered[j, first]) != self.ordered[j, last]:
            return 0.0
        while first >= 0 and self.ordered[j, first] == rest:
            first -= 1
        while last < self.count and self.ordered[j, last] == rest:
            last += 1
        burst: float = 0.0
        # Outward on both sides, the nearer first, up to the median.
        for _ in range((first + 2 + self.count - last) // 2):
            below: float = rest - self.ordered[j, first] if first >= 0 else INFINITY
            above: float = self.ordered[j, last] - rest if last < self.count else INFINITY
            burst, first, last = min(below, above), first - (below < above), last + (below >= above)
        return burst


def lasting(values: Any) -> Any:
    """(columns, 2): the furthest up, and down, that each stays for four rows. Down is negated."""
    found = np.empty((values.shape[1], 2))
    sides: Matrix = found
    for j in range(sides.shape[0]):
        if j % 8 == 0:
            series: Matrix = np.ascontiguousarray(values[:, j : j + 8].T, np.float64)
        sides[j, 0], sides[j, 1] = _lasting(series, j % 8, -INFINITY, INFINITY)
    return found


@cython.cfunc
@cython.exceptval(check=False)
def _lasting(series: Matrix, j: Index, low: float, high: float) -> tuple[float, float]:
    up: float = -INFINITY
    down: float = INFINITY
    run: Index = 0
    for i in range(series.shape[1]):
        run = run + 1 if low <= series[j, i] <= high else 0
        if run >= 4:
            a, b, c, d = series[j, i - 3], series[j, i - 2], series[j, i - 1], series[j, i]
            up, down = max(up, min(min(a, b), min(c, d))), min(down, max(max(a, b), max(c, d)))
    return up, -down


def standardised(model: Any, rows: Matrix, chosen: Any) -> Any:
    """The modelled cells of some rows, as `Regression` makes them. Junk is put at the centre."""
    columns: cython.longlong[::1] = model.columns
    places: cython.longlong[::1] = chosen.nonzero()[0]
    center: Vector = model.marginals.center
    scale: Vector = model.marginals.scale
    low: Vector = model.marginals.low
    high: Vector = model.marginals.high
    knee: float = tuning.KNEE
    array = np.empty((places.shape[0], columns.shape[0]), np.float32)
    cells: cython.float[:, ::1] = array
    for i in range(places.shape[0]):
        for k in range(columns.shape[0]):
            j = columns[k]
            reading: float = rows[places[i], j]
            cell: float = (reading - center[j]) / scale[j]
            if reading < low[j] or reading > high[j]:
                cell = 0.0
            elif fabs(cell) > knee:
                cell = copysign(knee * (1 + log(fabs(cell) / knee)), cell)
            cells[i, k] = cell
    return array


def segment_means(rows: Matrix) -> Any:
    """(width, segments), of the whole segments at the end of these rows."""
    length: Index = tuning.SEGMENT
    array = np.empty((rows.shape[1], rows.shape[0] // length))
    means: Matrix = array
    for k in range(means.shape[1]):
        first = rows.shape[0] % length + k * length
        for j in range(rows.shape[1]):
            total: float = 0.0
            count: float = 0.0
            for i in range(first, first + length):
                if not isnan(rows[i, j]):
                    total, count = total + rows[i, j], count + 1
            means[j, k] = total / count if count else NAN
    return array
