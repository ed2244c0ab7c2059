import numpy as np
import pytest

from stream_tme import hard_threshold, screen_weights, tyler
from stream_tme.estimator.screening import inlier_bell, refit_screened
from stream_tme.estimator.threshold import paper_level
from tests.support.oracle import banded_shape, contaminated_rows, relative_error


def test_the_bell_is_that_of_the_papers_recipe():
    rng = np.random.default_rng(0)
    weights = np.append(rng.normal(1, 0.05, 400), rng.normal(0.6, 0.1, 100))
    spread = np.median(np.abs(weights - np.median(weights))) / 0.6745
    bandwidth = spread * (4 / (3 * len(weights))) ** 0.2
    grid = np.linspace(0.8, 1.2, 4001)
    density = np.exp(-0.5 * (np.subtract.outer(grid, weights) / bandwidth) ** 2).sum(axis=1)
    width = np.ptp(grid[density >= 0.7 * density.max()])
    expected = grid[density.argmax()], width / 2 / np.sqrt(-2 * np.log(0.7))
    assert inlier_bell(weights) == pytest.approx(expected, rel=0.003)


def test_clean_weights_lose_their_tails_on_both_sides():
    weights = np.random.default_rng(0).normal(1, 0.05, 20_000)
    screened = screen_weights(weights)
    assert 0.03 < screened.mean() < 0.055
    assert 0.25 < np.mean(weights[screened] < 1) < 0.75


@pytest.mark.parametrize(("model", "gain"), [("diffuse", 0.95), ("planar", 0.6)])
def test_the_refit_is_rid_of_the_papers_outliers(model, gain):
    p, n, outliers = 100, 300, 60
    X = contaminated_rows(np.random.default_rng(0), n, p, outliers, model)
    fit = tyler(X, alpha=10)
    refit, screened = refit_screened(X, fit, 10)
    before, after = (
        relative_error(hard_threshold(each.shape, paper_level(n, p)).toarray(), banded_shape(p))
        for each in (fit, refit)
    )
    assert screened[:outliers].mean() > 0.6
    assert screened[outliers:].mean() < 0.1
    assert relative_error(refit.shape, tyler(X[~screened], alpha=10).shape) < 1e-4
    assert after < gain * before


@pytest.mark.parametrize(
    ("weights", "outliers"),
    [
        ([], []),
        ([2.0], []),
        ([1.0] * 5, []),
        ([1.0, 1.0, 1.0, 9.0], [3]),
        ([0.0, 1.0, 1.1, 0.9, 1.05, 0.95, 1e300], [6]),
    ],
)
def test_few_equal_and_extreme_weights(weights, outliers):
    assert np.flatnonzero(screen_weights(weights)).tolist() == outliers


@pytest.mark.parametrize(("weights", "message"), [([1, np.nan], "finite"), ([[1.0]], "vector")])
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        screen_weights(weights)
