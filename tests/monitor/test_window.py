import numpy as np
import pytest

from stream_tme import Monitor, Settings, read_shape
from tests.support.oracle import banded_shape, elliptical_rows

SETTINGS = {"window": 1000, "hop": 100, "learning": "always", "threshold": 0.0}


def steady_rows(n, p=20):
    return elliptical_rows(np.random.default_rng(0), n, banded_shape(p), "laplace")


def test_warm_shapes_agree_with_cold_ones_far_within_their_noise():
    rows = steady_rows(3000)
    warm, cold = (
        Monitor(Settings(**SETTINGS, warm_start=each)).update_many(rows).shapes
        for each in (True, False)
    )
    assert [shape.warm for shape in warm] == [False] + [True] * 20
    for ours, theirs in zip(warm, cold, strict=True):
        ours, theirs = read_shape(ours).covariance, read_shape(theirs).covariance
        assert np.abs(ours - theirs).max() < 0.01 * theirs.max()


@pytest.mark.parametrize(
    ("offset", "factor", "rescaled_at"), [(0, 1, 2000), (2, 1, 1300), (0, 5, 1300)]
)
def test_medians_and_scales_last_a_window_unless_a_variable_moves(offset, factor, rescaled_at):
    rows, monitor = steady_rows(2000), Monitor(Settings(**SETTINGS))
    rows[1000:, 3] = offset + factor * rows[1000:, 3]
    seen = []
    for hop in np.split(rows, 20):
        monitor.update_many(hop)
        seen.append(monitor.state.fitter.scaled_at)
    assert sorted(set(seen))[:3] == [0, 1000, rescaled_at]


def test_a_full_window_slides_and_leaves_the_callers_rows_alone():
    rows, monitor = steady_rows(1700), Monitor(Settings(**SETTINGS))
    given = rows.copy()
    monitor.update_many(given)
    assert np.array_equal(given, rows)
    assert np.array_equal(monitor.state.window.rows.values, rows[700:])
    assert monitor.state.window.rows.seqs.tolist() == list(range(700, 1700))


def test_a_variable_is_in_the_shape_just_while_it_varies_in_the_window():
    rows = np.random.default_rng(0).standard_normal((1500, 4))
    rows[:400, 3] = 0.0
    rows[:, 3] *= np.arange(1500) < 415
    shapes = Monitor(Settings(window=200, learning="always")).update_many(rows).shapes
    with_it = [shape.seq for shape in shapes if "x4" in shape.names]
    assert with_it == list(range(419, 614, 20))


@pytest.mark.parametrize("seed", range(4))
def test_a_count_that_is_mostly_zero_keeps_its_scale(seed):
    """Its zeros nearly fill a subspace, which alpha must be raised for."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(2000, 2)) @ random.normal(size=(2, 8))
    rows += 0.5 * random.normal(size=rows.shape)
    rows[:, 0] = random.poisson(0.1, len(rows))
    scales = [shape.scale[0] for shape in Monitor().update_many(rows).shapes]
    assert min(scales) > rows[:, 0].std() / 20


@pytest.mark.parametrize("width", [3, 70])
def test_the_rows_before_a_variable_joins_do_not_depend_on_their_batches(width):
    random = np.random.default_rng(0)
    rows = random.normal(size=(700, 1)) + 0.3 * random.normal(size=(700, width))
    rows[:640, -1] = np.nan
    rows[605:, 0] += 5
    whole, monitor = Monitor().update_many(rows), Monitor()
    parts = [monitor.update_many(part) for part in np.split(rows, [630, 645])]
    assert whole.traces
    assert whole.verdicts == [each for part in parts for each in part.verdicts]
    assert whole.traces == [each for part in parts for each in part.traces]
