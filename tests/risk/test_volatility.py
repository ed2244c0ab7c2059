"""The scale of a shape forecasts the next row."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, read_shape
from stream_tme.risk.volatility import Volatility
from tests.support.markets import market, prices_of, rows_of

SIZES = pytest.mark.parametrize("p", [1, 3, 30])


def run(prices, times=None, **changes):
    return Monitor(Settings(preset="returns", **changes)).update_many(prices, times=times)


def last_scale(prices, **changes):
    """In percent, as `prices_of` takes returns."""
    return 100 * np.array(run(prices, **changes).shapes[-1].scale)


@SIZES
def test_a_storm_is_learnt_in_a_month_and_forgotten_in_half_a_year(p):
    returns = rows_of(0.4 + 0.6 * np.eye(p), 252 + 7 * 21, seed=0)
    returns[252:273] *= 3
    auto, flat = (
        [100 * np.mean(shape.scale) for shape in run(prices_of(returns), volatility=how).shapes]
        for how in ("auto", "flat")
    )
    assert (auto[1] > 1.8, flat[1] < 1.4) == (True, True)
    assert auto[-1] < 1.25


def test_one_stocks_storm_is_its_own():
    returns = rows_of(market(30), 336, seed=0)
    returns[273:, 0] *= 3
    first, *others = last_scale(prices_of(returns))
    assert first > 1.8
    assert np.mean(others) == pytest.approx(1, abs=0.2)


def test_correlations_rise_with_the_market():
    returns = rows_of(market(30), 294, seed=0)
    calm = read_shape(run(prices_of(returns)).shapes[-1]).correlation.mean()
    returns[-15:] += 2 * np.random.default_rng(1).normal(size=(15, 1))
    assert read_shape(run(prices_of(returns)).shapes[-1]).correlation.mean() > calm + 0.05


@SIZES
@pytest.mark.parametrize("day", [3, 150, 270])
@pytest.mark.parametrize("lasts", [1, 1000], ids=["bad tick", "split"])
def test_a_jump_leaves_the_forecast_alone(p, day, lasts):
    prices = prices_of(rows_of(0.4 + 0.6 * np.eye(p), 273, seed=0))
    clean = last_scale(prices)
    prices[day : day + lasts, 0] /= 2
    assert last_scale(prices) == pytest.approx(clean, rel=0.1)


def test_jumps_that_go_on_are_a_new_level():
    volatility, rows = Volatility(), rows_of(np.eye(5), 200, seed=0)
    volatility.rearrange(np.full(5, -1))
    rows[100:, 0] *= 50
    for row in rows:
        volatility.update(row, None)
    assert (volatility.forecast() * np.sqrt(volatility.unit))[0] > 20


def test_contributors_are_in_the_returns_own_units():
    returns = rows_of(0.9 + 0.1 * np.eye(10), 400, seed=0)
    returns[200:] *= 4
    returns[380] = 8
    returns[380, 0] = -20
    blamed = run(prices_of(returns)).verdicts[380].contributors[0]
    assert (blamed.name, blamed.value) == ("x1", pytest.approx(-0.2))
    assert blamed.expected == pytest.approx(0.08, rel=0.3)


def test_an_optimiser_is_not_promised_more_than_it_gets():
    """Among many stocks, it feeds on the errors of the loadings."""
    random, p = np.random.default_rng(0), 200
    loadings = np.vstack([random.normal(1, 0.3, p), random.normal(0, 0.15, (20, p))])
    returns = rows_of(loadings.T @ loadings + np.eye(p), 100 + 20 * 20, seed=1)

    def realised_over_forecast(volatility):
        ratios = []
        for shape in run(prices_of(returns), window=100, hop=20, volatility=volatility).shapes[
            2:-1
        ]:
            covariance = 1e4 * read_shape(shape).covariance
            weights = np.linalg.solve(covariance, np.ones(p))
            earned = returns[shape.seq + 1 : shape.seq + 21] @ weights
            ratios.append(np.mean(earned**2) / (weights @ covariance @ weights))
        return np.sqrt(np.mean(ratios))

    assert realised_over_forecast("flat") > 1.3
    assert realised_over_forecast("auto") == pytest.approx(1, abs=0.15)


def trading_days(days, p=5):
    """Five-minute rows, thrice as volatile at the open. The clocks change half-way."""
    bars = np.arange(78)
    profile = 1 + 2 * np.exp(-bars / 2)
    profile[0] = 25
    opens = 1.7e9 + 86400 * np.arange(days) - 3600 * (np.arange(days) > days // 2)
    returns = 0.1 * rows_of(market(p), 78 * days, seed=0) * np.tile(profile, days)[:, None]
    return prices_of(returns)[1:], (opens[:, None] + 300 * bars).ravel()


def test_the_open_is_not_an_outlier_every_morning():
    prices, times = trading_days(40)
    # The first price makes no row.
    mornings = [78 * day + bar - 1 for day in range(10, 40) for bar in (0, 1)]
    auto, flat = (
        np.array([verdict.score or 0 for verdict in run(prices, times, volatility=how).verdicts])
        for how in ("auto", "flat")
    )
    assert np.median(auto[mornings]) < 0.6 < 1.2 < np.median(flat[mornings])
    assert np.count_nonzero(auto[mornings] > 3) <= 1


def test_the_forecast_knows_the_time_of_day():
    prices, times = trading_days(30)
    risks = run(prices, times, portfolio={"x1": 1}).risks[-10 * 78 :]
    after_bar = 1000 * np.reshape([risk.volatility for risk in risks], (10, 78)).mean(axis=0)
    assert after_bar[0] == pytest.approx(1 + 2 * np.exp(-1 / 2), rel=0.3)
    assert after_bar[20:70].mean() == pytest.approx(1, rel=0.15)
    assert after_bar[-1] == pytest.approx(25, rel=0.3)


@pytest.mark.parametrize("volatility", ["auto", "flat"])
def test_a_portfolio_earns_the_whole_of_a_night_and_of_a_weekend(volatility):
    prices, times = trading_days(10)
    times[-3 * 78 :] += 2 * 86400
    risks = run(prices, times, portfolio={"x1": 1}, volatility=volatility).risks[1:]
    earned = np.diff(np.log(prices[:, 0]))[-len(risks) :]
    assert [risk.realised for risk in risks] == pytest.approx(earned)


def test_days_have_no_time_of_day():
    prices = prices_of(rows_of(market(4), 300, seed=0))
    days = np.busday_offset("2020-01-01", np.arange(len(prices)))
    assert run(prices, days).shapes[-1].scale == run(prices).shapes[-1].scale


@pytest.mark.parametrize("size", [1e-200, 1e-30, 1e30, 1e200])
def test_any_units_give_finite_figures(size):
    rows = size * rows_of(market(4), 300, seed=0)
    output = run(rows, transform="none", portfolio={"x1": 1, "x2": 1})
    assert np.divide(output.shapes[-1].scale, size) == pytest.approx(np.ones(4), rel=0.3)
    assert np.isfinite([risk.expected_shortfall for risk in output.risks]).all()
