"""Several levels and a longer horizon, each with its own backtest."""

import numpy as np
import pytest
from scipy import stats

from stream_tme import Settings
from stream_tme.risk.backtest import Backtest
from tests.support.markets import market, prices_of, rows_of, run_returns

RETURNS = rows_of(market(3), 500, seed=2, freedom=5)


@pytest.fixture(scope="module")
def frames():
    output = run_returns(prices_of(RETURNS), {"x1": 100}, confidence="0.9,0.99", horizon=10)
    return output.to_frames()


def test_one_level_is_a_number_and_several_are_a_tuple():
    assert Settings(confidence="0.975").confidence == 0.975
    assert Settings(confidence=[0.99, 0.975]).confidence == (0.99, 0.975)


def test_the_plain_fields_are_for_one_row_and_the_first_level(frames):
    first = frames["forecasts"].query("horizon == 1 and confidence == 0.9").reset_index()
    fields = ["seq", "confidence", "value_at_risk", "expected_shortfall", "realised", "breach"]
    assert frames["risks"][fields].equals(first[fields])


@pytest.mark.parametrize("level", [0.9, 0.99])
@pytest.mark.parametrize("rows", [1, 10])
def test_each_forecast_is_tested_on_its_own_span(frames, rows, level):
    forecasts = frames["forecasts"].query("horizon == @rows and confidence == @level")[::rows]
    earned = RETURNS[100:, 0].reshape(-1, rows).sum(axis=1)
    breaches = earned < -forecasts.value_at_risk[:-1].to_numpy()
    assert forecasts.realised[1:].tolist() == pytest.approx(earned)
    assert forecasts.breach[1:].tolist() == breaches.tolist()
    assert forecasts.iloc[-1][["tests", "breaches"]].tolist() == [len(earned), breaches.sum()]
    assert stats.binomtest(breaches.sum(), len(earned), 1 - level).pvalue > 0.05


@pytest.mark.parametrize(("noise", "least", "most"), [(0, 2.7, 3.6), (5, 1, 1.8)])
def test_risk_grows_with_the_root_of_time_unless_moves_undo_each_other(noise, least, most):
    prices = prices_of(rows_of(market(3), 500, seed=1))
    prices[:, 0] *= np.exp(noise / 100 * np.random.default_rng(0).normal(size=501))
    day, longer = run_returns(prices, {"x1": 1}, horizon=10, window=480).risks[-1].forecasts
    assert least < longer.value_at_risk / day.value_at_risk < most


def backtest_of(breaches):
    backtest = Backtest()
    for breach in breaches:
        backtest.add(breach)
    return backtest


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_is_basels_for_the_last_250_rows(count, zone):
    assert backtest_of([True] * (20 + count) + [False] * (250 - count)).zone(0.99) == zone


@pytest.mark.parametrize("before", [[], [False], [True], [True, False, True]])
def test_a_withdrawn_breach_leaves_no_trace(before):
    backtest = backtest_of([*before, True])
    backtest.withdraw()
    assert backtest == backtest_of([*before, False])


@pytest.mark.parametrize(("understated", "least", "most"), [(1, 0.02, 0.08), (1.5, 0.5, 1)])
def test_a_shortfall_is_rejected_when_too_low_even_if_the_breaches_are_right(
    understated, least, most
):
    truth, rejected = stats.t(4), []
    limit = truth.ppf(0.975)
    shortfall = truth.expect(lb=limit, conditional=True) / understated
    for losses in truth.rvs((300, 1000), random_state=0):
        beyond = losses[losses > limit]
        backtest = Backtest(1000, len(beyond), severity=beyond.sum() / shortfall)
        rejected.append(backtest.acerbi_szekely(0.975) < 0.05)
    assert least < np.mean(rejected) < most
