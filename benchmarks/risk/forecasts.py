"""Walk-forward forecasts of risk, beside those of the peers."""

from dataclasses import dataclass
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from skfolio.datasets import load_factors_dataset, load_sp500_dataset
from skfolio.moments import RegimeAdjustedEWCovariance
from skfolio.utils.stats import cov_nearest
from sklearn.covariance import ledoit_wolf

from benchmarks.risk.portfolios import HOLD, least_variance_weights, without_splits
from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings, read_shapes
from stream_tme.risk import tuning
from stream_tme.risk.backtest import Backtest

WINDOW, QUARTER = 252, 63
GAUSSIAN_99 = 2.3263
MAIN_MEASURES = ("QLIKE", "breaches, %", "minimum variance: realised / forecast")
CHANGES = {
    "OWN_HALF_LIFE": (20, 80),
    "LONG_HALF_LIFE": (125, 500),
    "COMMON_HALF_LIFE": (5, 20),
    "PERSISTENCE": (0.25, 0.75),
    "CLIP": (3, 6),
    "OPTIMISM": (1.2, np.inf),
    "TAIL_PRIOR": (0, 500),
    "LEVERAGE": (0,),
    "NEW_REGIME": (np.inf,),
    "SAY_OF_THE_SHAPE": (0, 1),
}


@dataclass
class Forecasts:
    """For each day after the first window, made the evening before."""

    variances: np.ndarray
    """Of the equal-weight portfolio."""
    limits: np.ndarray
    """Its 99% value-at-risk."""
    covariances: list[np.ndarray]
    """On every 21st day."""


@cache
def price_sets(data):
    return {
        "452 stocks": pd.read_csv(data / "equities/sp452_prices.csv.gz"),
        "20 stocks": load_sp500_dataset(),
        "5 factor funds": load_factors_dataset(),
    }


def returns_of(prices):
    return without_splits(np.diff(np.log(prices.to_numpy()), axis=0))


def ours(prices, **changes):
    equal = dict.fromkeys(prices, 1 / prices.shape[1])
    output = Monitor(Settings(preset="returns", portfolio=equal, **changes)).update_many(prices)
    assert not any(risk.missing for risk in output.risks)
    order = {name: place for place, name in enumerate(prices)}
    covariances = []
    for shape in read_shapes(output.shapes):
        places = np.argsort([order[name] for name in shape.names])
        covariances.append(shape.covariance[np.ix_(places, places)])
    risks = np.array([(risk.volatility**2, risk.value_at_risk) for risk in output.risks[:-1]])
    return Forecasts(*risks.T, covariances)


def regime_adjusted(returns):
    model = RegimeAdjustedEWCovariance(nearest=False).fit(returns[:WINDOW])
    for day, row in enumerate(returns[WINDOW:]):
        # Its default repair is slow, and matters only on the days when the matrix is inverted.
        yield model.covariance_ if day % HOLD else cov_nearest(model.covariance_)
        model.partial_fit(row[None])


def riskmetrics(returns, decay=0.94):
    covariance = returns[:WINDOW].T @ returns[:WINDOW] / WINDOW
    for day, row in enumerate(returns):
        if day >= WINDOW:
            yield covariance
        covariance = decay * covariance + (1 - decay) * np.outer(row, row)


def rolling(estimator):
    return lambda returns: (estimator(returns[d - WINDOW : d]) for d in range(WINDOW, len(returns)))


def quadratic_inverse_shrinkage(returns):
    """Ledoit and Wolf's nonlinear shrinkage, from "Quadratic shrinkage for large covariance
    matrices" (2022). Directions that the rows do not span share one eigenvalue."""
    n, p = len(returns) - 1, returns.shape[1]
    _, singular, vectors = np.linalg.svd(returns - returns.mean(axis=0), full_matrices=False)
    values, vectors = singular[: min(n, p)] ** 2 / n, vectors[: min(n, p)]
    ratio, inverse = p / n, 1 / values
    width = min(ratio**2, ratio**-2) ** 0.35 / p**0.35
    gaps = inverse[:, None] - inverse
    kernel = inverse[:, None] / (gaps**2 + (width * inverse[:, None]) ** 2)
    score = (kernel * gaps).mean(axis=0)
    amplitude = score**2 + (kernel * width * inverse[:, None]).mean(axis=0) ** 2
    if p <= n:
        rest = 0.0
        shrunk = values / (
            (1 - ratio) ** 2 + 2 * ratio * (1 - ratio) * score + ratio**2 * amplitude
        )
    else:
        rest, shrunk = 1 / ((ratio - 1) * inverse.mean()), values / amplitude
    covariance = vectors.T * (shrunk - rest) @ vectors + rest * np.eye(p)
    return covariance * (values.sum() / covariance.trace())


