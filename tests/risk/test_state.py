"""A stream's risk model is stored with it, and a stream that had none starts one."""

import dataclasses

import msgspec
import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.messages import Output
from stream_tme.risk.history import MOST_ROWS, History
from tests.support.markets import market, prices_of, rows_of

SETTINGS = Settings(preset="returns", window=100, portfolio={"a": {"x1": 0.6, "x2": 0.4}})


@pytest.mark.parametrize(("seed", "volatility"), [(0, "auto"), (1, "flat")])
def test_neither_batches_nor_restarts_change_a_bit(seed, volatility):
    storm = np.where(np.arange(500) < 400, 1, 3)[:, None]
    random, prices = np.random.default_rng(seed), prices_of(rows_of(market(20), 500, seed) * storm)
    prices[random.random(prices.shape) < 0.02] = prices[:130, 0] = prices[200:, 1] = np.nan
    prices[260, 2] *= 0.8
    prices[280:, 3] /= 2
    prices[300] = prices[299]
    times = 1.7e9 + 600 * np.arange(501) + 60_000 * (np.arange(501) // 40)
    positions = [
        {"date": np.datetime64(int(times[row]), "s"), "name": name, unit: row - 100}
        for row in (0, 120, 259, 270)
        for name, unit in {"x1": "money", "x3": "shares", "x4": "shares"}.items()
    ]
    changes = {"positions": positions, "horizon": 5, "confidence": (0.99, 0.9)}
    settings = dataclasses.replace(SETTINGS, volatility=volatility, **changes)
    whole = Monitor(settings).update_many(prices, times=times)
    parts, monitor = Output(), Monitor(settings)
    for rows in np.split(np.arange(501), np.unique(random.integers(1, 500, 150))):
        parts.extend(monitor.update_many(prices[rows], times=times[rows]))
        monitor = Monitor.from_bytes(monitor.to_bytes())
    assert len(whole.risks) > 700
    assert {"market_closed", "turbulence_rose"} < {event.type for event in whole.events}
    assert msgspec.json.encode(parts) == msgspec.json.encode(whole)


def test_a_stream_that_was_stored_flat_knows_of_the_storm_in_its_window():
    returns = rows_of(market(10), 330, seed=0)
    returns[285:] *= 3
    prices = prices_of(returns)
    earlier = Monitor(Settings(preset="returns", window=100, volatility="flat"))
    earlier.update_many(prices[:310])
    earlier.state.risk = None  # As the first release stored it.
    upgraded = Monitor(SETTINGS)
    upgraded.state = earlier.state
    output = upgraded.update_many(prices[310:])
    assert {verdict.status for verdict in output.verdicts} == {"scored"}
    expected = Monitor(SETTINGS).update_many(prices).risks[-1].volatility
    assert output.risks[-1].volatility == pytest.approx(expected, rel=0.2)


def test_portfolios_come_and_go_at_a_restart():
    prices = prices_of(rows_of(market(4), 300, seed=0))
    without = dataclasses.replace(SETTINGS, portfolio=None)
    monitor = Monitor(without)
    monitor.update_many(prices[:200])
    monitor = Monitor.from_bytes(monitor.to_bytes(), SETTINGS)
    risks = monitor.update_many(prices[200:250]).risks
    assert [risk.seq for risk in risks] == list(range(199, 249))
    assert not Monitor.from_bytes(monitor.to_bytes(), without).update_many(prices[250:]).risks


def test_the_history_keeps_its_last_rows_in_order_and_stops_growing():
    history = History()
    history.rearrange(np.full(2, -1))
    for row in range(1200):
        history.add(np.array([row, -row], float), np.ones(2), 1.0)
    assert history.recent(np.array([0]))[0].tolist() == [list(range(200, 1200))]
    assert history.returns.shape == (2, MOST_ROWS)
