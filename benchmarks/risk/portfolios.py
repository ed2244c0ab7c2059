"""Minimum-variance portfolios of S&P 500 stocks, held for the month after each fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf, oas

from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings, read_shapes

HOLD = 21
SPLIT = 0.35
"""Larger log returns are unadjusted splits. They are zeroed in the evaluation."""
HALF_LIFE = 63
STRONGEST = 1000


@dataclass(frozen=True)
class Case:
    stocks: int
    window: int
    draws: int
    frozen_days: int = 0

    def __str__(self):
        frozen = f", one frozen for {self.frozen_days} days" if self.frozen_days else ""
        return f"{self.stocks} stocks, {self.window} days{frozen}"


CASES = (
    Case(452, 252, 1),
    Case(60, 126, 10),
    Case(60, 126, 10, frozen_days=84),
    Case(60, 126, 10, frozen_days=189),
    Case(200, 504, 2),
    Case(200, 63, 2),
    Case(15, 252, 10),
)


def exponentially_weighted(returns):
    """Shrunk a tenth of the way to its diagonal, or it could not be inverted when p > n."""
    weights = 0.5 ** (np.arange(len(returns))[::-1] / HALF_LIFE)
    covariance = np.cov(returns.T, aweights=weights)
    variances = np.maximum(covariance.diagonal(), 1e-12)
    return 0.9 * covariance + 0.1 * np.diag(variances)


def without_splits(returns):
    return np.where(np.abs(returns) > SPLIT, 0, returns)


PEERS = {
    "Ledoit-Wolf": lambda returns: ledoit_wolf(returns)[0],
    "OAS": lambda returns: oas(returns)[0],
    "exponentially weighted": exponentially_weighted,
    "Ledoit-Wolf, splits removed": lambda returns: ledoit_wolf(without_splits(returns))[0],
}


def least_variance_weights(covariance):
    weights = np.linalg.solve(covariance, np.ones(len(covariance)))
    return weights / weights.sum()


def shapes_of(prices, window):
    monitor = Monitor(Settings(preset="returns", window=window, hop=HOLD))
    return list(read_shapes(monitor.update_many(prices.to_numpy(), list(prices)).shapes))


def volatilities(quoted, true, shapes, window):
    """Annual percent, ours first. Estimators see the quoted prices, and earn the true returns."""
    seen, earned = (np.log(prices).diff().iloc[1:] for prices in (quoted, true))
    months = []
    for shape in shapes:
        end = shape.seq + 1
        past, month = seen.iloc[end - window : end].to_numpy(), earned.iloc[end : end + HOLD]
        if len(month) == HOLD:
            ours = without_splits(month[shape.names]) @ least_variance_weights(shape.covariance)
            weights = [least_variance_weights(peer(past)) for peer in PEERS.values()]
            months.append([ours, *(without_splits(month) @ each for each in weights)])
    return np.hstack(months).std(axis=1) * np.sqrt(252) * 100


def draw(prices, case, random):
    """The quoted and the true prices of a random choice of stocks."""
    true = prices.iloc[:, np.sort(random.choice(prices.shape[1], case.stocks, replace=False))]
    quoted = true.copy()
    if case.frozen_days:
        start, stock = random.integers(case.window, 800), random.integers(case.stocks)
        quoted.iloc[start : start + case.frozen_days, stock] = quoted.iloc[start, stock]
    return quoted, true


def portfolio_table(data):
    prices = pd.read_csv(data / "equities/sp452_prices.csv.gz")
    rows = []
    for case in CASES:
        runs = []
        for seed in range(case.draws):
            quoted, true = draw(prices, case, np.random.default_rng(seed))
            runs.append(volatilities(quoted, true, shapes_of(quoted, case.window), case.window))
        ratios = np.array([ours / peer for ours, peer, *_ in runs])
        means = [f"{mean:.2f}" for mean in np.mean(runs, axis=0)]
        rows.append([str(case), case.draws, *means, f"{ratios.mean():.3f}", f"{ratios.max():.3f}"])
    header = ["case", "draws", "stream-tme", *PEERS, "ratio to Ledoit-Wolf", "worst ratio"]
    return markdown_table(header, rows)


def sparsity_table(data):
    """The shapes of all 452 stocks. By chance, 12% of edges would lie within one sector."""
    prices = pd.read_csv(data / "equities/sp452_prices.csv.gz")
    sectors = pd.read_csv(data / "equities/sp452_sectors.csv", index_col="ticker").sector.to_dict()
    pairs = len(sectors) * (len(sectors) - 1) / 2
    measures = {
        "least eigenvalue of the correlation matrix": lambda s: np.linalg.eigvalsh(s.correlation)[
            0
        ],
        "factors": lambda s: len(s.message.loadings),
        "threshold": lambda s: s.message.threshold,
        "size of the repair": lambda s: s.message.repair,
        "edges": lambda s: len(s.edges),
        "entries of the remainder that survive, %": lambda s: 100 * len(s.edges) / pairs,
        f"{STRONGEST:,} strongest edges within one sector, %": lambda s: (
            100 * np.mean([sectors[edge.a] == sectors[edge.b] for edge in s.edges[:STRONGEST]])
        ),
    }
    shapes = shapes_of(prices, 252)
    rows = []
    for name, measure in measures.items():
        values = [float(measure(shape)) for shape in shapes]
        rows.append([name, min(values), float(np.mean(values)), max(values)])
    return markdown_table([f"over {len(shapes)} fits", "least", "mean", "most"], rows)
