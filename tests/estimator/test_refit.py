import numpy as np
import pytest

from stream_tme import tyler
from stream_tme.estimator.dense import mirrored
from stream_tme.estimator.refit import refit
from tests.support.oracle import banded_shape, draw_rows, literal_shape, relative_error


def shape_of(solution):
    return mirrored(solution.product, len(solution.product) / solution.product.trace())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("p", "n"), [(3, 500), (10, 500), (50, 1000), (100, 160)])
def test_a_slid_window_is_refitted_to_a_small_share_of_its_sampling_error(p, n, seed):
    hop = n // 10
    X = draw_rows(n + hop, p, seed)
    guess = np.append(tyler(X[:n], alpha=0.1).weights[hop:], np.full(hop, np.nan))
    solution, exact = refit(X[hop:].astype(np.float32), 0.1, guess), literal_shape(X[hop:], 0.1)
    assert solution.converged
    assert relative_error(shape_of(solution), exact) < 0.15 * relative_error(exact, banded_shape(p))
    errors = solution.weights / tyler(X[hop:], alpha=0.1).weights - 1
    assert np.sqrt(np.mean(errors**2)) < solution.residual


def test_a_plant_that_is_idle_for_much_of_the_window_is_refitted_too():
    X = draw_rows(500, 6)
    X[:160, 2:] = 0
    solution = refit(X.astype(np.float32), 0.1, np.ones(500))
    assert solution.converged
    assert relative_error(shape_of(solution), tyler(X, alpha=0.1).shape) < 0.02


def test_near_copies_are_refitted_beyond_the_reach_of_single_precision():
    X = draw_rows(500, 4)
    X[:, 3] = X[:, 0] + 1e-4 * X[:, 3]
    exact = tyler(X, alpha=0.02)
    solution = refit(X.astype(np.float32), 0.02, exact.weights * np.linspace(0.5, 2, 500))
    assert solution.converged
    assert np.sqrt(np.mean((solution.weights / exact.weights - 1) ** 2)) < 0.02


def test_rows_at_the_origin_get_no_weight_and_change_nothing():
    X = draw_rows(300, 8).astype(np.float32)
    padded = np.insert(X, [0, 100, 100], 0, axis=0)
    plain, solution = refit(X, 0.1, np.ones(300)), refit(padded, 0.1, np.ones(303))
    assert np.flatnonzero(solution.weights == 0).tolist() == [0, 101, 102]
    assert relative_error(shape_of(solution), shape_of(plain)) < 1e-5


def test_rows_in_too_full_a_subspace_are_left_to_the_solver():
    X = draw_rows(300, 4)[:, [0, 1, 2, 3, 3, 3]].astype(np.float32, order="C")
    solution = refit(X, 0.1, np.ones(300))
    assert not solution.converged
    assert solution.iterations <= 3


@pytest.mark.parametrize(
    ("n", "alpha", "weight"), [(8, 0.1, 1.0), (300, 0.0, 1.0), (300, 0.1, np.nan)]
)
def test_it_needs_more_rows_than_variables_a_ridge_and_a_guess(n, alpha, weight):
    assert refit(draw_rows(n, 8).astype(np.float32), alpha, np.full(n, weight)) is None
