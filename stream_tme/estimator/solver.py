"""From rows to a fit: choosing alpha, running the descent, and knowing when to stop."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats
from stream_tme.estimator.descent import Descent, Step
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.existence import (
    NoSolutionError,
    Subspace,
    alpha_above,
    fullest_subspace,
    generic_subspace,
    guaranteed_alpha,
    least_auto_alpha,
)
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.forms import coupling_pays

Alpha = float | Literal["auto", "guaranteed"]

MAX_ITER = 500

# A full subspace is sought if a descent still moves this far at a checkpoint, or lasts this long.
_SUSPECT_STRIDE, _SUSPECT_STEPS = 0.2, 16


def fit_window(
    rows: Floats,
    alpha: Alpha,
    guess: Floats | None = None,
    tol: float | None = None,
    *,
    least_alpha: float = 0.0,
) -> Fit:
    """`tyler` for a stream: no checks and no copy, so `rows` must outlive the fit unchanged.

    `guess` is of `Fit.weights`, with NaN where there is none. By default the shape is within 1e-4.
    "auto" starts from `least_alpha`, which spares a stream finding the same subspace at every fit.
    """
    directions = Directions.of(rows)
    if tol is None:
        # Newton's steps overrate their error. Others can underrate it where one factor dominates.
        tol = 1e-4 if coupling_pays(*rows.shape) else 1e-5
    weights = None if guess is None else guess[directions.used]
    return solve(directions, alpha, weights, tol, MAX_ITER, least_alpha)


def solve(
    directions: Directions,
    alpha: Alpha,
    weights: Floats | None,
    tol: float,
    max_iter: int,
    least_alpha: float = 0.0,
) -> Fit:
    """Raises alpha until there is a solution, which is an error unless alpha is "auto"."""
    n, p = directions.rows.shape
    if n == 0:
        raise NoSolutionError("every row is at the origin, so there is no shape to estimate")
    search = _Search(directions, _usable(weights), tol, generic_subspace(n, p))
    floor = max(least_auto_alpha(n, p), least_alpha)
    if alpha == "auto":
        return search.least_solvable(floor, max_iter)
    if alpha == "guaranteed":
        alpha = guaranteed_alpha(directions)
    if fit := search.attempt(alpha, max_iter):
        return fit
    cause = (
        search.subspace
        if search.subspace.forbids(alpha)
        else "the rows lie too nearly in a subspace"
    )
    works = search.least_solvable(max(alpha, floor), MAX_ITER).alpha
    raise NoSolutionError(
        f"there is no solution at alpha={alpha:g}: {cause}; alpha={works:g} would work", works
    )


def _usable(weights: Floats | None) -> Floats | None:
    if weights is None:
        return None
    known = (weights > 1e-100) & (weights < 1e100)
    if known.all():
        return weights
    return np.where(known, weights, np.median(weights[known])) if known.any() else None


class _Search(Struct):
    """Attempts on one set of rows, and what they have found out about it."""

    directions: Directions
    guess: Floats | None
    tol: float
    subspace: Subspace
    spent: int = 0

    def least_solvable(self, alpha: float, max_iter: int) -> Fit:
        while not (fit := self.attempt(alpha, max_iter, safely=True)):
            alpha = alpha_above(
                self.subspace.bound if self.subspace.endangers(alpha) else 1.5 * alpha
            )
        return fit

    def attempt(self, alpha: float, max_iter: int, *, safely: bool = False) -> Fit | None:
        """None if there is no solution, or, `safely`, if a subspace is seen to be nearly full."""
        rules_out = partial(Subspace.endangers if safely else Subspace.forbids, alpha=alpha)
        if rules_out(self.subspace):
            return None
        descent = Descent(self.directions, alpha, self.guess, self.tol)
        step = self._last_step(descent, max_iter, rules_out)
        self.spent += descent.count
        if rules_out(self.subspace):
            return None
        if step and not descent.broke_down:
            return self._fit(alpha, step, descent)
        if self.guess is None:
            return None
        self.guess = None  # It may have been the start's fault.
        return self.attempt(alpha, max_iter, safely=safely)

    def _last_step(
        self, descent: Descent, max_iter: int, rules_out: Callable[[Subspace], bool]
    ) -> Step | None:
        step, checkpoint = None, 4
        for step in descent:
            if step.error <= self.tol or descent.count >= max_iter:
                return step
            if descent.count >= checkpoint:
                checkpoint *= 2
                if step.stride > _SUSPECT_STRIDE or descent.count >= _SUSPECT_STEPS:
                    self._look_for_subspace(step.log_coefficients)
                    if rules_out(self.subspace):
                        return step
        self._look_for_subspace(descent.point)
        return step

    def _look_for_subspace(self, log_coefficients: Floats) -> None:
        self.subspace = self.subspace.or_worse(fullest_subspace(self.directions, log_coefficients))

    def _fit(self, alpha: float, step: Step, descent: Descent) -> Fit:
        weights = np.exp(step.log_coefficients) / descent.share
        if alpha == 0:
            factor = len(weights) / float(weights.sum())
            weights *= factor
            step.whitening.whitener /= factor**0.5
        return Fit(
            alpha=float(alpha),
            iterations=self.spent,
            residual=step.error,
            converged=step.error <= self.tol,
            convergence_ratio=descent.convergence_ratio,
            _weights=weights,
            _directions=self.directions,
            _whitening=step.whitening,
        )
