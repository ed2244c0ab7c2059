import numpy as np
import pytest
from scipy import stats

from stream_tme.risk.backtest import Backtest
from stream_tme.risk.tail import tail_risk


@pytest.mark.parametrize("n", [0, 1, 30, 250, 1000])
@pytest.mark.parametrize("confidence", [0.9, 0.99, 0.999])
def test_the_tail_of_students_t_is_right_on_average_from_any_number_of_rows(n, confidence):
    truth = stats.t(4, scale=0.5**0.5)
    samples = truth.rvs((300, n), random_state=0)
    quantiles, shortfalls = np.transpose([tail_risk(each, confidence) for each in samples])
    # A quantile beyond the worst row is extrapolated, and less sure.
    error = 0.2 if (1 - confidence) * n < 1 else 0.15
    assert truth.sf(quantiles).mean() == pytest.approx(1 - confidence, rel=error)
    shortfall = truth.expect(lb=truth.ppf(confidence), conditional=True)
    assert shortfalls.mean() == pytest.approx(shortfall, rel=0.1)


def test_the_backtest_matches_scipys_likelihood_ratio_tests():
    breaches = np.random.default_rng(0).random(2000) < 0.03
    backtest = Backtest()
    for breach in breaches.tolist():
        backtest.add(breach)
    counts, ratio = np.bincount(breaches), {"lambda_": "log-likelihood"}
    pairs = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    rate = stats.power_divergence(counts, [1950, 50], **ratio)
    assert backtest.kupiec(0.975) == pytest.approx(rate.pvalue)
    independence = stats.chi2_contingency(pairs, correction=False, **ratio)
    assert backtest.christoffersen() == pytest.approx(independence.pvalue)
