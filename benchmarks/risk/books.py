"""The value-at-risk of a desk's books, beside filtered historical simulation."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.risk.forecasts import price_sets
from benchmarks.risk.portfolios import without_splits
from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings
from stream_tme.risk.backtest import Backtest
from tests.support.markets import hedge_that_breaks, prices_of

LEVEL, DECAY, TAIL_ROWS = 0.99, 0.94, 1000
FIRST_DAY = 255
HORIZON = 10
DRAWS, DRAWN_BOOKS = 40, 12


def given(data, name):
    prices, books = (
        pd.read_csv(data / "equities" / file, index_col=0)
        for file in (f"{name}.csv.gz", f"{name}_books.csv")
    )
    return prices, books


def drawn(prices):
    """In turn: one asset, a long basket, a long-short basket, and an asset against its closest."""
    returns = without_splits(np.log(prices).diff().fillna(0).to_numpy())
    correlation = np.corrcoef(returns.T) - np.eye(p := prices.shape[1])
    random, books = np.random.default_rng(1), np.zeros((DRAWN_BOOKS, p))
    for number, book in enumerate(books):
        first, *_ = basket = random.permutation(p)[:8]
        match number % 4:
            case 0:
                book[first] = 1
            case 1:
                book[basket] = random.random(len(basket))
            case 2:
                book[basket] = random.normal(size=len(basket))
            case 3:
                book[[first, correlation[first].argmax()]] = 1, -1
    adjusted = pd.DataFrame(np.exp(returns.cumsum(axis=0)), columns=prices.columns)
    return adjusted, pd.DataFrame(books.T, prices.columns).rename(columns=str)


def peer(earned):
    """Its volatility and value-at-risk for each day, from the days before."""
    volatility = (earned**2).ewm(alpha=1 - DECAY).mean().shift() ** 0.5
    scores = (earned / volatility).iloc[20:]
    return volatility, -volatility * scores.rolling(TAIL_ROWS, 1).quantile(1 - LEVEL).shift()


def quantile_loss(earned, limits):
    return np.mean((1 - LEVEL - (earned < -limits)) * (earned + limits))


def clusters(breaches):
    backtest = Backtest()
    for breach in breaches.tolist():
        backtest.add(breach)
    return backtest.christoffersen() < 0.05


def compared(prices, books):
    """A row for each book. stream-tme reads holidays too; the peer and the scores do not."""
    prices = prices.reset_index(drop=True)
    settings = Settings(
        preset="returns", portfolio=books, confidence=(LEVEL, 0.975), horizon=HORIZON
    )
    forecasts = Monitor(settings).update_many(prices).to_frames()["forecasts"]
    # The message with seq t follows the price in row t + 1, and forecasts the next.
    by_book = forecasts.set_index(forecasts.seq + 2).groupby(["portfolio", "horizon", "confidence"])
    returns = np.log(prices.ffill()).diff().fillna(0)
    rows = []
    for title, weights in books.items():
        earned = returns[returns.any(axis=1)][books.index] @ weights
        days = earned.index[FIRST_DAY - 1 :]
        ours, theirs = (
            by_book.get_group((title, 1, LEVEL)).value_at_risk[days],
            peer(earned)[1][days],
        )
        earned = earned[days]
        wider = by_book.get_group((title, 1, 0.975)).iloc[-1]
        longer = by_book.get_group((title, HORIZON, LEVEL)).iloc[-1]
        rows.append(
            {
                "ratio": quantile_loss(earned, ours) / quantile_loss(earned, theirs),
                "breaches": np.mean(earned < -ours),
                "peer's breaches": np.mean(earned < -theirs),
                "clusters": clusters(earned < -ours),
                "peer's clusters": clusters(earned < -theirs),
                "change": np.log(ours).diff().abs().mean(),
                "peer's change": np.log(theirs).diff().abs().mean(),
                "wider": wider.breaches / wider.tests,
                "shortfall": wider.shortfall_ratio,
                "longer": longer.breaches / longer.tests,
            }
        )
    return pd.DataFrame(rows)


def column(books):
    def both(name, form, how="mean"):
        ours, theirs = books[[name, f"peer's {name}"]].agg(how)
        return f"{ours:{form}} ({theirs:{form}})"

    return {
        "books": len(books),
        "quantile loss over the peer's: mean": f"{books.ratio.mean():.3f}",
        "the same, worst book": f"{books.ratio.max():.3f}",
        "breaches": both("breaches", ".2%"),
        "books whose breaches cluster": both("clusters", "d", "sum"),
        "daily change of the value-at-risk": both("change", ".1%"),
        "breaches at 97.5%": f"{books.wider.mean():.2%}",
        "their loss over the expected shortfall": f"{books.shortfall.mean():.2f}",
        f"breaches over {HORIZON} days": f"{books.longer.mean():.2%}",
    }


@cache
def broken_hedge(seed, day=500):
    """Forecast over truth after 20 days, breaches in 100 days, and the days until it is news."""
    returns = hedge_that_breaks(day, day + 100, seed)
    settings = Settings(preset="returns", portfolio={"x1": 1, "x2": -1})
    output = Monitor(settings).update_many(prices_of(returns))
    risks = {risk.seq: risk for risk in output.risks}
    earned = pd.Series(returns[:, 0] - returns[:, 1])
    volatility, limits = peer(earned)
    news = [event.seq + 1 - day for event in output.events if event.type == "hedge_broke"]
    return (
        100 * risks[day + 19].volatility,
        volatility[day + 20],
        sum(risks[seq].breach for seq in range(day, day + 100)),
        (earned < -limits)[day:].sum(),
        next((delay for delay in news if delay > 0), np.inf),
        sum(delay <= 0 for delay in news),
    )


def books_table(data):
    markets = {f"`{name}`": given(data, name) for name in ("multi_asset", "etf100")}
    markets |= {title: drawn(prices) for title, prices in price_sets(data).items()}
    columns = [column(compared(*market)) for market in markets.values()]
    rows = [[name, *(each[name] for each in columns)] for name in columns[0]]
    ours, theirs, breaches, peers, delays, false = np.transpose([*map(broken_hedge, range(DRAWS))])
    hedge = [
        ["forecast over the truth after 20 days: mean", f"{ours.mean():.2f} ({theirs.mean():.2f})"],
        ["the same, worst draw", f"{ours.min():.2f} ({theirs.min():.2f})"],
        ["breaches in the next 100 days", f"{breaches.mean():.1f} ({peers.mean():.1f})"],
        ["days until `hedge_broke`: median, worst", f"{np.median(delays):g}, {delays.max():g}"],
        ["`hedge_broke` before the break, in all draws", f"{false.sum():g}"],
    ]
    tables = (["", *markets], rows), ([f"a broken hedge, {DRAWS} draws", ""], hedge)
    return "\n\n".join(markdown_table(*table) for table in tables)
