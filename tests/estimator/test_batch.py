"""`tyler` against the paper's iteration, statsmodels, and the equation that defines it."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from statsmodels.robust.covariance import cov_tyler

from stream_tme import tyler
from tests.support.oracle import (
    draw_rows,
    equation_error,
    literal_scatter,
    literal_steps,
    relative_error,
    shape_of,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@st.composite
def problems(draw):
    """Rows, and an alpha that solves them."""
    n, p = draw(st.integers(1, 60)), draw(st.integers(1, 25))
    margins = [0.05, 1.0, 10.0] + ([0.0] if n > 1.5 * p + 1 else [])
    alpha = max(p / n - 1, 0) + draw(st.sampled_from(margins))
    return draw_rows(n, p, draw(st.integers(0, 1000))), alpha


@pytest.mark.parametrize(
    ("p", "n", "alpha"),
    [
        (20, 100, 0),
        (20, 100, 0.1),
        (20, 100, 10),
        (40, 40, 0.5),
        (60, 30, 1.5),
        (60, 30, 10),
        (150, 320, 0),
        (150, 320, 0.1),
        (200, 160, 10),
    ],
)
def test_agrees_with_the_literal_iteration(p, n, alpha):
    X = draw_rows(n, p)
    fit, scatter = tyler(X, alpha=alpha), literal_scatter(X, alpha)
    assert fit.converged
    assert fit.alpha == alpha
    assert relative_error(fit.scatter, scatter) < 2e-8
    assert relative_error(fit.shape, shape_of(scatter, alpha)) < 2e-8


def test_agrees_with_statsmodels():
    X = draw_rows(300, 30)
    theirs = cov_tyler(X, normalize="trace", maxiter=1000).cov
    assert relative_error(tyler(X, alpha=0).shape, theirs) < 2e-8


@seeded
@given(problems())
def test_solves_the_fixed_point_equation(problem):
    X, alpha = problem
    fit, p = tyler(X, alpha=alpha), X.shape[1]
    inverse = np.linalg.inv(fit.scatter)
    units = X / np.linalg.norm(X, axis=1)[:, None]
    assert fit.converged
    assert fit.residual <= 1e-8
    assert relative_error(next(literal_steps(X, alpha, fit.scatter)), fit.scatter) < 1e-7
    assert fit.weights == pytest.approx(1 / np.sum(units @ inverse * units, axis=1), rel=1e-6)
    assert np.trace(inverse if alpha else fit.scatter) == pytest.approx(p, rel=1e-6)
    assert np.trace(fit.shape) == pytest.approx(p)
    assert np.array_equal(fit.shape, fit.shape.T)


@seeded
@given(problems(), st.integers(0, 1000))
def test_ignores_the_length_sign_and_order_of_rows(problem, seed):
    X, alpha = problem
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(X))
    factors = rng.choice([-1, 1], len(X)) * 10 ** rng.uniform(-280, 280, len(X))
    fit, other = tyler(X, alpha=alpha), tyler((X * factors[:, None])[order], alpha=alpha)
    assert relative_error(other.shape, fit.shape) < 1e-6
    assert other.weights == pytest.approx(fit.weights[order], rel=1e-6)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize(("p", "n", "alpha"), [(10, 300, 0.1), (160, 300, 0), (300, 160, 10)])
def test_the_weights_are_about_as_close_as_asked(p, n, alpha, tol):
    X = draw_rows(n, p)
    fit, exact = tyler(X, alpha=alpha, tol=tol), tyler(X, alpha=alpha, tol=1e-13)
    assert equation_error(X, exact) < 1e-11
    assert np.sqrt(np.mean(np.log(fit.weights / exact.weights) ** 2)) < 2 * tol


def test_rows_of_zeros_are_skipped():
    X = draw_rows(50, 4)
    padded = tyler(np.insert(X, [0, 7, 50], 0.0, axis=0), alpha=0.5)
    assert relative_error(padded.scatter, tyler(X, alpha=0.5).scatter) < 1e-7
    assert np.flatnonzero(padded.weights == 0).tolist() == [0, 8, 52]


@pytest.mark.parametrize("alpha", [0, 0.1, "auto"])
@pytest.mark.parametrize("n", [1, 9])
def test_one_column_has_shape_one(n, alpha):
    fit = tyler(draw_rows(n, 1), alpha=alpha)
    assert fit.converged
    assert (fit.shape.item(), fit.scatter.item()) == pytest.approx((1, 1))


def test_one_row_has_the_shape_of_its_direction():
    fit = tyler([[3, 4]])
    assert fit.alpha > 1
    assert fit.shape == pytest.approx(2 * np.outer([0.6, 0.8], [0.6, 0.8]))


@pytest.mark.parametrize("exponent", [3, 12, 60])
def test_the_plain_estimator_follows_the_units_of_columns(exponent):
    X, units = draw_rows(200, 8), np.logspace(-exponent, exponent, 8)
    restored = tyler(X * units, alpha=0).shape / np.outer(units, units)
    assert relative_error(restored * 8 / restored.trace(), tyler(X, alpha=0).shape) < 1e-7


@pytest.mark.parametrize(("p", "n"), [(10, 200), (40, 20)])
@pytest.mark.parametrize("exponent", [3, 12, 150])
@pytest.mark.parametrize("alpha", ["auto", 10])
def test_columns_of_wildly_different_units(p, n, exponent, alpha):
    X = draw_rows(n, p) * np.logspace(-exponent, exponent, p)
    fit = tyler(X, alpha=alpha)
    assert fit.converged
    assert equation_error(X, fit) < 1e-6


def test_nearly_collinear_columns_keep_their_accuracy():
    X = draw_rows(200, 5)
    mixed = X.copy()
    mixed[:, 1] = X[:, 0] + 1e-5 * X[:, 1]
    fit = tyler(mixed, alpha=0)
    assert fit.converged
    assert np.ptp(np.log(fit.distances / tyler(X, alpha=0).distances)) < 1e-6


@pytest.mark.parametrize("alpha", [1e-300, 1e-9, 1e4, 1e15])
def test_extreme_alphas(alpha):
    X = draw_rows(100, 10)
    fit = tyler(X, alpha=alpha)
    assert fit.converged
    assert equation_error(X, fit) < 1e-6


@pytest.mark.parametrize("limits", [{"max_iter": 1}, {"max_iter": 3}, {"tol": 0}])
def test_a_fit_that_did_not_converge_says_so(limits):
    fit = tyler(draw_rows(100, 10), **limits)
    assert not fit.converged
    assert fit.residual > limits.get("tol", 1e-8)
    assert fit.iterations <= limits.get("max_iter", 50)
    assert np.isfinite(fit.shape).all()


@pytest.mark.parametrize(("p", "n", "alpha"), [(20, 400, 0), (120, 200, 0.5), (100, 60, 2)])
def test_a_start_that_shares_rows_saves_steps(p, n, alpha):
    X = draw_rows(n + 3, p)
    start = tyler(X[:n], alpha=alpha)
    cold, warm = (tyler(X[3:], alpha=alpha, start=each, tol=1e-4) for each in (None, start))
    assert warm.iterations < cold.iterations
    assert relative_error(warm.shape, cold.shape) < 1e-4
    assert tyler(X[:n], alpha=alpha, start=start, tol=1e-4).iterations == 1
    assert tyler(X[:n], alpha=alpha, start=start).iterations <= 2


@pytest.mark.parametrize("n", [1, 5, 300])
@pytest.mark.parametrize("exponent", [0, 30])
@pytest.mark.parametrize("alpha", [0, "auto"])
def test_a_start_from_other_data_does_not_change_the_answer(n, exponent, alpha):
    X = draw_rows(100, 10)
    start = tyler(draw_rows(n, 10, seed=1) * np.logspace(-exponent, exponent, 10))
    fit, cold = tyler(X, alpha=alpha, start=start), tyler(X, alpha=alpha)
    assert (fit.converged, fit.alpha) == (True, cold.alpha)
    assert relative_error(fit.scatter, cold.scatter) < 1e-7


def test_a_fit_is_independent_of_its_input_and_can_be_pickled():
    X = draw_rows(40, 3)
    before, fit = X.copy(), tyler(X)
    assert np.array_equal(X, before)
    X[:] = 0
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).shape, tyler(before).shape)


def test_changing_one_result_leaves_the_others_alone():
    X = draw_rows(40, 3)
    fit = tyler(X)
    fit.weights[:] = 0
    fit.shape[:] = 0
    assert np.array_equal(fit.scatter, tyler(X).scatter)


@pytest.mark.parametrize("convert", [np.float32, np.int16, np.asfortranarray, np.ndarray.tolist])
def test_any_array_of_real_numbers_will_do(convert):
    X = np.random.default_rng(0).integers(-99, 99, (40, 3)).astype(float)
    assert np.array_equal(tyler(convert(X)).shape, tyler(X).shape)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[1, 2], [3, np.nan]]}, "row 1, column 1 is nan"),
        ({"X": [[1, -np.inf], [3, 4]]}, "row 0, column 1 is -inf"),
        ({"X": [[1, None], [3, 4]]}, "row 0, column 1 is nan"),
        ({"X": np.ma.masked_equal([[1, 2], [3, 4]], 4)}, "masked"),
        ({"X": np.zeros((3, 2))}, "every row is at the origin"),
        ({"X": [1, 2, 3]}, r"its shape is \(3,\)"),
        ({"X": np.empty((0, 3))}, r"its shape is \(0, 3\)"),
        ({"X": [[1, 2], [3]]}, "real numbers"),
        ({"X": [["1", "a"]]}, "real numbers"),
        ({"X": [[1j, 2]]}, "complex"),
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"alpha": np.inf}, "alpha must be"),
        ({"alpha": "automatic"}, "alpha must be"),
        ({"alpha": None}, "alpha must be"),
        ({"tol": -1e-8}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"start": tyler(np.eye(2))}, "start is a fit of 2 columns, but X has 3"),
    ],
)
def test_a_bad_value_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tyler(**{"X": draw_rows(20, 3)} | arguments)


def test_a_bad_type_is_named():
    with pytest.raises(TypeError, match="earlier fit, not ndarray"):
        tyler(draw_rows(20, 3), start=np.eye(3))
    with pytest.raises(TypeError, match="toarray"):
        tyler(csr_array(np.eye(3)))
