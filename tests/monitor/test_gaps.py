"""What real price feeds do to one stock must not change its risk or its correlations."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings, read_shapes
from tests.support.markets import edge_events, market, prices_of, rows_of

CORRELATION = 0.6
DAYS = 630
SIZES = pytest.mark.parametrize("p", [2, 5, 30])


def clean_prices(p, seed):
    return prices_of(rows_of(CORRELATION + (1 - CORRELATION) * np.eye(p), DAYS, seed))


def run(prices, **changes):
    return Monitor(Settings(preset="returns", hop=63, **changes)).update_many(prices)


def first_stock(output):
    """Its variance and mean correlation, in each shape that has it."""
    found = []
    for shape in read_shapes(output.shapes):
        if "x1" in shape.names:
            place = shape.names.index("x1")
            others = np.delete(shape.correlation[place], place)
            found.append((shape.covariance[place, place] * 1e4, others.mean()))
    return np.array(found)


def frozen_for_months(prices, random):
    prices[260:400, 0] = prices[260, 0]


def frozen_for_longer_than_the_window(prices, random):
    prices[260:600, 0] = prices[260, 0]


def suspended(prices, random):
    prices[260:400, 0] = np.nan


def listed_late(prices, random):
    prices[:400, 0] = np.nan


def thinly_traded(prices, random):
    prices[random.random(len(prices)) < 0.7, 0] = np.nan


def thinly_traded_and_filled_forward(prices, random):
    days = np.arange(len(prices))
    prices[:, 0] = prices[np.maximum.accumulate(days * (random.random(len(days)) < 0.3)), 0]


def on_another_calendar(prices, random):
    prices[random.random(len(prices)) < 0.08, 0] = np.nan
    prices[random.random(len(prices)) < 0.08, 1:] = np.nan


@SIZES
@pytest.mark.parametrize(
    "spoil",
    [
        frozen_for_months,
        frozen_for_longer_than_the_window,
        suspended,
        listed_late,
        thinly_traded,
        thinly_traded_and_filled_forward,
        on_another_calendar,
    ],
)
def test_gaps_do_not_make_a_stock_look_riskless_or_uncorrelated(spoil, p):
    found = []
    for seed in range(8):
        prices = clean_prices(p, seed)
        spoil(prices, np.random.default_rng(100 + seed))
        found.append(first_stock(run(prices)))
    variances, correlations = np.concatenate(found).T
    assert variances.mean() == pytest.approx(1, abs=0.15)
    assert correlations.mean() == pytest.approx(CORRELATION, abs=0.07)
    # A forecast rests on few returns: for a thin stock, its standard error is a quarter.
    assert variances.min() > 0.4
    assert correlations.min() > 0.25


def test_a_price_that_is_still_quoted_stays_in_every_shape():
    prices = clean_prices(5, seed=0)
    frozen_for_longer_than_the_window(prices, None)
    output = run(prices)
    assert len(first_stock(output)) == len(output.shapes)
    news = [event.type for event in output.events if event.name == "x1"]
    assert news == ["variable_stuck", "variable_unstuck"]


def test_zero_returns_of_a_frozen_price_are_not_taken_for_safety():
    returns = np.diff(np.log(clean_prices(5, seed=0)), axis=0)
    returns[100:300, 0] = 0
    variances, correlations = first_stock(run(returns, transform="none")).T
    assert (variances.min() > 0.6, correlations.min() > 0.4) == (True, True)


def test_a_stock_read_only_in_calm_times_shares_in_the_storm():
    returns = rows_of(market(30), 252, seed=0)
    returns[126:] *= 3
    prices = prices_of(returns)
    prices[126:, 0] = prices[126, 0]
    (shape,) = read_shapes(run(prices).shapes)
    variances = shape.covariance.diagonal()
    assert variances[0] > 0.55 * variances[1:].mean()


def test_a_delisted_stock_leaves_and_the_others_carry_on():
    prices = clean_prices(5, seed=0)
    others = run(prices[:, 1:]).shapes[-1]
    prices[300:, 0] = np.nan
    output = run(prices)
    assert [e.name for e in output.events if e.type == "variable_left"] == ["x1"]
    assert output.shapes[-1].names == ["x2", "x3", "x4", "x5"]
    assert output.shapes[-1].scale == pytest.approx(others.scale, rel=1e-2)


@SIZES
@pytest.mark.parametrize("ratio", [2, 1.5, 0.1])
def test_a_split_is_flagged_and_leaves_the_risk_alone(p, ratio):
    prices = clean_prices(p, seed=0)
    clean = first_stock(run(prices))
    prices[100:, 0] /= ratio
    prices[400:, 0] /= ratio
    output = run(prices)
    assert output.verdicts[399].outlier
    assert output.verdicts[399].contributors[0].name == "x1"
    assert first_stock(output) == pytest.approx(clean, rel=0.08)


def test_old_rows_leave_the_window():
    rows = rows_of(np.eye(3), 300, seed=0)
    rows[:150] *= 10
    monitor = Monitor(Settings(window=300, max_age="99s"))
    (shape,) = monitor.update_many(rows, times=np.arange(300)).shapes
    assert (shape.n, shape.scale) == (100, pytest.approx([1, 1, 1], rel=0.25))


@pytest.mark.parametrize(("share", "freedom"), [(0.1, 3), (0.3, 4)])
def test_heavy_tails_with_gaps_invent_no_factors_and_few_changes(share, freedom):
    prices = prices_of(rows_of(market(30), 6 * 252, seed=0, freedom=freedom))
    prices[np.random.default_rng(1).random(prices.shape) < share] = np.nan
    output = run(prices)
    assert np.median([len(shape.loadings) for shape in output.shapes]) == 1
    assert len(edge_events(output)) <= 1


@pytest.mark.parametrize("p", [4, 30])
def test_sensors_that_miss_readings_keep_their_covariance(p):
    rows = rows_of(market(p), 10_000, seed=0)
    rows[np.random.default_rng(1).random(rows.shape) < 0.2] = np.nan
    shapes = read_shapes(Monitor(Settings(hop=500)).update_many(rows).shapes)
    ratios = np.mean([shape.covariance for shape in shapes], axis=0).sum() / market(p).sum()
    assert ratios == pytest.approx(1, abs=0.05)
