import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.prior import EmpiricalPrior

from stream_tme.skfolio import TylerCovariance
from tests.support.markets import market, rows_of


def returns_of(days, p=8):
    returns = rows_of(market(p), days, seed=0) * np.linspace(0.005, 0.03, p)
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=days)).rename(columns=str)


def test_a_walk_forward_of_least_variance_is_calmer_than_equal_weights():
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=TylerCovariance()))
    ours, equal = (
        cross_val_predict(each, returns_of(500), cv=WalkForward(train_size=250, test_size=50))
        for each in (model, EqualWeighted())
    )
    assert len(ours) == 5
    assert ours.standard_deviation < 0.5 * equal.standard_deviation


@pytest.mark.parametrize("days", [252, 300, 601])
def test_the_forecast_knows_of_a_storm_in_the_last_rows(days):
    returns = returns_of(days)
    calm = TylerCovariance().fit(returns).covariance_.trace()
    returns.iloc[-10:] *= 3
    assert TylerCovariance().fit(returns).covariance_.trace() > 2 * calm
    assert TylerCovariance(volatility="flat").fit(returns).covariance_.trace() < 1.7 * calm


def test_assets_keep_their_places_and_one_without_returns_is_not_riskless():
    returns = returns_of(300)
    returns.iloc[:100, 0] = returns.iloc[:, 3] = np.nan
    deviations = np.sqrt(TylerCovariance().fit(returns).covariance_.diagonal())
    expected = np.where(np.arange(8) == 3, np.nan, np.linspace(0.005, 0.03, 8))
    assert deviations == pytest.approx(expected, rel=0.25, nan_ok=True)


def test_returns_outside_the_active_mask_are_not_used():
    returns = returns_of(200, p=4)
    active = np.ones(returns.shape, bool)
    active[:100, 0] = active[-1, 1] = False
    returns.iloc[:100, 0] *= 3
    masked = TylerCovariance().fit(returns, active_mask=active).covariance_
    blanked = TylerCovariance().fit(returns.where(active).assign(**{"1": np.nan})).covariance_
    assert np.isnan(masked[1]).all()
    np.testing.assert_array_equal(masked, blanked)


def test_sample_weights_are_refused():
    with pytest.raises(TypeError, match="cannot use sample_weight"):
        TylerCovariance().fit(returns_of(50), sample_weight=np.ones(50))
