"""Streams whose truth is known: clean ones, and ones with planted outliers."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import ortho_group

from stream_tme import Monitor, Settings

TAILS = {"Gaussian": np.inf, "t3": 3, "Cauchy": 1}


def elliptical(rng: np.random.Generator, n: int, shape: np.ndarray, freedom: float) -> np.ndarray:
    rows = rng.standard_normal((n, len(shape))) @ np.linalg.cholesky(shape).T
    if freedom == np.inf:
        return rows
    return rows / np.sqrt(rng.chisquare(freedom, (n, 1)) / freedom)


def banded(p: int) -> np.ndarray:
    return toeplitz(0.7 ** np.arange(p))


def flags(rows: np.ndarray, window: int, rate: float) -> np.ndarray:
    output = Monitor(Settings(window=window, false_alarm_rate=rate)).update_many(rows)
    return np.array([verdict.outlier for verdict in output.verdicts[window:]])


def false_alarms(p: int, window: int, freedom: float, seed: int = 0) -> tuple[float, float]:
    """The share flagged when 1% is asked for: in the first 20 windows, and in 20 after the 50th."""
    rows = elliptical(np.random.default_rng([p, seed]), 71 * window, banded(p), freedom)
    flagged = flags(rows, window, 0.01)
    return float(flagged[: 20 * window].mean()), float(flagged[50 * window :].mean())


def diffuse_outliers(rate: float, seed: int = 0) -> tuple[float, float]:
    """The shares flagged of the 5% that are outliers and of the rest: Cauchy, p 100, window 500."""
    rng = np.random.default_rng(seed)
    p, window, n = 100, 500, 10_500
    rotation = ortho_group.rvs(p, random_state=rng)
    spectrum = rng.uniform(1, 5, p)
    other = rotation * (spectrum / spectrum.mean()) @ rotation.T
    planted = rng.random(n) < 0.05
    rows = np.where(
        planted[:, None], elliptical(rng, n, other, 1), elliptical(rng, n, banded(p), 1)
    )
    flagged, planted = flags(rows, window, rate), planted[window:]
    return float(flagged[planted].mean()), float(flagged[~planted].mean())


def spikes_in_slow_variables(seed: int = 0) -> tuple[float, float]:
    """The shares flagged of spikes of six deviations and of the rest: AR(0.9), p 10, window 500."""
    rng = np.random.default_rng(seed)
    p, window, n = 10, 500, 20_500
    rows = lfilter([1], [1, -0.9], elliptical(rng, n, banded(p), np.inf), axis=0)
    planted = np.arange(n) % 100 == 99
    count = planted.sum()
    rows[planted, rng.integers(p, size=count)] += rng.choice([-6, 6], count) * rows.std()
    flagged, planted = flags(rows, window, 0.001), planted[window:]
    return float(flagged[planted].mean()), float(flagged[~planted].mean())


def switching_modes(rng: np.random.Generator, n: int) -> np.ndarray:
    """Twelve correlated variables, in one of three modes for 500 to 1,500 rows at a time."""
    modes = np.cumsum(rng.integers(1, 3, n // 500 + 1)) % 3
    means = rng.normal(0, 4, (3, 12))[np.repeat(modes, rng.integers(500, 1501, len(modes)))]
    return means[:n] + elliptical(rng, n, toeplitz(0.9 ** np.arange(12)), np.inf)


def wandering(rng: np.random.Generator, n: int) -> np.ndarray:
    """Twelve correlated variables with autocorrelation 0.999 and a deviation of 1."""
    steps = elliptical(rng, n, toeplitz(0.9 ** np.arange(12)), np.inf)
    return lfilter([(1 - 0.999**2) ** 0.5], [1, -0.999], steps, axis=0)


RESTLESS = {
    "Twelve variables that switch among three modes, after row 8,000": switching_modes,
    "Twelve that wander (autocorrelation 0.999), after row 8,000": wandering,
}


def restless(draw, seed: int) -> tuple[float, float]:
    """With no settings: the share flagged after row 8,000, and the rows until a fault is flagged.

    In the fault one variable leaves its neighbours by two of its deviations within a mode.
    """
    rows = draw(np.random.default_rng(seed), 20_100)
    rows[20_000:, 5] += 2
    flagged = np.array([verdict.outlier for verdict in Monitor().update_many(rows).verdicts])
    delay = flagged[20_000:].argmax() if flagged[20_000:].any() else np.inf
    return float(flagged[8000:20_000].mean()), float(delay)
