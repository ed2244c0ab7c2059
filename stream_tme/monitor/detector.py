"""Measures standardised rows against a fit: their size, their direction, and any lasting shift."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.monitor import gauge, imputation, smoothing
from stream_tme.monitor.calibration import CHANNELS, DIRECTION, SHIFT, SIZE, Calibration

_SMOOTH_STRIDE = 4
_FOLDS = 10
_TINY = 1e-12
_LEVEL = 0.5


@dataclass(slots=True)
class Trail:
    """The latest rows and their log-sizes: one short of what an average spans."""

    rows: Singles
    sizes: Singles

    def followed_by(self, rows: Singles, sizes: Singles) -> "Trail":
        kept = 1 - smoothing.SPAN
        return Trail(
            np.concatenate([self.rows[kept:], rows]), np.concatenate([self.sizes[kept:], sizes])
        )


@dataclass(slots=True)
class Measures:
    rows: Singles
    """With their gaps filled."""
    smoothed: Singles
    statistics: Floats
    trail: Trail


@dataclass
class Detector:
    """Each row's statistics depend on it and its trail alone, bit for bit, never on its batch.

    With P the precision, size is log xᵀPx and direction is log xᵀPx / xᵀx: Tyler's weights of the
    row and of the unit row, inverted. Shift is the size of an average of rows, plus their average
    size.
    """

    precision: Singles
    smooth_precision: Singles | None
    calibration: Calibration
    ordinary: float
    trail: Trail

    @classmethod
    def of(
        cls,
        rows: Singles,
        masses: Singles,
        missing: Mask | None,
        calibration: Calibration | None,
        trail: Trail | None,
    ) -> "Detector":
        """Without a calibration to carry on, one is made by cross-validation."""
        plain = gauge.row_covariance(rows, masses, missing)
        own_sizes = -np.log(np.maximum(masses, 1e-35))
        smoothed = _smoothed(rows, own_sizes, _SMOOTH_STRIDE)[0]
        smooth = gauge.smooth_covariance(smoothed, plain)
        if calibration is None:
            calibration = Calibration.of(_cross_validated(plain, smooth, missing))
        if trail is None:
            sizes = np.full(smoothing.SPAN - 1, calibration.typical(SIZE), np.float32)
            trail = Trail(np.zeros((len(sizes), rows.shape[1]), np.float32), sizes)
        smooth_precision = smooth.precision() if smooth else None
        return cls(
            plain.precision(), smooth_precision, calibration, calibration.ordinary_size(), trail
        )

    def measure(self, rows: Singles, missing: Mask | None) -> Measures:
        """Changes nothing: the caller keeps the trail if the rows are to count."""
        if missing is not None:
            imputation.fill(rows, missing, self.precision)
        statistics = np.empty((len(rows), CHANNELS))
        typical = self.calibration.typical(SIZE), self.calibration.typical(DIRECTION)
        statistics[:, SIZE], statistics[:, DIRECTION] = _size_and_direction(
            rows, _distances(rows, self.precision), missing, typical
        )
        trail = self.trail.followed_by(rows, statistics[:, SIZE].astype(np.float32))
        smoothed, level = smoothing.averages(trail.rows, trail.sizes, self.ordinary)
        precision = self.precision if self.smooth_precision is None else self.smooth_precision
        statistics[:, SHIFT] = _shift(_distances(smoothed, precision), level)
        return Measures(rows, smoothed, statistics, trail)


def _distances(rows: Singles, precision: Singles) -> Singles:
    return np.vecdot(rows, np.matvec(precision, rows))


def _shift(distances: Singles | Floats, level: Singles) -> Floats:
    return (1 - _LEVEL) * np.log(np.maximum(distances, _TINY)) + _LEVEL * level


def _size_and_direction(
    rows: Singles, distances: Singles | Floats, missing: Mask | None, typical: tuple[float, float]
) -> tuple[Floats, Floats]:
    """A missing cell counts as a typical one."""
    distances = np.maximum(distances, _TINY)
    read = rows if missing is None else np.where(missing, 0, rows)
    size = np.log(distances)
    direction = size - np.log(np.maximum(np.vecdot(read, read), _TINY))
    if missing is not None:
        share = missing.mean(axis=1)
        size = np.where(share, np.log(distances + share * np.exp(typical[0])), size)
        direction = np.where(share, typical[1] + (1 - share) * (direction - typical[1]), direction)
    return size, direction


def _smoothed(rows: Singles, sizes: Singles, stride: int) -> tuple[Singles, Singles]:
    """Averages over a window, whose first rows are repeated if it is too short for one."""
    if len(rows) < smoothing.SPAN:
        rows, sizes = (
            np.resize(rows, (smoothing.SPAN, rows.shape[1])),
            np.resize(sizes, smoothing.SPAN),
        )
    ordinary = float(np.sort(sizes)[int(0.99 * (len(sizes) - 1))])
    return smoothing.averages(rows, sizes, ordinary, stride)


def _cross_validated(
    plain: gauge.Covariance, smooth: gauge.Covariance | None, missing: Mask | None
) -> Floats:
    """The statistics that the window's rows would have had as newcomers.

    Each stretch of rows is measured without itself, because neighbours in time are alike. That
    also costs a tenth of the rows; folds of scattered rows show by how much, and it is given back.
    """
    rows, n = plain.rows, len(plain.rows)
    folds = min(_FOLDS, n)
    stretches = [slice(n * fold // folds, n * (fold + 1) // folds) for fold in range(folds)]
    distances = np.concatenate([plain.distances(rows[each], each) for each in stretches])
    inside = plain.distances(rows)
    alone = inside / np.maximum(1 - plain.masses * inside, 1e-3)
    scattered = [slice(fold, None, folds) for fold in range(min(folds, 3))]
    ratios = [
        (alone[each] + _TINY) / (plain.distances(rows[each], each) + _TINY) for each in scattered
    ]
    refund = np.median(np.concatenate(ratios))
    distances *= refund

    size, direction = _size_and_direction(rows, distances, None, (0, 0))
    typical = float(np.median(size)), float(np.median(direction))
    size, direction = _size_and_direction(rows, distances, missing, typical)
    lead = smoothing.SPAN - 1
    padded = np.concatenate([np.zeros((lead, rows.shape[1]), np.float32), rows])
    sizes = np.concatenate([np.full(lead, typical[0]), size]).astype(np.float32)
    smoothed, level = _smoothed(padded, sizes, 1)
    shifts = []
    for each in stretches:
        if smooth is None:
            shifts.append(refund * plain.distances(smoothed[each], each))
        else:
            overlapping = slice(
                max(each.start - lead, 0) // _SMOOTH_STRIDE,
                max(each.stop - lead // 2, 0) // _SMOOTH_STRIDE,
            )
            shifts.append(smooth.distances(smoothed[each], overlapping))
    return np.column_stack([size, direction, _shift(np.concatenate(shifts), level)])
