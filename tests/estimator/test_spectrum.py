import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_tme.estimator.spectrum import largest_eigenvalue, leading_eigenpairs, least_eigenvalue
from stream_tme.estimator.triangle import pack
from tests.support.markets import market, rows_of


@pytest.mark.parametrize("p", [3, 100, 300])
def test_extreme_eigenvalues_agree_with_the_whole_spectrum(p):
    matrix = np.corrcoef(rows_of(market(p), 2 * p, seed=0).T)
    values = np.linalg.eigvalsh(matrix)
    assert largest_eigenvalue(pack(matrix)) == pytest.approx(values[-1], rel=1e-3)
    assert least_eigenvalue(matrix) == pytest.approx(values[0], abs=0.02)


@pytest.mark.parametrize("p", [10, 300])
def test_leading_eigenpairs_meet_their_equation(p):
    loadings = np.random.default_rng(0).normal(size=(3, p))
    matrix = np.cov(rows_of(loadings.T @ loadings + np.eye(p), 200, seed=1).T)
    values, vectors = leading_eigenpairs(matrix, 3)
    assert_allclose(values, np.linalg.eigvalsh(matrix)[:-4:-1], rtol=1e-8)
    assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-4)


@pytest.mark.parametrize("matrix", [np.eye(300), np.ones((300, 300))], ids=["flat", "rank one"])
def test_a_degenerate_spectrum_does_not_derail_the_iterations(matrix):
    expected = np.linalg.eigvalsh(matrix)
    assert_allclose(leading_eigenpairs(matrix, 2)[0], expected[:-3:-1], atol=1e-8)
    assert largest_eigenvalue(pack(matrix)) == pytest.approx(expected[-1])