PEERS = {
    "skfolio, regime-adjusted": regime_adjusted,
    "RiskMetrics, 0.94": riskmetrics,
    "Ledoit-Wolf": rolling(lambda returns: ledoit_wolf(returns)[0]),
    "nonlinear shrinkage": rolling(quadratic_inverse_shrinkage),
}


def of_peer(peer, prices):
    variances, covariances = [], []
    for day, covariance in enumerate(peer(returns_of(prices))):
        variances.append(covariance.mean())
        if day % HOLD == 0:
            covariances.append(covariance.copy())
    return Forecasts(np.array(variances), GAUSSIAN_99 * np.sqrt(variances), covariances)


def level_errors(earned, variances):
    """QLIKE, and each quarter's realised over forecast volatility."""
    squares = earned**2 / variances
    quarters = squares[: len(squares) // QUARTER * QUARTER].reshape(-1, QUARTER)
    return np.mean(np.log(variances) + squares), np.sqrt(quarters.mean(axis=1))


def least_variance(returns, covariances):
    """Its annual volatility in percent, and that over the mean forecast."""
    earned, forecasts = [], []
    for covariance, start in zip(
        covariances, range(0, len(returns) - HOLD + 1, HOLD), strict=False
    ):
        if np.linalg.eigvalsh(covariance)[0] <= 0:
            return "singular", "singular"
        weights = least_variance_weights(covariance)
        earned.append(returns[start : start + HOLD] @ weights)
        forecasts.append(np.sqrt(weights @ covariance @ weights))
    return f"{np.std(earned) * 252**0.5 * 100:.2f}", f"{np.std(earned) / np.mean(forecasts):.2f}"


def measures(forecasts, prices):
    """Bias is realised over forecast volatility in a quarter.

    "Held a month" keeps each matrix for `HOLD` days, as a reader of shapes alone would.
    """
    returns = returns_of(prices)[WINDOW:]
    earned, backtest = returns.mean(axis=1), Backtest()
    for breach in (earned < -forecasts.limits).tolist():
        backtest.add(breach)
    qlike, biases = level_errors(earned, forecasts.variances)
    held = np.repeat([each.mean() for each in forecasts.covariances], HOLD)[: len(earned)]
    held_qlike, held_biases = level_errors(earned, held)
    volatility, ratio = least_variance(returns, forecasts.covariances)
    return {
        "QLIKE": f"{qlike:.3f}",
        "bias, mean distance from 1": f"{np.abs(biases - 1).mean():.3f}",
        "bias, worst quarter": f"{biases.max():.2f}",
        "breaches, %": f"{100 * backtest.breaches / backtest.rows:.2f}",
        "Kupiec p": f"{backtest.kupiec(0.99):.3f}",
        "Christoffersen p": f"{backtest.christoffersen():.3f}",
        "minimum variance: volatility, %": volatility,
        "minimum variance: realised / forecast": ratio,
        "held a month: QLIKE": f"{held_qlike:.3f}",
        "held a month: bias": f"{np.abs(held_biases - 1).mean():.3f}",
    }


@cache
def compared(data):
    """The measures of each method in each market. Rolling peers see the last `WINDOW` days."""
    markets = {}
    for title, prices in price_sets(data).items():
        runs = {"stream-tme": ours(prices), "`flat`": ours(prices, volatility="flat")}
        runs |= {name: of_peer(peer, prices) for name, peer in PEERS.items()}
        markets[title] = {name: measures(run, prices) for name, run in runs.items()}
    return markets


def forecast_table(data, shown=None):
    """The measures `shown`, or all of them."""
    rows = []
    for title, methods in compared(data).items():
        for place, name in enumerate(shown or methods["stream-tme"]):
            rows.append(["" if place else title, name, *(each[name] for each in methods.values())])
    return markdown_table(["market", "measure", *methods], rows)


def sensitivity_table(data):
    shown = ["QLIKE", "bias, mean distance from 1", "breaches, %"]
    shown += ["minimum variance: volatility, %", "minimum variance: realised / forecast"]

    def row(label):
        found = [measures(ours(prices), prices) for prices in price_sets(data).values()]
        return [label, *(" / ".join(each[name] for each in found) for name in shown)]

    rows = [row("the defaults")]
    for name, values in CHANGES.items():
        for value in values:
            label = f"`{name}` {value:g} for {getattr(tuning, name):g}"
            with patch.object(tuning, name, value):
                rows.append(row(label))
    return markdown_table(["452 stocks / 20 stocks / 5 funds", *shown], rows)
