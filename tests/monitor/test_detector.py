import copy
import pickle
import tracemalloc

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.detector.detector import Detector
from stream_tme.detector.regression_kernel import Regression
from stream_tme.detector.scores import Row
from stream_tme.detector.stream import Roles, Stream
from stream_tme.monitor.scorer import Scorer
from stream_tme.preprocess.rows import Rows
from tests.support.sensors import events, readings


@pytest.fixture(scope="module")
def troubled_stream():
    """Old, with one incident adopted, one open, and one to come."""
    monitor, rows = Monitor(Settings(window=1000, hop=500)), readings(16_000, 4)
    rows[5000:, 0] += 8
    rows[11_000:13_000, 1] += 1000
    rows[12_500:12_700, 2] += 8
    monitor.update_many(rows[:12_050])
    return monitor, rows[12_050:]


@pytest.mark.parametrize(
    "revived",
    [
        copy.deepcopy,
        lambda monitor: pickle.loads(pickle.dumps(monitor)),
        lambda monitor: Monitor.from_bytes(monitor.to_bytes()),
    ],
)
def test_an_old_stream_carries_on_from_a_copy_to_the_last_bit(troubled_stream, revived):
    monitor, rows = troubled_stream
    expected, verdicts = copy.deepcopy(monitor).update_many(rows).verdicts, []
    for part in np.array_split(rows, 7):
        monitor = revived(monitor)
        verdicts += monitor.update_many(part).verdicts
    assert verdicts == expected


def test_a_sensor_that_is_broken_for_very_long_keeps_its_past():
    rows = readings(60_000, 4)
    rows[500:59_000, 0] += 1000
    rows[59_500:, 0] += 4
    found = events(Scorer(Settings()).update_many(rows), "incident_opened", "incident_closed")
    assert [round(each.seq, -2) for each in found] == [500, 59_000, 59_500]


def test_the_regression_is_the_conditional_mean_given_the_trusted_variables():
    monitor = Monitor()
    monitor.update_many(readings(400))
    model = monitor.state.detector.model
    each, covariance = model.marginals, np.linalg.inv(model.precision.astype(float))
    row, cells = Row(monitor.state.detector.yardstick), np.linspace(-2, 2, 8)
    row.readings[:] = each.center + each.scale * cells
    row.readings[6], row.distrusted[[2, 3]] = np.nan, True
    regression = Regression(model, row)
    regression.run()
    regression.expect()
    for j in range(8):
        given = [k for k in (0, 1, 4, 5, 7) if k != j]
        slopes = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, j])
        mean, variance = slopes @ cells[given], covariance[j, j] - slopes @ covariance[given, j]
        assert row.expected[j] == pytest.approx(each.center[j] + each.scale[j] * mean, abs=1e-4)
        gain = np.nan if j == 6 else (cells[j] - mean) ** 2 / variance
        assert row.gains[j] == pytest.approx(gain, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(("n", "p"), [(1000, 200), (300, 600)])
def test_fits_take_little_more_than_what_is_kept(n, p):
    first = Rows(readings(n, p), np.arange(n), np.full(n, "NaT", "M8[ns]"), np.ones(n))
    names, roles = tuple(map(str, range(p))), Roles(np.empty(0, np.int64), np.zeros(p, bool))
    stream = Stream(n, names, roles, np.zeros(p, bool), Settings(window=n))
    tracemalloc.start()
    try:
        detector = Detector.start(first, stream, None)
        detector.refit(stream)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak - kept < 1.3 * 8 * (n * p + p * p)
