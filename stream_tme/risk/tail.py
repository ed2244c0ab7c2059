"""Value-at-risk and expected shortfall of standardised returns: filtered historical simulation."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.risk import tuning


def tail_risk(returns: Floats, confidence: float, rows: int = 1) -> tuple[float, float]:
    """The loss that the next return exceeds with chance 1 − confidence, and the mean such loss.

    A calm year holds too few losses to tell, so the figures start from Student's t. Over several
    rows they are at least a Gaussian's, which a sum tends to, and whose mild quantiles are wider.

    >>> returns = np.random.default_rng(0).normal(size=100_000)
    >>> [round(loss, 1) for loss in tail_risk(returns, 0.99)]
    [2.3, 2.7]
    """
    figures = _student(confidence)
    if (n := len(returns)) >= 2:
        # Milder losses are commoner, so fewer rows tell as much of them.
        prior = tuning.TAIL_PRIOR * min(0.01 / (1 - confidence), 1)
        figures = figures + n / (n + prior) * (_observed(returns, confidence) - figures)
    quantile, shortfall = np.maximum(figures, _gaussian(confidence) if rows > 1 else 0).tolist()
    return quantile, shortfall


def _observed(returns: Floats, confidence: float) -> Floats:
    """Of n returns, the next falls below the k-th worst with chance k / (n + 1).

    Beyond the worst, the tail is taken to be exponential, falling as the worst tenth does.
    """
    n = len(returns)
    worst = -np.sort(returns)[: n // 10 + 2]
    decay = worst[:-1].mean() - worst[-1]
    if (rank := (1 - confidence) * (n + 1)) <= 1:
        quantile, excess = worst[0] - decay * math.log(rank), decay
    else:
        quantile = np.interp(rank - 1, np.arange(len(worst)), worst)
        excess = (np.maximum(worst - quantile, 0).sum() + decay) / rank
    return np.array([quantile, quantile + excess])


def _gaussian(confidence: float) -> tuple[float, float]:
    quantile = NormalDist().inv_cdf(confidence)
    return quantile, NormalDist().pdf(quantile) / (1 - confidence)


@cache
def _student(confidence: float) -> Floats:
    """With 4 degrees of freedom, the usual stand-in for daily returns, and unit variance."""
    from scipy.special import stdtrit

    quantile = stdtrit(4, confidence)
    density = 3 / 8 * (1 + quantile**2 / 4) ** -2.5
    shortfall = density * (4 + quantile**2) / (3 * (1 - confidence))
    return np.array([quantile, shortfall]) / math.sqrt(2)
