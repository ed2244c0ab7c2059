"""Streams whose truth is known: clean ones, and ones with planted outliers."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import ortho_group

from benchmarks.tables import markdown_table
from stream_tme import Settings
from stream_tme_connectors.evaluation.tracks import WithoutShapes

TAILS = {"Gaussian": np.inf, "t3": 3, "Cauchy": 1}


def elliptical(rng: np.random.Generator, n: int, shape: np.ndarray, freedom: float) -> np.ndarray:
    rows = rng.standard_normal((n, len(shape))) @ np.linalg.cholesky(shape).T
    if freedom == np.inf:
        return rows
    return rows / np.sqrt(rng.chisquare(freedom, (n, 1)) / freedom)


def banded(p: int) -> np.ndarray:
    return toeplitz(0.7 ** np.arange(p))


def flags(rows: np.ndarray, window: int, rate: float) -> np.ndarray:
    output = WithoutShapes(Settings(window=window, false_alarm_rate=rate)).update_many(rows)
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


def calibration_table() -> str:
    def cell(p: int, freedom: float) -> str:
        return "{:.2%}, {:.2%}".format(*false_alarms(p, 200, freedom))

    rows = [[p, *(cell(p, each) for each in TAILS.values())] for p in (8, 50, 200, 400)]
    return markdown_table(["p", *TAILS], rows)


def diffuse_table() -> str:
    rows = [
        [f"{rate:.1%}", *map("{:.2%}".format, diffuse_outliers(rate))] for rate in (0.01, 0.001)
    ]
    return markdown_table(["rate asked for", "outliers flagged", "other rows flagged"], rows)
