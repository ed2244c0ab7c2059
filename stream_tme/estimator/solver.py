"""From rows to a fit: choosing alpha, running the descent, and knowing when to stop."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import blas, eigvalsh

from stream_tme._arrays import Floats
from stream_tme.estimator.descent import Step, descend
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.existence import (
    Crowd,
    NoSolutionError,
    densest_crowd,
    unavoidable_crowd,
)
from stream_tme.estimator.fit import Fit, Whitening

Alpha = float | Literal["auto", "guaranteed"]

STREAM_TOL = 1e-4
"""The last step is taken after the residual is measured, so shapes come out ten times closer."""
MAX_ITER = 500

_SAFETY = 1.1


def fit_window(
    rows: Floats, alpha: Alpha, distances: Floats | None = None, tol: float = STREAM_TOL
) -> Fit:
    """`tyler` for a stream: no checks and no copy, so `rows` must outlive the fit unchanged.

    `distances` guesses `Fit.distances`, with NaN where there is no guess.
    """
    directions = Directions.of(rows)
    weights = None
    if distances is not None:
        with np.errstate(all="ignore"):
            weights = directions.given_squares / distances[directions.used]
    return solve(directions, alpha, weights, tol, MAX_ITER)


def solve(
    directions: Directions, alpha: Alpha, weights: Floats | None, tol: float, max_iter: int
) -> Fit:
    n, p = directions.rows.shape
    if n == 0:
        raise NoSolutionError("every row is at the origin, so there is no shape to estimate")
    weights = _usable(weights, n)
    crowd = unavoidable_crowd(n, p)
    if alpha == "guaranteed":
        alpha = guaranteed_alpha(directions)
    chosen = _safe_alpha(crowd) if alpha == "auto" else alpha
    refusal = None
    spent = 0
    while True:
        if not crowd.forbids(chosen):
            fit, crowd = _attempt(directions, chosen, weights, tol, max_iter, crowd)
            if fit is not None and not crowd.forbids(chosen):
                if refusal:
                    raise NoSolutionError(f"{refusal}; alpha={chosen:g} would work", chosen)
                return replace(fit, iterations=fit.iterations + spent) if spent else fit
            spent += fit.iterations if fit else 0
        if alpha != "auto" and refusal is None:
            cause = crowd if crowd.forbids(chosen) else "the rows are too nearly in a subspace"
            refusal = f"there is no solution at alpha={alpha:g}: {cause}"
        chosen = _safe_alpha(crowd) if crowd.forbids(chosen) else 1.5 * (1 + chosen) - 1
        weights = np.ones(n)


def guaranteed_alpha(directions: Directions) -> float:
    """Lemma 1's bound for the ratio R = 1/2: (3 + 1/R) C − 1, with C = (p / n) ‖UᵀU‖."""
    n, p = directions.rows.shape
    product = blas.dsyrk(1.0, directions.weighted(1.0).T, trans=n < p, lower=1)
    last = len(product) - 1
    norm = eigvalsh(product, subset_by_index=(last, last), overwrite_a=True, check_finite=False)[0]
    return float(5 * p / n * norm)


def _safe_alpha(crowd: Crowd) -> float:
    return float(f"{_SAFETY * (1 + crowd.bound) - 1:.3g}")


def _usable(weights: Floats | None, n: int) -> Floats:
    if weights is None:
        return np.ones(n)
    known = (weights > 1e-100) & (weights < 1e100)
    if known.all():
        return weights
    return np.where(known, weights, np.median(weights[known]) if known.any() else 1.0)


def _attempt(
    directions: Directions, alpha: float, weights: Floats, tol: float, max_iter: int, crowd: Crowd
) -> tuple[Fit | None, Crowd]:
    n, p = directions.rows.shape
    share = p / (n * (1 + alpha))
    gram = share > 1e-4 and (n < p or (n < 1.4 * p and alpha >= 0.1))
    step: Step | None = None
    first = 0.0
    checkpoint = 16
    for step in descend(directions, alpha, np.log(share * weights), tol, gram=gram):
        first = first or step.residual
        converged = step.residual <= tol and step.stride <= 10 * tol
        if converged or step.count >= max_iter:
            break
        if step.count >= checkpoint:
            checkpoint *= 2
            crowd = densest_crowd(directions, step.proposed)
            if crowd.forbids(alpha):
                return None, crowd
    else:
        return None, densest_crowd(directions, step.proposed if step else weights)
    weights = np.exp(step.proposed) / share
    whitener = step.evaluation.whitener
    if alpha == 0:
        factor = n / weights.sum()
        weights, whitener = weights * factor, whitener / np.sqrt(factor)
    ratio = (step.residual / first) ** (1 / (step.count - 1)) if step.count > 1 and first else 0.0
    whitening = Whitening(whitener, np.exp(step.evaluated) if gram else None)
    spread = directions.spread(weights)
    return Fit(
        spread, alpha, step.count, step.residual, converged, ratio, directions, whitening
    ), crowd
