"""The step that all fits share, and the fit with capped weights, each against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_tme import tyler
from stream_tme.estimator.dense import scatter_of
from stream_tme.estimator.scatter import CappedScatter, tyler_weights, usual_of
from stream_tme.estimator.step import Inverse
from tests.support.oracle import banded_shape, elliptical_rows, relative_error

N, P = 600, 5


def drawn(tails="cauchy", n=N):
    return elliptical_rows(np.random.default_rng(0), n, banded_shape(P), tails).astype(np.float32)


def fitted(rows, steps=30, *, missing=None, weights=None, ridge=0.0, **options):
    """The scatter and the distances."""
    weights = np.ones(len(rows), np.float32) if weights is None else weights
    fitter = CappedScatter(rows, missing, ridge=ridge, least_variance=1e-6, **options)
    inverse = fitter.fit(weights, steps)
    scatter = np.linalg.inv(inverse.whitener.T.astype(float) @ inverse.whitener)
    assert_allclose(scatter.diagonal(), inverse.variances, rtol=1e-3)
    return scatter, fitter.distances()


def shape(scatter):
    return scatter * P / scatter.trace()


def mahalanobis(rows, scatter):
    return np.vecdot(rows, np.linalg.solve(scatter, rows.T).T)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_the_step_measures_rows_by_their_scatter_and_a_ridge(dtype, tolerance):
    rows = drawn("gaussian").astype(dtype)
    expected = mahalanobis(rows, rows.T @ rows + 30 * np.eye(P))
    assert_allclose(Inverse.of(scatter_of(rows), 30).distances(rows), expected, rtol=tolerance)


def test_the_capped_fit_solves_its_equation():
    rows = drawn()
    scatter, distances = fitted(rows, ridge=0.05)
    weights = 1 / np.maximum(distances / usual_of(distances), 0.25)
    assert 0.1 < np.mean(weights == 4) < 0.5
    expected = (rows.T * weights) @ rows
    expected += 0.05 * np.diag(expected.diagonal())
    assert relative_error(shape(scatter), shape(expected)) < 1e-4


def test_it_is_tylers_estimator_where_no_weight_is_capped():
    rows = drawn()
    rows /= np.sqrt(mahalanobis(rows, banded_shape(P)))[:, None].astype(np.float32)
    assert relative_error(shape(fitted(rows)[0]), tyler(rows, alpha=0).shape) < 0.01


def test_the_cap_keeps_noise_at_the_centre_from_bending_the_shape():
    rows = drawn("gaussian", 3000)
    rows[:600] = 0.01 * np.random.default_rng(1).standard_normal((600, 1)) * (-1) ** np.arange(P)
    assert relative_error(shape(fitted(rows)[0]), banded_shape(P)) < 0.1
    assert relative_error(tyler(rows).shape, banded_shape(P)) > 0.5


def test_a_rows_distance_is_that_from_the_other_rows():
    rows = drawn("gaussian", 200)
    weights = tyler_weights(np.vecdot(rows, rows) / P)
    scatter, distances = fitted(rows, 1, weights=weights)
    whole = (rows.T * weights) @ rows
    for row, weight, distance in zip(rows, weights, distances, strict=True):
        others = (whole - weight * np.outer(row, row)) * scatter.trace() / whole.trace()
        assert distance == pytest.approx(row @ np.linalg.solve(others, row), rel=0.01)


def test_a_missing_cell_gets_its_conditional_mean():
    rows, missing = drawn("gaussian"), np.zeros((N, P), bool)
    missing[::10, 0] = True
    scatter, _ = fitted(rows, missing=missing)
    slopes = np.linalg.solve(scatter[1:, 1:], scatter[1:, 0])
    assert_allclose(rows[::10, 0], rows[::10, 1:] @ slopes, atol=1e-4)


@pytest.mark.parametrize("lacking", [3, 35])
def test_so_do_several_in_one_row(lacking):
    rows = elliptical_rows(np.random.default_rng(0), N, banded_shape(40), "gaussian").astype("f4")
    missing = np.zeros(rows.shape, bool)
    missing[:2, :lacking] = missing[2, 1 : lacking + 1] = True
    scatter, _ = fitted(rows, missing=missing)
    for row, gaps in zip(rows[:3], missing, strict=False):
        slopes = np.linalg.solve(scatter[~gaps][:, ~gaps], scatter[~gaps][:, gaps])
        assert_allclose(row[gaps], row[~gaps] @ slopes, atol=1e-4)


def test_a_pinned_row_comes_within_a_usual_distance():
    rows, pinned = drawn("gaussian"), np.arange(N) == 0
    rows[0] = 10 * (-1) ** np.arange(P)
    assert mahalanobis(rows[:1], fitted(rows)[0]) > 100 * P
    assert mahalanobis(rows[:1], fitted(rows, pinned=pinned)[0]) < 1.1 * P


def test_a_singular_scatter_gives_way_to_its_diagonal():
    rows = np.ones((2**14, 2), np.float32)
    assert_allclose(fitted(rows, 1)[0], np.eye(2))
