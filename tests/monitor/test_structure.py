import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stream_tme import Monitor, Settings, hard_threshold, read_shape, read_shapes, tyler
from stream_tme.storage.records import pack
from tests.support.markets import market, papers_shape, prices_of, rows_of


def shapes_of(rows, **changes):
    return list(read_shapes(Monitor(Settings(**changes)).update_many(rows).shapes))


def fitted(rows, **changes):
    (shape,) = shapes_of(rows, window=len(rows), **changes)
    return shape


def of_returns(rows, **changes):
    return fitted(rows, preset="returns", transform="none", **changes)


def with_factors(count, p, n, seed=0):
    loadings = np.random.default_rng(seed).normal(size=(count, p))
    return rows_of(loadings.T @ loadings + np.eye(p), n, seed + 1, freedom=4)


def test_the_paper_preset_publishes_the_papers_estimator():
    rows = 1e-3 * rows_of(papers_shape(40), 100, seed=0, freedom=1)
    shape = fitted(rows, preset="paper")
    expected = hard_threshold(tyler(rows, alpha=10).shape, np.sqrt(np.log(40) / 100))
    assert_allclose(shape.covariance, expected.toarray(), atol=1e-5)
    assert (shape.message.scale, shape.message.loadings) == ([1] * 40, [])


@pytest.mark.parametrize("preset", ["sensors", "returns"])
@pytest.mark.parametrize(("p", "n"), [(1, 300), (2, 300), (12, 200)])
def test_the_covariance_of_gaussian_rows_is_unbiased_in_any_units(preset, p, n):
    units = np.logspace(-6, 6, p)
    truth = 0.6 + 0.4 * np.eye(p)
    rows = (rows_of(truth, 60 * n, seed=p) + 5) * units
    shapes = shapes_of(rows, preset=preset, transform="none", window=n, hop=n)
    mean = np.mean([shape.covariance for shape in shapes], axis=0)
    assert_allclose(mean / np.outer(units, units), truth, rtol=0.07)
    assert np.mean(mean / np.outer(units, units) / truth) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("count", [0, 1, 3, 6])
@pytest.mark.parametrize("p", [40, 200])
def test_auto_finds_the_planted_number_of_factors(count, p):
    assert len(of_returns(with_factors(count, p, 250)).message.loadings) == count


@pytest.mark.parametrize(("asked", "given"), [(2, 2), (50, 7)])
def test_factors_and_an_unthresholded_remainder_add_up_to_the_shape(asked, given):
    rows = with_factors(2, 8, 300)
    split, whole = (of_returns(rows, factors=k, threshold=0, repair=False) for k in (asked, 0))
    assert len(split.message.loadings) == given
    assert_allclose(split.covariance, whole.covariance, atol=1e-10)


def test_factors_leave_the_true_edges_and_little_else():
    shape = of_returns(rows_of(market(60), 1000, seed=0, freedom=3))
    true = {(f"x{first + 1}", f"x{first + 2}") for first in range(2, 59, 4)}
    assert {(edge.a, edge.b) for edge in shape.edges[: len(true)]} == true
    assert len(shape.edges) < 2 * len(true)
    assert shape.message.factor_share == pytest.approx(0.41, abs=0.03)


def test_rules_act_on_the_correlations_of_the_remainder():
    rows = rows_of(market(30, edge=0.9), 400, seed=0) * np.logspace(0, 3, 30)
    whole, hard, soft, scad = (
        np.array([edge.correlation for edge in of_returns(rows, repair=False, **how).edges])
        for how in [{"threshold": 0}]
        + [{"threshold": 0.2, "rule": rule} for rule in ("hard", "soft", "scad")]
    )
    assert_allclose(hard, whole[np.abs(whole) > 0.2])
    assert_allclose(soft, hard - 0.2 * np.sign(hard))
    assert_allclose([scad[0], scad[-1]], [hard[0], soft[-1]])


