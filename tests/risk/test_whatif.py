import numpy as np
import pytest

from stream_tme import Monitor, Settings
from tests.support.markets import prices_of, rows_of

NAMES = ["INDEX", "FUND", "BANK", "GOLD"]
BETAS = np.array([1, 1, 1.5, 0])
TRUTH = np.outer(BETAS, BETAS) + np.diag([0.01, 0.04, 0.5, 1])
BOOK = {"FUND": 100, "BANK": 40, "GOLD": -30}


def watching(returns, **changes):
    monitor = Monitor(Settings(preset="returns", **changes))
    return monitor, monitor.update_many(prices_of(returns), NAMES)


@pytest.fixture(scope="module")
def monitor():
    return watching(rows_of(TRUTH, 273, seed=0))[0]


@pytest.mark.parametrize("volatility", ["auto", "flat"])
def test_it_gives_what_the_message_would_and_changes_nothing(volatility):
    returns = rows_of(TRUTH, 270, seed=0)
    returns[260:] *= 5
    monitor, output = watching(returns, portfolio=BOOK, volatility=volatility)
    before, last = monitor.to_bytes(), output.risks[-1]
    for answer in (monitor.risk(BOOK), monitor.risk("portfolio")):
        assert (answer.seq, answer.value_at_risk) == (last.seq, last.value_at_risk)
        assert sum(each.contribution for each in answer.holdings) == pytest.approx(last.volatility)
    assert monitor.to_bytes() == before


def test_it_uses_todays_volatilities_and_not_the_last_shapes():
    returns = rows_of(TRUTH, 270, seed=0)
    returns[255:] *= 5
    monitor, output = watching(returns)
    assert output.shapes[-1].scale[0] == pytest.approx(0.01, rel=0.2)
    assert monitor.risk({"INDEX": 1}).volatility == pytest.approx(0.05, rel=0.3)


def test_marginal_risk_is_what_one_more_unit_adds(monitor):
    answer = monitor.risk(BOOK)
    for each in answer.holdings:
        added = monitor.risk(BOOK | {each.name: each.weight + 1}).volatility - answer.volatility
        assert each.marginal == pytest.approx(added, abs=0.001)
        assert each.marginal * each.weight == pytest.approx(each.contribution)


def test_the_best_hedge_leaves_less_risk_than_other_trades(monitor):
    answer = monitor.risk(BOOK)
    best = answer.hedges[0]
    assert (best.name, best.hedge) == ("INDEX", pytest.approx(-160, rel=0.15))
    for each in (best, *answer.holdings):
        trades = [each.hedge + step for step in (-60, 0, 60)]
        less, hedged, more = (monitor.risk(BOOK | {each.name: each.weight + x}) for x in trades)
        assert each.hedged_volatility == hedged.volatility < min(less.volatility, more.volatility)


def test_in_a_stress_the_others_move_by_their_betas(monitor):
    stress = monitor.risk(BOOK, {"INDEX": -0.2, "GOLD": 0.1}).stress
    moves = {"INDEX": -0.2, "FUND": -0.2, "BANK": 0.8**1.5 - 1, "GOLD": 0.1}
    assert stress.moves == pytest.approx(moves, abs=0.025)
    assert stress.profit == pytest.approx(sum(BOOK[name] * stress.moves[name] for name in BOOK))


def test_shares_are_valued_at_the_last_price(monitor):
    [holding] = monitor.risk([{"name": "BANK", "shares": 10}]).holdings
    assert holding.weight == pytest.approx(10 * prices_of(rows_of(TRUTH, 273, seed=0))[-1, 2])


@pytest.mark.parametrize(
    ("weights", "shocks", "message"),
    [
        ({"IBM": 1}, None, "names no known variable: it holds 'IBM'"),
        ({"BANK": "much"}, None, "must be a number"),
        ({"a": BOOK, "b": BOOK}, None, "one book at a time"),
        ("mine", None, "no book named 'mine'"),
        (BOOK, {"INDX": -0.1}, "did you mean 'INDEX'"),
        (BOOK, {"INDEX": -20}, "a price stays above zero"),
        (BOOK, {"INDEX": np.nan}, "must be a number"),
    ],
)
def test_a_bad_question_is_named(monitor, weights, shocks, message):
    with pytest.raises(ValueError, match=message):
        monitor.risk(weights, shocks)


@pytest.mark.parametrize(("preset", "why"), [("returns", "warming up"), ("sensors", "--preset")])
def test_a_stream_that_cannot_answer_says_why(preset, why):
    with pytest.raises(ValueError, match=why):
        Monitor(Settings(preset=preset)).risk(BOOK)
