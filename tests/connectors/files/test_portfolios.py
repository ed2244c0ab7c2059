import pytest

from stream_tme.messages import Event, Forecast, Output, Risk
from stream_tme.risk.backtest import Backtest
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.summary.portfolios import Portfolios


def risk(seq, realised):
    return Risk(
        key="default",
        seq=seq,
        time=None,
        portfolio="book",
        model=0,
        volatility=0.01,
        confidence=0.99,
        value_at_risk=0.02 + seq / 100,
        expected_shortfall=0.09,
        realised=realised,
        breach=realised == -0.5,
        holdings=(),
        missing=("XYZ",),
        forecasts=(
            Forecast(
                1, 0.99, 0.02 + seq / 100, 0.09, backtest=Backtest(seq, min(seq, 1)).summary(0.99)
            ),
        ),
    )


def unknown(name):
    return Event("other", 0, None, "portfolio_unknown", name=name, detail="it holds XYZ")


def test_the_last_forecast_and_the_breaches_are_reported():
    portfolios = Portfolios()
    portfolios.add(Output(risks=[risk(0, None), risk(1, -0.5), risk(2, 0.01)]))
    assert portfolios.lines() == [
        "Risk:      book: the last 99% value-at-risk is 0.04; breached in 1 of 2 rows; green zone",
        "Risk:      book: no data for XYZ",
    ]


def test_only_a_portfolio_that_no_stream_prices_is_an_error():
    portfolios = Portfolios()
    portfolios.add(Output(risks=[risk(0, None)], events=[unknown("book")]))
    portfolios.check()
    portfolios.add(Output(events=[unknown("typo")]))
    with pytest.raises(UserError, match="'typo' names no known variable: it holds XYZ"):
        portfolios.check()
