"""The detector's shortcuts, against the formulas that they stand for."""

import numpy as np
import pytest

from stream_tme.monitor.detection import imputation
from stream_tme.monitor.detection.gauge import Gauge
from stream_tme.monitor.detection.tails import CHANCES, tail_of
from tests.support.sensors import readings


def test_gaps_get_their_conditional_means():
    rows = readings(40).astype(np.float32)
    gauge = Gauge.of(np.cov(readings(500).T).astype(np.float32), 500)
    covariance = np.linalg.inv(gauge.precision)
    missing = np.random.default_rng(0).random(rows.shape) < 0.4
    filled = np.where(missing, np.nan, rows)
    imputation.fill(filled, missing, gauge.precision)
    for row, gaps, result in zip(rows, missing, filled, strict=True):
        pull = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], row[~gaps])
        assert result == pytest.approx(covariance[:, ~gaps] @ pull, abs=1e-4)


def test_a_tail_is_recovered_with_or_without_strays():
    rng = np.random.default_rng(0)
    clean = rng.exponential(0.5, 20_000)
    tainted = np.where(rng.random(20_000) < 0.05, rng.normal(12, 0.5, 20_000), clean)
    for series in (clean, tainted):
        *quantiles, slope = tail_of(series, least_slope=0, least_spread=0, smooth=False)
        assert quantiles == pytest.approx(-0.5 * np.log(CHANCES), abs=0.06)
        assert slope == pytest.approx(0.5, rel=0.1)


def test_high_values_that_come_in_runs_are_no_strays():
    series = np.random.default_rng(0).standard_normal(2000)
    series[500:600] += 20
    assert tail_of(series, least_slope=0, least_spread=0, smooth=False)[-2] > 15
