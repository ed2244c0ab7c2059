"""Halts, holidays, cash, jumps and hedges. The row with `seq` t earns the return in row t."""

from itertools import pairwise

import numpy as np
import pytest

from stream_tme import read_shape
from tests.support.markets import days, hedge_that_breaks, market, prices_of, rows_of, run_returns
from tests.support.sensors import events


def by_seq(output):
    return {risk.seq: risk for risk in output.risks}


def twins(count, apart, seed=0):
    """The first two variables differ by returns of this size."""
    returns = rows_of(market(6), count, seed)
    returns[:, 1] = returns[:, 0] + apart * returns[:, 1]
    return returns


@pytest.mark.parametrize("halt", ["blank", "repeated"])
def test_the_loss_after_a_halt_is_whole_and_a_breach(halt):
    prices = prices_of(rows_of(market(4), 270, seed=0))
    prices[260:, 0] *= 0.95 * prices[251, 0] / prices[260, 0]
    prices[252:260, 0] = np.nan if halt == "blank" else prices[251, 0]
    risks = by_seq(run_returns(prices, {"x1": 1e6}))
    assert not any(risks[seq].realised for seq in range(251, 259))
    assert (risks[259].realised, risks[259].breach) == (pytest.approx(-51_293, abs=1), True)
    assert risks[258].value_at_risk > 1.2 * risks[250].value_at_risk


def test_a_monday_beside_crypto_is_one_trading_day():
    returns, is_weekend = rows_of(market(3), 420, seed=0), np.arange(420) % 7 > 4
    returns[is_weekend, :2] = 0
    prices = prices_of(returns)
    prices[1:][is_weekend, :2] = np.nan
    risks = by_seq(run_returns(prices, {"x1": 100}, days(421)))
    mondays = range(140, 420, 7)
    assert [risks[seq].realised for seq in mondays] == pytest.approx(returns[mondays, 0])
    assert np.mean([risks[seq - 1].volatility for seq in mondays]) == pytest.approx(1, rel=0.15)


def test_a_thin_symbol_is_forecast_for_all_the_rows_since_its_last_trade():
    prices = prices_of(rows_of(market(3), 600, seed=0))
    prices[np.random.default_rng(0).random(601) > 0.25, 0] = np.nan
    risks = run_returns(prices, {"x1": 100}, window=200).risks
    scores = [now.realised / last.volatility for last, now in pairwise(risks) if now.realised]
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_rows_that_repeat_every_close_are_a_closed_market():
    prices = prices_of(twins(240, 0.05)).round(2)
    holidays = np.arange(12, 240, 12)
    padded = np.insert(prices, holidays, prices[holidays - 1], axis=0)
    plain, output = (run_returns(each, {"x1": 1, "x2": -1}) for each in (prices, padded))
    rows = (holidays + np.arange(len(holidays)) - 1).tolist()
    assert [event.seq for event in events(output, "market_closed")] == rows
    assert [verdict.seq for verdict in output.verdicts if verdict.status == "empty"] == rows
    assert read_shape(output.shapes[-1]).correlation[0, 1] > 0.98
    assert output.risks[-1].value_at_risk == pytest.approx(plain.risks[-1].value_at_risk, rel=0.05)


@pytest.mark.parametrize("price", [1, 100, None])
def test_cash_is_riskless(price):
    prices = prices_of(rows_of(market(3), 120, seed=0))
    name = "Cash" if price is None else "x4"
    prices = prices if price is None else np.column_stack([prices, np.full(121, price)])
    books = {"with": {"x1": 0.4, name: 0.6}, "without": {"x1": 0.4}}
    with_cash, without = run_returns(prices, books).risks[-2:]
    assert (with_cash.value_at_risk, with_cash.missing) == (without.value_at_risk, ())


@pytest.mark.parametrize("since", [0, 130])
def test_a_stale_stock_is_not_riskless(since):
    prices = prices_of(rows_of(market(4), 200, seed=0))
    prices[since:, 0] = prices[since + 1, 0]
    risk = run_returns(prices, {"x1": 90, "x2": 10}).risks[-1]
    assert risk.volatility == pytest.approx(1, rel=0.3)


def test_a_broken_hedge_is_in_the_forecast_and_the_news_within_days():
    forecasts, riskmetrics, delays = [], [], []
    for seed in range(5):
        returns = hedge_that_breaks(200, 240, seed)
        output = run_returns(prices_of(returns), {"x1": 100, "x2": -100})
        forecasts.append(by_seq(output)[219].volatility)
        squares = np.square(returns[219::-1, 0] - returns[219::-1, 1])
        riskmetrics.append(np.average(squares, weights=0.94 ** np.arange(220)) ** 0.5)
        news = events(output, "hedge_broke")
        [pair], [book] = (
            [x for x in news if bool(x.edges) is is_pair] for is_pair in (True, False)
        )
        assert ({pair.edges[0].a, pair.edges[0].b}, book.name) == ({"x1", "x2"}, "portfolio")
        delays += [pair.seq - 200, book.seq - 200]
    assert np.mean(forecasts) == pytest.approx(np.mean(riskmetrics), rel=0.15)
    assert min(delays) > 0
    assert np.median(delays) <= 10