@pytest.mark.parametrize("rule", ["hard", "soft", "scad"])
def test_the_chosen_threshold_is_nearly_the_best(rule):
    truth = papers_shape(80)
    windows = [rows_of(truth, 160, seed, freedom=1) for seed in range(4)]

    def error(level):
        shapes = [fitted(rows, preset="paper", threshold=level, rule=rule) for rows in windows]
        return np.mean([np.linalg.norm(shape.covariance - truth, 2) for shape in shapes])

    assert error("auto") < 1.1 * min(map(error, np.arange(0.02, 0.3, 0.04)))


def test_the_chosen_threshold_follows_the_data_and_is_steady():
    def levels(shape):
        shapes = shapes_of(rows_of(shape, 1000, seed=0), window=200, threshold="auto")
        return np.array([each.message.threshold for each in shapes])

    banded = levels(papers_shape(60))
    assert levels(np.eye(60)).min() > 1.3 * banded.max()
    assert np.abs(np.diff(banded) / banded[1:]).max() < 0.1


@pytest.mark.parametrize(("p", "n"), [(60, 50), (200, 100)])
def test_the_repair_keeps_zeros_and_diagonal_and_states_its_size(p, n):
    rows = rows_of(papers_shape(p), n, seed=0)
    broken, mended = (fitted(rows, threshold="paper", repair=repair) for repair in (False, True))
    assert np.linalg.eigvalsh(broken.correlation)[0] < 0
    assert np.linalg.eigvalsh(mended.correlation)[0] > 0.05
    assert_array_equal(mended.covariance == 0, broken.covariance == 0)
    assert_array_equal(mended.covariance.diagonal(), broken.covariance.diagonal())
    change, entries = (
        np.linalg.norm(broken.correlation - other) for other in (mended.correlation, np.eye(p))
    )
    assert (broken.message.repair, mended.message.repair) == (0, pytest.approx(change / entries))


def test_a_sound_matrix_is_not_repaired_however_strong_its_correlations():
    shape = fitted(rows_of(0.99 + 0.01 * np.eye(5), 500, seed=0))
    assert shape.message.repair == 0
    assert shape.correlation.min() > 0.98


@pytest.mark.parametrize("preset", ["sensors", "returns"])
@pytest.mark.parametrize(("p", "n"), [(3, 200), (30, 10), (150, 40)])
def test_copies_and_short_windows_still_give_a_positive_definite_matrix(preset, p, n):
    rows = rows_of(market(p), n, seed=0)
    rows[:, 1] = rows[:, 0]
    shape = fitted(rows, preset=preset, transform="none", threshold="auto")
    assert np.linalg.eigvalsh(shape.correlation)[0] > 1e-7
    assert shape.correlation[0, 1] > (0.999 if n > p else 0.3)


def test_drift_is_the_relative_change_of_the_published_correlations():
    first, second = shapes_of(prices_of(rows_of(market(12), 273, seed=0)), preset="returns")
    change = np.linalg.norm(second.correlation - first.correlation)
    assert first.message.drift is None
    assert second.message.drift == pytest.approx(change / np.linalg.norm(first.correlation), 1e-4)


@pytest.mark.parametrize("p", [6, 140])
def test_a_restored_monitor_publishes_the_same_bytes(p):
    parts = [rows_of(market(p, edge), 250, seed) for seed, edge in enumerate([0.9, -0.9])]
    prices = prices_of(np.vstack(parts))
    prices[200:300, 3], prices[:230, 4] = prices[200, 3], np.nan
    settings = Settings(preset="returns", window=120, hop=30)
    whole = Monitor(settings).update_many(prices)
    monitor, shapes, events = Monitor(settings), [], []
    for part in np.array_split(prices, 7):
        output = monitor.update_many(part)
        shapes, events = shapes + output.shapes, events + output.events
        monitor = Monitor.from_bytes(monitor.to_bytes())
    assert any(event.edges for event in events)
    assert msgspec.json.encode([shapes, events]) == msgspec.json.encode(
        [whole.shapes, whole.events]
    )


def test_less_than_one_matrix_is_kept_between_fits():
    monitor = Monitor(Settings(window=50))
    shape = read_shape(monitor.update_many(rows_of(np.eye(200), 50, seed=0)).shapes[0])
    assert len(pack(monitor.state.structure)) < shape.covariance.nbytes
