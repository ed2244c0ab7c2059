import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stream_tme import Settings
from stream_tme.rows.transform import Transform, check_prices
from tests.support.markets import prices_of, rows_of
from tests.support.storage import stored_and_restored

NAN = np.nan
RETURNS = Settings(preset="returns")
DIFFERENCES = Settings(transform="diff")


def steps(values, settings=RETURNS, seconds=None, batch=10_000):
    values = np.array(values, dtype=float).reshape(len(values), -1)
    times = np.array(seconds or ["NaT"] * len(values), "datetime64[s]").astype("datetime64[ns]")
    transform, parts = Transform(), []
    for start in range(0, len(values), batch):
        part = slice(start, start + batch)
        parts.append(transform.apply(values[part], times[part], settings)[0])
        transform = stored_and_restored(transform)
    return np.concatenate(parts)


def test_the_first_row_has_no_step():
    assert_allclose(steps([100, 110, 99]), np.log([[1.1], [0.9]]))
    assert_array_equal(steps([5, 7, 7, -1], DIFFERENCES), [[2], [0], [-8]])


def test_a_return_across_a_gap_is_scaled_to_one_row():
    prices = [[100, 1], [NAN, 2], [NAN, 3], [NAN, 4], [120, 5]]
    assert_allclose(steps(prices)[:, 0], [NAN, NAN, NAN, np.log(1.2) / 2])


def test_a_listing_has_no_return_until_its_second_price():
    assert_allclose(steps([[NAN, 1], [50, 2], [55, 3]])[:, 0], [NAN, np.log(1.1)])


def test_a_counter_keeps_its_rate_across_a_gap():
    counter = [0, 10, 20, NAN, NAN, NAN, 60, 70]
    assert_allclose(steps(counter, DIFFERENCES)[:, 0], [10, 10, NAN, NAN, NAN, 10, 10])


def test_a_weekend_is_one_day_but_a_night_is_many_minutes():
    prices = np.exp(np.arange(41) / 100)
    weekdays = [86400 * (day + 2 * (day // 5)) for day in range(41)]
    assert_allclose(steps(prices, seconds=weekdays), 0.01)
    minutes = [60 * minute + 60 * 999 * (minute == 40) for minute in range(41)]
    assert_allclose(steps(prices, seconds=minutes)[-2:, 0], [0.01, 0.001])


def test_a_frozen_price_is_missing_and_its_catching_up_is_one_ordinary_return():
    prices = prices_of(rows_of(np.eye(2), 400, seed=0))
    prices[300:349, 0] = prices[300, 0]
    returns = steps(prices)[:, 0]
    assert np.isnan(returns[300:348]).all()
    assert_allclose(returns[348], np.log(prices[349, 0] / prices[300, 0]) / 7)


def test_ready_made_returns_of_a_frozen_price_are_missing_too():
    returns = rows_of(np.eye(2), 400, seed=0)
    returns[300:350, 0] = 0
    given = steps(returns, Settings(preset="returns", transform="none"))
    assert_array_equal(given, np.where(returns == 0, NAN, returns))
    assert_array_equal(steps(returns, Settings()), returns)


def test_a_price_on_a_coarse_grid_may_stand_still():
    returns = steps(prices_of(rows_of(np.eye(2), 1000, seed=0) / 2).round())
    assert np.mean(returns == 0) > 0.5
    assert np.isnan(returns).mean() < 0.05


@pytest.mark.parametrize("settings", [RETURNS, DIFFERENCES])
@pytest.mark.parametrize("batch", [1, 7])
def test_steps_do_not_depend_on_batching(settings, batch):
    random = np.random.default_rng(0)
    prices = prices_of(rows_of(np.eye(3), 150, random)).round(1)
    prices[random.random(prices.shape) < 0.2] = NAN
    prices[60:90, 1] = 97
    seconds = np.cumsum(random.choice([1, 1, 1, 2, 500], len(prices))).tolist()
    assert_array_equal(steps(prices, settings, seconds, batch), steps(prices, settings, seconds))


def test_variables_that_are_kept_carry_on():
    transform, times = Transform(), np.full(1, "NaT", "datetime64[ns]")
    transform.apply(np.array([[1.0, 2.0, 3.0]]), times, DIFFERENCES)
    transform.keep(np.array([0, 2]))
    after, _ = transform.apply(np.array([[2.0, 7.0, 5.0]]), times, DIFFERENCES)
    assert_array_equal(after, [[1, 4, NAN]])


def test_a_price_of_zero_is_named():
    with pytest.raises(ValueError, match="'b' is 0, but a log return needs a price above zero"):
        check_prices(np.array([[1.0, 0.0]]), ["a", "b"], RETURNS)
