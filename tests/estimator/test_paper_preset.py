"""The paper's estimator as the monitor publishes it."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, screen_weights, tyler
from tests.support.oracle import banded_shape, contaminated_rows, elliptical_rows, literal_shape


def shapes_of(X, **changes):
    return Monitor(Settings(preset="paper", **changes)).update_many(X).shapes


def assert_is_the_papers_estimator(shape, rows):
    n, p = rows.shape
    level, expected = np.sqrt(np.log(p) / n), literal_shape(rows, 10)
    published = np.zeros((p, p))
    published[shape.sparse.row, shape.sparse.col] = shape.sparse.value
    kept = (np.abs(expected) > level) | np.eye(p, dtype=bool)
    on_the_edge = np.abs(np.abs(expected) - level) < 1e-4
    assert np.abs(published - np.triu(expected * kept))[~on_the_edge].max() < 1e-4
    assert shape.scale == [1.0] * p


@pytest.mark.parametrize(("p", "n", "factor"), [(8, 100, 0), (40, 100, 3), (80, 40, 0)])
def test_each_published_matrix_is_the_papers_on_its_window(p, n, factor):
    X = elliptical_rows(np.random.default_rng(0), 2 * n, banded_shape(p) + factor)
    shapes = shapes_of(X, window=n)
    assert len(shapes) == 11
    for shape in shapes:
        assert_is_the_papers_estimator(shape, X[shape.seq + 1 - n : shape.seq + 1])


def test_screening_refits_without_the_screened_rows():
    X = contaminated_rows(np.random.default_rng(0), 200, 50, 40, "planar")
    (shape,) = shapes_of(X, window=200, screen=True)
    assert_is_the_papers_estimator(shape, X[~screen_weights(tyler(X, alpha=10).weights)])


def test_pairs_remove_a_location():
    X = elliptical_rows(np.random.default_rng(0), 200, banded_shape(20)) + np.arange(20) * 100
    (shape,) = shapes_of(X, window=200, center="pairs")
    assert_is_the_papers_estimator(shape, X[1::2] - X[::2])


@pytest.mark.parametrize("tails", ["gaussian", "cauchy"])
def test_warm_fits_take_under_four_fifths_of_the_steps(tails):
    X = elliptical_rows(np.random.default_rng(0), 500, banded_shape(120), tails)
    warm, cold = (
        sum(s.iterations for s in shapes_of(X, window=200, hop=10, alpha=0.5, warm_start=start))
        for start in (True, False)
    )
    assert warm < 0.8 * cold
