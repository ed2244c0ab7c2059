"""Simulated sensors, and short ways to ask what a monitor made of them."""

import numpy as np
from scipy.linalg import toeplitz

from stream_tme import Monitor, Settings

WINDOW = 300


def readings(n, p=8, *, seed=0, freedom=np.inf, link=0.7):
    """Elliptical rows with unit scale, in which variables i and j correlate as link^|i − j|."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n, p)) @ np.linalg.cholesky(toeplitz(link ** np.arange(p))).T
    if freedom == np.inf:
        return rows
    return rows / np.sqrt(rng.chisquare(freedom, (n, 1)) / freedom)


def watched(rows, **settings):
    return Monitor(Settings(**{"window": WINDOW} | settings)).update_many(rows)


def flags(output):
    return np.array([verdict.outlier for verdict in output.verdicts])


def events(output, *kinds):
    return [event for event in output.events if event.type in kinds]
