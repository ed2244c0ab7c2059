"""A slow memory of the stream's windows, against which lasting shifts are measured.

The window alone would learn a fault that creeps in under the threshold. The baseline takes in a
window only after the next has replaced it. It differs in three more ways, each of which spares
false alarms on real sensors: large readings count by their logarithm, so that one variable cannot
outshout many; a variable's bursts are part of its variance; and drift is expected to go on.
"""

from dataclasses import dataclass, replace

import numpy as np

from stream_tme._arrays import Floats, Singles
from stream_tme.estimator import dense
from stream_tme.monitor.detection.drift import drifts_of
from stream_tme.monitor.detection.gauge import Gauge, Sample
from stream_tme.monitor.frame import FARTHEST, Frame

_PACE = 0.25
KNEE = 5.0
# Held fully to its past centre, the baseline would take any steady trend for a fault.
_PULL_OF_PAST_CENTER = 0.25
_DRIFTS_KEPT = 40
_DRIFT_PER_WINDOW_HELD_OUT = 20.0


@dataclass
class Digest:
    """Windows in brief. `covariance` and `drifts` are in units of `scale`."""

    center: Floats
    scale: Floats
    covariance: Singles
    drifts: Singles

    @classmethod
    def of(cls, sample: Sample, frame: Frame) -> "Digest":
        covariance = tempered_sample(sample).covariance()
        return cls(frame.center, frame.scale, covariance, drifts_of(sample))

    def blended(self, newer: "Digest") -> "Digest":
        """The digest of a mixture of the two."""
        scale = self.scale + _PACE * (newer.scale - self.scale)
        step = newer.center - self.center
        between = tempered(_singles(step / scale)[None])
        covariance = dense.scatter_of(between)
        covariance *= _PACE * (1 - _PACE)
        drifts = []
        for digest, share in ((self, 1 - _PACE), (newer, _PACE)):
            units = _singles(np.sqrt(share) * digest.scale / scale)
            covariance += digest.covariance * np.outer(units, units)
            drifts.append(digest.drifts * units)
        return Digest(
            self.center + _PACE * step, scale, covariance, np.concatenate(drifts)[-_DRIFTS_KEPT:]
        )


@dataclass
class Baseline:
    past: Digest
    waiting: Digest | None
    turnover: float
    """The share of the window that is newer than any digest."""
    staleness: float
    """How far the stream has moved on since the window's last row, in windows."""
    gauge: Gauge

    @classmethod
    def of(cls, sample: Sample, frame: Frame) -> "Baseline":
        past = Digest.of(sample, frame)
        return cls(past, None, 0.0, 0.0, _gauge(past, 0.0, len(sample.rows)))

    def advanced(self, sample: Sample, frame: Frame, new_rows: int, held_out: int) -> "Baseline":
        n = len(sample.rows)
        after = replace(self, turnover=self.turnover + new_rows / n, staleness=held_out / n)
        if after.turnover >= 1:
            after.past = self.past.blended(self.waiting) if self.waiting else self.past
            after.waiting, after.turnover = Digest.of(sample, frame), 0.0
        if after.past is not self.past or after.staleness != self.staleness:
            after.gauge = _gauge(after.past, after.staleness, n)
        return after

    def drift_in(self, frame: Frame) -> Singles:
        """The covariance of the drift that is to be expected, in another frame's units."""
        return _drift(self.past.drifts * _singles(self.past.scale / frame.scale), self.staleness)

    def conversion_from(self, frame: Frame) -> tuple[Singles, Singles]:
        """The factor and the offset that take rows from `frame` to the baseline's own."""
        offset = _PULL_OF_PAST_CENTER * (frame.center - self.past.center) / self.past.scale
        return _singles(frame.scale / self.past.scale), _singles(offset)


def tempered(rows: Singles) -> Singles:
    """Logarithmic beyond the knee, in place."""
    far = (rows > KNEE) | (rows < -KNEE)
    if np.count_nonzero(far):
        cells = rows[far]
        rows[far] = np.copysign(KNEE * (1 + np.log(np.abs(cells) / KNEE)), cells)
    return rows


def tempered_sample(sample: Sample) -> Sample:
    """Tempered rows have no need of Tyler's weights."""
    n = len(sample.rows)
    return Sample(tempered(sample.rows.copy()), np.full(n, 1 / n, np.float32), sample.missing)


def _gauge(past: Digest, staleness: float, n: int) -> Gauge:
    return Gauge.of(past.covariance + _drift(past.drifts, staleness), n)


def _drift(drifts: Singles, staleness: float) -> Singles:
    # The variance of a random walk grows with the time since it was last seen.
    return dense.scatter_of(drifts * (1 + _DRIFT_PER_WINDOW_HELD_OUT * staleness) ** 0.5)


def _singles(ratios: Floats) -> Singles:
    return np.minimum(np.maximum(ratios, -FARTHEST), FARTHEST).astype(np.float32)
