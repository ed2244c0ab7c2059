"""Books that trade. A position dated on a row is held from that row's price on."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from stream_tme import Monitor, Settings, SettingsError
from tests.support.markets import days, market, prices_of, rows_of, run_returns
from tests.support.sensors import events

PRICES, DAYS = prices_of(rows_of(market(4), 160, seed=0)), days(161)


def held(day, **shares):
    return [{"date": str(DAYS[day]), "name": name, "shares": x} for name, x in shares.items()]


def monitor_after(rows, **changes):
    monitor = Monitor(Settings(preset="returns", window=100, **changes))
    monitor.update_many(PRICES[:rows], times=DAYS[:rows])
    return monitor


def test_profit_is_yesterdays_shares_times_the_change_of_price():
    shares = np.random.default_rng(0).integers(1, 900, (161, 2)) * [1, -1]
    positions = [row for day, (a, b) in enumerate(shares) for row in held(day, x1=a, x3=b)]
    first, *risks = run_returns(PRICES, None, DAYS, positions=pd.DataFrame(positions)).risks
    profits = (shares[:-1] * np.diff(PRICES[:, [0, 2]], axis=0)).sum(axis=1)[100:]
    assert [risk.realised for risk in risks] == pytest.approx(profits)
    limits = np.array([risk.value_at_risk for risk in (first, *risks[:-1])])
    assert [risk.breach for risk in risks] == list(profits < -limits)
    assert [x.weight for x in risks[-1].holdings] == pytest.approx(shares[-1] * PRICES[-1, [0, 2]])
    assert risks[-1].forecasts[0].backtest.tests == 60


@pytest.mark.parametrize("day", [0, 50, 120])
def test_money_buys_shares_at_the_price_of_its_date(day):
    positions = [{"Date": DAYS[day].item(), "Ticker": "x2", "Market value": 5000}]
    last = run_returns(PRICES, None, DAYS, positions=positions).risks[-1]
    assert last.realised == pytest.approx(5000 / PRICES[day, 1] * (PRICES[-1, 1] - PRICES[-2, 1]))


def test_a_date_lists_all_that_is_held_and_a_flat_book_has_no_risk():
    positions = held(110, x1=5, x2=5) + held(120, x2=7) + held(130, x2=0) + held(140, x1=1)
    risks = {x.seq + 1: x for x in run_returns(PRICES, None, DAYS, positions=positions).risks}
    assert min(risks) == 110
    assert [len(risks[day].holdings) for day in (119, 120, 130, 140)] == [2, 1, 0, 1]
    assert (risks[135].value_at_risk, risks[135].realised) == (0, None)
    assert risks[160].forecasts[0].backtest.tests == 40


def test_shares_of_a_spread_earn_its_differences():
    spreads = PRICES - 100
    risks = run_returns(spreads, None, DAYS, positions=held(0, x1=100), transform="diff").risks
    assert [x.realised for x in risks[1:]] == pytest.approx(100 * np.diff(spreads[100:, 0]))
    assert np.mean([x.volatility for x in risks]) == pytest.approx(100, rel=0.25)


def test_yesterdays_weights_are_scored_against_yesterdays_forecast():
    monitor = monitor_after(150, portfolio={"x1": 1_000_000})
    changed = dataclasses.replace(monitor.settings, portfolio={"x1": 1_000_001, "x2": 9e9})
    fall = PRICES[149] * [0.95, 1.01, 1.01, 1.01]
    [risk] = Monitor.from_bytes(monitor.to_bytes(), changed).update(fall, DAYS[150]).risks
    assert (risk.realised, risk.breach) == (pytest.approx(1_000_000 * np.log(0.95)), True)
    assert risk.forecasts[0].backtest.tests == 50


def test_one_position_has_one_figure_whatever_its_title_and_past():
    positions = [x | {"book": "old"} for x in held(0, x2=90) + held(150, x1=10, x3=-4)]
    positions += [x | {"book": "new"} for x in held(158, x1=10, x3=-4)]
    new, old = run_returns(PRICES, None, DAYS, positions=positions).risks[-2:]
    assert (new.value_at_risk, new.holdings) == (old.value_at_risk, old.holdings)


@pytest.mark.parametrize("sent_after", [120, 131])
def test_positions_that_are_sent_come_to_the_same_as_a_file(sent_after):
    early, late = held(0, x1=10), held(130, x2=-30, x4=5)
    expected = run_returns(PRICES, None, DAYS, positions=early + late, horizon=5).risks
    monitor = monitor_after(sent_after, positions=early, horizon=5)
    answer = monitor.set_positions(late)
    assert [(x.type, x.name) for x in answer.events] == [("positions_received", "book")]
    due = [risk.value_at_risk for risk in expected if risk.seq == sent_after - 2 == 129]
    assert [risk.value_at_risk for risk in answer.risks] == due
    monitor = Monitor.from_bytes(monitor.to_bytes())
    assert (
        monitor.update_many(PRICES[sent_after:], times=DAYS[sent_after:]).risks[-30:]
        == expected[-30:]
    )


def test_positions_in_nothing_known_are_refused_and_the_book_stays():
    monitor = monitor_after(120, positions=held(0, x1=10))
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match="'book' names no known variable: it holds 'IBM'"):
        monitor.set_positions([{"name": "IBM", "shares": 3}])
    assert monitor.to_bytes() == before


def test_a_book_that_was_sent_goes_when_it_is_closed():
    monitor = monitor_after(120)
    monitor.set_positions([{"name": "x1", "shares": 3}])
    assert monitor.update(PRICES[120], DAYS[120]).risks[0].realised
    [closed] = monitor.set_positions([{"name": "x1", "shares": 0}]).risks
    assert closed.value_at_risk == 0
    assert not monitor.update(PRICES[121], DAYS[121]).risks


@pytest.mark.parametrize(
    ("positions", "times", "why"),
    [(held(0, x1=1), None, "the rows have no times"), (held(0, IBM=1), DAYS, "it holds 'IBM'")],
)
def test_positions_that_cannot_be_priced_are_reported(positions, times, why):
    output = run_returns(PRICES, None, times, positions=positions)
    [event] = events(output, "portfolio_unknown")
    assert why in event.detail
    assert not output.risks


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": {"A": 5}}, "must be rows such as"),
        ({"positions": []}, "there are no positions"),
        (
            {"positions": [{"date": "soon", "name": "A", "shares": 1}]},
            "row 0: 'soon' is not a date",
        ),
        ({"positions": held(0, A=1), "transform": "none"}, "shares need prices"),
        ({"positions": held(0, A=1), "portfolio": {"book": {"A": 1}}}, "both weights and pos"),
        ({"positions": held(0, A=1), "preset": "sensors"}, "add --preset returns"),
        ({"confidence": "0.99,99"}, "from 0.9 to 0.999, or several"),
        ({"horizon": 0}, "from 1 to 250"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(SettingsError, match=message):
        Settings(**{"preset": "returns"} | changes)
