"""Rows that crowd into a subspace: the error, and the alpha that gets round it."""

from itertools import islice, pairwise

import numpy as np
import pytest

from stream_tme import NoSolutionError, tyler
from tests.support.oracle import (
    banded_shape,
    draw_rows,
    elliptical_rows,
    equation_error,
    literal_steps,
)


def repeated_row(times):
    X = draw_rows(200, 10)
    X[:times] = X[0]
    return X


def rows_in_a_plane():
    X = draw_rows(200, 10)
    X[::2] = X[::2, :2] @ np.sin(np.arange(20).reshape(2, 10))
    return X


CROWDED = {
    "fewer rows than columns": (draw_rows(10, 40), 10, 10),
    "as many rows as columns": (draw_rows(10, 10), 1, 1),
    "a duplicated column": (draw_rows(200, 5)[:, [0, 1, 2, 3, 0]], 200, 4),
    "a column of zeros": (draw_rows(200, 4) * [1, 1, 0, 1], 200, 3),
    "a line that is just full": (repeated_row(20), 20, 1),
    "a stuck row": (repeated_row(100), 100, 1),
    "a plane": (rows_in_a_plane(), 100, 2),
    "a plane in wild units": (rows_in_a_plane() * np.logspace(-8, 8, 10), 100, 2),
    "one direction": (np.ones((50, 4)), 50, 1),
}


@pytest.mark.parametrize(("X", "rows", "dimension"), CROWDED.values(), ids=CROWDED)
def test_the_error_names_the_subspace_and_an_alpha_that_works(X, rows, dimension):
    cause = f"{rows} of the {len(X)} rows lie in a subspace of dimension {dimension} "
    with pytest.raises(NoSolutionError, match=cause) as caught:
        tyler(X, alpha=0)
    assert f"alpha={caught.value.alpha:g} would work" in str(caught.value)
    assert tyler(X, alpha=caught.value.alpha).converged


@pytest.mark.parametrize(("X", "rows", "dimension"), CROWDED.values(), ids=CROWDED)
def test_auto_is_a_little_above_the_least_alpha_that_has_a_solution(X, rows, dimension):
    n, p = X.shape
    fill = rows * p / (n * dimension)
    fit = tyler(X)
    assert fit.converged
    assert 1.02 * fill < 1 + fit.alpha < 1.105 * fill
    assert equation_error(X, fit) < 1e-6


def test_the_condition_is_sharp():
    assert tyler(repeated_row(19), alpha=0).converged
    assert tyler(repeated_row(40), alpha=1.01).converged
    with pytest.raises(NoSolutionError, match="alpha must exceed 1;"):
        tyler(repeated_row(40), alpha=1)


@pytest.mark.parametrize(("p", "n", "alpha"), [(2, 5, 0.1), (2, 1000, 0.01), (30, 1000, 0.1)])
def test_auto_is_small_for_rows_in_general_position(p, n, alpha):
    assert tyler(draw_rows(n, p)).alpha == alpha


@pytest.mark.parametrize("seed", range(8))
def test_auto_solves_quantised_and_mostly_zero_rows(seed):
    rng = np.random.default_rng(seed)
    busy = rng.random((400, 16)) < rng.random(16) ** 4
    X = np.round(elliptical_rows(rng, 400, banded_shape(16), "laplace") * 2) * busy
    fit = tyler(X)
    assert fit.converged
    assert equation_error(X, fit) < 1e-6
    assert tyler(X[20:], start=fit).converged


@pytest.mark.parametrize(("p", "n"), [(10, 100), (40, 20)])
def test_the_guaranteed_alpha_halves_the_literal_iterations_error(p, n):
    X = draw_rows(n, p)
    fit = tyler(X, alpha="guaranteed", tol=1e-13)
    units = X / np.linalg.norm(X, axis=1)[:, None]
    assert fit.alpha > 5 * p / n * np.linalg.norm(units, 2) ** 2 - 1
    steps = literal_steps(X, fit.alpha, fit.alpha / (1 + fit.alpha) * np.eye(p))
    errors = [np.linalg.norm(scatter - fit.scatter, 2) for scatter in islice(steps, 5)]
    assert all(after <= before / 2 for before, after in pairwise(errors))