def test_a_storm_is_news_once_and_breaks_no_hedge():
    returns = twins(260, 0.3)
    returns[200:] *= 3
    output = run_returns(prices_of(returns), {"x1": 1, "x2": -1})
    [storm] = events(output, "turbulence_rose", "hedge_broke")
    assert (storm.type, 200 < storm.seq < 206) == ("turbulence_rose", True)


@pytest.mark.parametrize("jump", [17, -55, 42])
def test_a_jump_that_stays_raises_the_forecast(jump):
    returns = rows_of(market(6), 170, seed=0) / 2
    returns[150, 0] = jump
    output = run_returns(prices_of(returns), {"x1": -np.sign(jump)})
    risks = by_seq(output)
    assert risks[150].breach
    assert risks[150].value_at_risk > risks[160].value_at_risk > 2 * risks[149].value_at_risk
    assert not events(output, "print_reversed", "split_suspected")


def test_a_split_is_announced():
    prices = prices_of(rows_of(market(4), 170, seed=0))
    prices[150:, 0] /= 3
    [split] = events(run_returns(prices), "split_suspected")
    assert (split.name, split.seq) == ("x1", 150)


@pytest.mark.parametrize("error", [0.5, 0.85, 1.2])
def test_a_bad_close_is_taken_back_and_leaves_no_breach(error):
    prices = prices_of(rows_of(market(4), 170, seed=0))
    clean = run_returns(prices, {"x1": 1}, days(171)).risks[-1]
    prices[151, 0] *= error
    output = run_returns(prices, {"x1": 1}, days(171))
    [event] = events(output, "print_reversed", "split_suspected")
    assert (event.type, event.name, event.seq) == ("print_reversed", "x1", 151)
    bad, back = (by_seq(output)[seq].forecasts[0] for seq in (150, 151))
    assert (bad.breach, back.breach, back.withdrawn) == (error < 1, False, error < 1)
    assert output.risks[-1].forecasts[0].backtest == clean.forecasts[0].backtest
    assert output.risks[-1].value_at_risk == pytest.approx(clean.value_at_risk, rel=0.05)


@pytest.mark.parametrize("stays", [False, True])
def test_within_a_session_a_jump_waits_for_the_next_price(stays):
    prices = prices_of(rows_of(market(4), 170, seed=0) / 20)
    prices[151 : None if stays else 152, 0] *= 0.97
    output = run_returns(prices, {"x1": 1}, 1.7e9 + 10 * np.arange(171))
    before, jump, after = (by_seq(output)[seq] for seq in (149, 150, 151))
    assert (jump.realised, jump.breach, after.breach) == (None, False, stays)
    assert after.realised == pytest.approx(np.log(prices[152, 0] / prices[150, 0]))
    assert (after.value_at_risk > 2 * before.value_at_risk) == stays
    assert len(events(output, "print_reversed")) == (not stays)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_tight_hedge_has_its_own_small_volatility(gaps):
    prices = prices_of(twins(300, 0.03))
    prices[40::25, 1] += np.nan if gaps else 0
    risks = run_returns(prices, {"x1": 100, "x2": -100}).risks
    assert np.median([risk.volatility for risk in risks]) == pytest.approx(0.03, rel=0.25)


def test_a_books_peak_risk_hardly_depends_on_what_else_is_watched():
    returns = rows_of(market(40), 180, seed=0)
    returns[160:] *= 5
    among_many, beside_one = (
        max(risk.value_at_risk for risk in run_returns(prices_of(each), {"x1": 1}).risks)
        for each in (returns, returns[:, :2])
    )
    assert among_many == pytest.approx(beside_one, rel=0.15)


def test_thin_symbols_do_not_calm_the_liquid_ones():
    prices = prices_of(rows_of(0.3 + 0.7 * np.eye(40), 400, seed=0))
    prices[1:, 10:][np.random.default_rng(0).random((400, 30)) > 0.15] = np.nan
    liquid = {f"x{number}": 10 for number in range(1, 11)}
    output = run_returns(prices, liquid, 1.7e9 + 10 * np.arange(401), window=252)
    by_shape = 100 * np.sqrt(read_shape(output.shapes[-1]).covariance[:10, :10].mean())
    by_book = np.mean([risk.volatility for risk in output.risks])
    assert [by_shape, by_book] == pytest.approx([np.sqrt(0.37)] * 2, rel=0.1)
