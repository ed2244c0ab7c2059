import numpy as np
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from stream_tme.sklearn import TylerCovariance
from tests.support.markets import market, rows_of


@parametrize_with_checks([TylerCovariance(), TylerCovariance(factors=0, assume_centered=True)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def error_in_shape(estimator, rows, truth):
    found = estimator.fit(rows).covariance_
    return np.linalg.norm(found * len(truth) / found.trace() - truth) / np.linalg.norm(truth)


def test_cauchy_tails_do_not_hide_the_shape():
    truth = market(30)
    rows = rows_of(truth, 400, seed=0, freedom=1)
    assert error_in_shape(TylerCovariance(), rows, truth) < 0.2
    assert error_in_shape(LedoitWolf(), rows, truth) > 0.5


def test_more_features_than_rows_give_an_invertible_matrix():
    fitted = TylerCovariance().fit(rows_of(market(80), 40, seed=0))
    assert fitted.covariance_ @ fitted.precision_ == pytest.approx(np.eye(80), abs=1e-8)


def test_distances_single_out_an_outlier_and_a_constant_has_no_variance():
    rows = rows_of(market(6), 300, seed=0)
    rows[7, :2], rows[:, 4] = [6, -6], 3
    fitted = TylerCovariance().fit(rows)
    assert fitted.dist_ == pytest.approx(fitted.mahalanobis(rows))
    assert fitted.dist_.argmax() == 7
    assert not fitted.covariance_[4].any()


def test_it_serves_in_a_search_and_in_a_classifier():
    rows, labels = rows_of(market(6), 300, seed=0), np.arange(300) % 2
    search = GridSearchCV(TylerCovariance(factors=0), {"threshold": [0.05, 0.99]}).fit(rows)
    assert search.best_params_ == {"threshold": 0.05}
    rows[:, 0] += 4 * labels
    classifier = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=TylerCovariance())
    assert classifier.fit(rows, labels).score(rows, labels) > 0.95


def test_a_bad_parameter_is_named():
    with pytest.raises(ValueError, match="rule"):
        TylerCovariance(rule="firm").fit(np.eye(3))


@pytest.mark.parametrize("store_precision", [True, False])
def test_distances_do_not_depend_on_the_features_units(store_precision):
    units = np.array([1e-4, 1, 1e5])
    rows = rows_of(np.eye(3), 2000, seed=0) * units
    fitted = TylerCovariance(store_precision=store_precision).fit(rows)
    assert fitted.mahalanobis(50 * np.diag(units)) == pytest.approx([2500] * 3, rel=0.15)
