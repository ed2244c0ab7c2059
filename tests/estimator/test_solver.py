"""What the monitor relies on: warm fits of a window, distances and threads."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from stream_tme.estimator.solver import fit_window
from stream_tme.estimator.threads import blas_threads
from tests.support.oracle import (
    draw_rows,
    literal_shape,
    relative_error,
)


@pytest.mark.parametrize(("p", "n", "alpha"), [(8, 100, 0), (50, 300, 0.1), (200, 160, 10)])
def test_a_window_is_fitted_to_the_streams_tolerance(p, n, alpha):
    X = draw_rows(n + 10, p)
    last = fit_window(X[:n], alpha)
    guess = np.append(last.weights[10:], np.full(10, np.nan))
    assert (
        relative_error(fit_window(X[10:], alpha, guess).shape, literal_shape(X[10:], alpha)) < 1e-4
    )


@pytest.mark.parametrize("guess", [np.nan, 0.0, -1.0, np.inf, "wild"])
def test_a_useless_guess_does_no_harm(guess):
    X = draw_rows(100, 8)
    weights = np.logspace(-90, 90, 100) if guess == "wild" else np.full(100, guess)
    fit = fit_window(X, "auto", weights)
    assert (fit.converged, fit.alpha) == (True, 0.08)
    assert relative_error(fit.shape, literal_shape(X, 0.08)) < 1e-4


def rounding_error(fit):
    """Of a distance under the fit's whitener, which may be in single precision.

    Forming and factoring the scatter perturbs it by about √p roundings, and inverting it magnifies
    that by its condition number.
    """
    return np.finfo(np.float32).eps * np.linalg.cond(fit.scatter) * fit.p**0.5


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("p", "n", "alpha"), [(8, 100, 0), (8, 100, 1), (40, 20, 2)])
def test_distances_are_those_of_the_scatter_matrix(p, n, alpha, seed):
    X = draw_rows(n + 5, p, seed)
    X[[3, -1]] = 0
    fit = fit_window(X[:n], alpha, tol=1e-12)
    expected = np.sum(X @ np.linalg.inv(fit.scatter) * X, axis=1)
    assert fit.distances == pytest.approx(expected[:n], rel=1e-9)
    assert fit.distances_of(X) == pytest.approx(expected, rel=rounding_error(fit))
    assert fit.distances_of(np.zeros((2, p))).tolist() == [0, 0]


def test_the_last_alpha_spares_the_search_for_a_full_subspace():
    X = draw_rows(200, 5)[:, [0, 1, 2, 3, 0]]
    first = fit_window(X, "auto")
    again = fit_window(X, "auto", first.weights, least_alpha=first.alpha)
    assert (again.alpha, again.iterations) == (first.alpha, 1)


def test_small_problems_get_one_thread_and_the_limit_is_restored(monkeypatch):
    # A replay in this process may have declared it.
    monkeypatch.setattr("stream_tme.estimator.threads._is_single_threaded", False)

    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with blas_threads(100, 10):
            assert counts() == {1}
        with blas_threads(1000, 1000):
            assert max(counts()) == 2
        assert counts() == {2}
