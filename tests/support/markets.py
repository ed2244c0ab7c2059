"""Simulated markets whose true covariance is known."""

import numpy as np
from scipy.linalg import toeplitz

from stream_tme import Monitor, Settings


def papers_shape(p):
    return toeplitz(0.7 ** np.arange(p))


def market(p, edge=0.0):
    """One factor holds 40% of each variance. What it leaves of the first two variables has a
    correlation of `edge`, and of every other pair after them, 0.4."""
    remainder = np.eye(p)
    remainder[0, 1] = remainder[1, 0] = edge
    for first in range(2, p - 1, 4):
        remainder[first, first + 1] = remainder[first + 1, first] = 0.4
    return 0.4 + 0.6 * remainder


def rows_of(shape, count, seed, freedom=None):
    """Gaussian, or Student's with so many degrees of freedom. `seed` may be a generator."""
    random = np.random.default_rng(seed)
    rows = random.standard_normal((count, len(shape))) @ np.linalg.cholesky(shape).T
    return rows / np.sqrt(random.chisquare(freedom, (count, 1)) / freedom) if freedom else rows


def hedge_that_breaks(day, days, seed, p=8):
    """The correlation of the first two variables falls from 0.95 to 0.5 in the row `day`."""
    random, (before, after) = np.random.default_rng(seed), np.tile(market(p), (2, 1, 1))
    before[0, 1] = before[1, 0] = 0.95
    after[0, 1] = after[1, 0] = 0.5
    return np.vstack([rows_of(before, day, random), rows_of(after, days - day, random)])


def prices_of(rows):
    """Prices from 100 on, whose log returns are the rows as percentages."""
    return 100 * np.exp(np.cumsum(np.vstack([0 * rows[0], rows]) / 100, axis=0))


def edge_events(output):
    return [event for event in output.events if event.type.startswith("edges_")]


def run_returns(prices, portfolio=None, times=None, **changes):
    """The output of `--preset returns`, with a short window unless another is given."""
    settings = Settings(preset="returns", portfolio=portfolio, **{"window": 100} | changes)
    return Monitor(settings).update_many(prices, times=times)


def days(count):
    return np.datetime64("2020-01-01") + np.arange(count)
