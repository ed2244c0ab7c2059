"""Measures standardised rows against a fit: their size and direction, and any shift or jump."""

from dataclasses import dataclass, replace

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.monitor.detection import imputation, statistics
from stream_tme.monitor.detection.baseline import Baseline, tempered
from stream_tme.monitor.detection.calibration import Calibration
from stream_tme.monitor.detection.crossvalidation import held_out_statistics
from stream_tme.monitor.detection.gauge import Gauge, Sample
from stream_tme.monitor.detection.jumps import Jumps
from stream_tme.monitor.detection.smoothing import Trail
from stream_tme.monitor.detection.statistics import CHANNELS, DIRECTION, JUMP, SHIFT, SIZE
from stream_tme.monitor.frame import Frame

_ROWS_PER_VARIABLE_FOR_BASELINE = 4
_LEAST_ROWS_FOR_BASELINE = 60


@dataclass(slots=True)
class Measures:
    rows: Singles
    """With their gaps filled."""
    missing: Mask | None
    statistics: Floats
    averages: Singles
    """Of the latest rows, whitened by `Detector.shift_gauge`."""
    trail: Trail
    jumps: Jumps


@dataclass
class Detector:
    """A row's statistics depend on it and those before it, bit for bit: never on its batch."""

    gauge: Gauge
    calibration: Calibration
    trail: Trail
    jumps: Jumps
    baseline: Baseline | None
    to_baseline: tuple[Singles, Singles] | None
    first_rows: int
    """The size of the window when the calibration began."""

    @classmethod
    def of(cls, sample: Sample, frame: Frame, threshold: float, *, remember: bool) -> "Detector":
        """With `remember`, shifts are measured against a baseline if the window can give one."""
        n, p = sample.rows.shape
        # Cross-validation takes rows out of the covariance, which must be exactly theirs.
        sample = replace(sample, shape=None)
        enough = n >= max(_ROWS_PER_VARIABLE_FOR_BASELINE * p, _LEAST_ROWS_FOR_BASELINE)
        baseline = Baseline.of(sample, frame) if remember and enough else None
        jumps = Jumps.of(sample)
        held_out = held_out_statistics(sample, jumps, drifting=bool(baseline))
        calibration = Calibration.of(held_out, p, threshold)
        conversion = baseline.conversion_from(frame) if baseline else None
        gauge = Gauge.of(_covariance(sample, frame, baseline), n)
        return cls(gauge, calibration, Trail.at_rest(p), jumps, baseline, conversion, n)

    def advanced(
        self, sample: Sample, earlier: Frame, frame: Frame, admitted: Floats, held_out: int
    ) -> "Detector":
        """For a later window, given the statistics of its new rows and the count of rows since."""
        n = len(sample.rows)
        baseline = self.baseline and self.baseline.advanced(sample, frame, len(admitted), held_out)
        return Detector(
            Gauge.of(_covariance(sample, frame, baseline), n),
            self.calibration.extend(admitted, n),
            self.trail,
            self.jumps.refitted(sample, earlier, frame),
            baseline,
            baseline.conversion_from(frame) if baseline else None,
            self.first_rows,
        )

    @property
    def shift_gauge(self) -> Gauge:
        return self.baseline.gauge if self.baseline else self.gauge

    def measure(self, rows: Singles, missing: Mask | None) -> Measures:
        """Changes nothing: the caller keeps the trail and the jumps if the rows are to count."""
        jumps = self.jumps.followed_by(rows, missing)
        if missing is not None:
            imputation.fill(rows, missing, self.gauge.precision)
        usual, found = self.calibration.usual, np.empty((len(rows), CHANNELS))
        white = self.gauge.whiten(rows)
        found[:, SIZE], found[:, DIRECTION] = statistics.size_and_direction(
            rows, white, self.gauge, missing, usual
        )
        if self.to_baseline:
            factor, offset = self.to_baseline
            white = self.shift_gauge.whiten(tempered(rows * factor + offset))
        found[:, SHIFT], averages, trail = statistics.shift(white, missing, self.trail, usual)
        found[:, JUMP] = jumps.statistic()
        return Measures(rows, missing, found, averages, trail, jumps)


def _covariance(sample: Sample, frame: Frame, baseline: Baseline | None) -> Singles:
    covariance = sample.covariance()
    if baseline:
        covariance += baseline.drift_in(frame)
    return covariance
