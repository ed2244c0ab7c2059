"""Walk a minimum-variance portfolio forward in skfolio, beside Ledoit and Wolf's."""

from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from stream_tme.skfolio import TylerCovariance

returns = prices_to_returns(load_sp500_dataset().loc["2020":])
for estimator in (TylerCovariance(), LedoitWolf()):
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=estimator))
    held = cross_val_predict(model, returns, cv=WalkForward(train_size=252, test_size=63))
    print(f"{type(estimator).__name__}: {held.annualized_standard_deviation:.1%} a year")
