import dataclasses

import numpy as np
import pytest
from scipy import stats

from stream_tme import Monitor, Settings, SettingsError, read_shape
from tests.support.markets import market, prices_of, rows_of

WEIGHTS = {"x1": 0.7, "x2": -0.2, "x4": 0.5}


def prices(days=300, **how):
    return prices_of(rows_of(market(6), days, seed=0, **how))


def run(prices, portfolio=WEIGHTS, **changes):
    return Monitor(Settings(preset="returns", portfolio=portfolio, **changes)).update_many(prices)


@pytest.mark.parametrize(("volatility", "apart"), [("auto", 0.15), ("flat", 1e-6)])
def test_a_risk_follows_every_row_and_agrees_with_the_shape(volatility, apart):
    """Under `auto`, the book's own last returns have a say too."""
    output = run(prices(), volatility=volatility)
    assert [risk.seq for risk in output.risks] == list(range(251, 300))
    weights = np.array([0.7, -0.2, 0, 0.5, 0, 0])
    for shape in output.shapes:
        risk, covariance = output.risks[shape.seq - 251], read_shape(shape).covariance
        assert risk.model == shape.seq
        assert risk.volatility == pytest.approx(np.sqrt(weights @ covariance @ weights), apart)
        parts = (weights * (covariance @ weights) / risk.volatility)[[0, 1, 3]]
        contributions = [holding.contribution for holding in risk.holdings]
        assert contributions == pytest.approx(parts, abs=apart * risk.volatility)
        assert sum(contributions) == pytest.approx(risk.volatility)
        assert risk.volatility < risk.value_at_risk < risk.expected_shortfall


def test_a_breach_is_a_loss_beyond_the_forecast_of_the_row_before():
    quoted = prices()
    quoted[280:] *= 0.9
    risks = run(quoted).risks
    assert (risks[0].realised, risks[0].breach) == (None, False)
    earned = np.diff(np.log(quoted), axis=0)[252:, [0, 1, 3]] @ list(WEIGHTS.values())
    assert [risk.realised for risk in risks[1:]] == pytest.approx(earned)
    limits = np.array([risk.value_at_risk for risk in risks[:-1]])
    assert [risk.breach for risk in risks[1:]] == list(earned < -limits)
    assert risks[279 - 251].breach


@pytest.mark.parametrize(("freedom", "confidence"), [(None, 0.99), (3, (0.99, 0.95))])
def test_breaches_come_at_the_chosen_rate_whatever_the_tails(freedom, confidence):
    last = run(prices(4000, freedom=freedom), confidence=confidence, hop=126).risks[-1]
    for forecast in last.forecasts:
        test = forecast.backtest
        assert stats.binomtest(test.breaches, test.tests, 1 - forecast.confidence).pvalue > 0.01


def test_a_split_does_not_fatten_the_tail():
    quoted = prices()
    clean = run(quoted).risks[-1].expected_shortfall
    quoted[270:, 0] /= 2
    assert run(quoted).risks[-1].expected_shortfall == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize("weight", [0.5, -0.5])
def test_a_holding_without_data_is_named_and_adds_risk(weight):
    known, risk = (run(prices(), each).risks[-1] for each in (WEIGHTS, WEIGHTS | {"new": weight}))
    assert (known.missing, risk.missing) == ((), ("new",))
    assert risk.volatility - known.volatility == pytest.approx(0.005, rel=0.3)
    assert sum(each.contribution for each in risk.holdings) == pytest.approx(risk.volatility)


def test_a_holding_is_missing_before_its_listing_and_after_its_delisting():
    quoted = prices(700)
    quoted[:300, 0] = quoted[400:, 1] = np.nan
    risks = run(quoted).risks
    assert [risks[row - 251].missing for row in (260, 390, 699)] == [("x1",), (), ("x2",)]


def test_a_portfolio_of_nothing_known_is_reported_once():
    output = run(prices(), {"ours": WEIGHTS, "theirs": {"AAPL": 1}})
    (event,) = [event for event in output.events if event.type == "portfolio_unknown"]
    assert event.name == "theirs"
    assert "'AAPL'" in event.detail
    assert {risk.portfolio for risk in output.risks} == {"ours"}


def test_weights_can_change_on_a_running_stream():
    monitor = Monitor(Settings(preset="returns", portfolio={"old": WEIGHTS}))
    monitor.update_many(prices()[:-5])
    doubled = {name: 2 * weight for name, weight in WEIGHTS.items()}
    settings = dataclasses.replace(monitor.settings, portfolio={"old": doubled, "new": WEIGHTS})
    later = Monitor.from_bytes(monitor.to_bytes(), settings)
    new, old = later.update_many(prices()[-5:]).risks[-2:]
    assert old.volatility == pytest.approx(2 * new.volatility)
    assert new.volatility == run(prices()).risks[-1].volatility


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"portfolio": {"A": "lots"}}, "weight of 'A' in 'portfolio' must be a number, not 'lots'"),
        ({"portfolio": {"mine": {"A": float("nan")}}}, "weight of 'A' in 'mine'"),
        ({"portfolio": {"A": 0}}, "holds nothing"),
        ({"portfolio": [0.5, 0.5]}, "weights by name"),
        ({"portfolio": WEIGHTS, "preset": "sensors"}, "add --preset returns"),
        ({"volatility": "auto", "preset": "sensors"}, "add --preset returns"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(SettingsError, match=message):
        Settings(**{"preset": "returns"} | changes)
