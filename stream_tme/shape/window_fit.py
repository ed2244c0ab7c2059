"""One fit of a window: by a quick refit where that serves, and else by the solver."""

from functools import cached_property, partial

import numpy as np
from msgspec import Struct

from stream_tme._arrays import SMALLEST, Floats, Mask
from stream_tme.estimator import Fit, NoSolutionError
from stream_tme.estimator.dense import Matrix
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.existence import alpha_above, fullest_subspace, least_auto_alpha
from stream_tme.estimator.forms import coupling_pays
from stream_tme.estimator.refit import Solution, refit
from stream_tme.estimator.screening import refit_screened
from stream_tme.estimator.solver import fit_window
from stream_tme.preprocess.rows import Rows
from stream_tme.settings import Settings
from stream_tme.shape.cells import impute_cells
from stream_tme.shape.estimate import Estimate
from stream_tme.shape.scaling import Scaling

_SURGE, _RUNAWAY = 2.0, 3e4
"""Weights grow as a subspace fills, and the variables outside it lose their scale. So one is sought
if the greatest weight doubles in a fit, and once a window if it has crept up this far."""


class WindowFit(Struct, dict=True):
    """`values` are the window's, with angles on one turn. New weights are left in the window."""

    values: Floats
    window: Rows
    scaling: Scaling
    names: tuple[str, ...]
    warm: bool
    least_alpha: float
    settings: Settings
    refusal: str | None = None
    """Why the alpha that was asked for could not be used."""

    def __post_init__(self) -> None:
        self._spent, self._missing, self._latest = 0, None, self.window.weights
        self._singles = np.empty((0, 0), np.float32)
        if self.settings.standardize or np.isnan(self.values).any():
            self._singles = self.scaling.standardize_to_singles(self.values)
            self._missing = impute_cells(self._singles, wild_too=self.settings.standardize)

    def run(self, last_alpha: float) -> Estimate:
        """Raises `ValueError` if there is no solution."""
        return self._refitted(last_alpha) or self._solved()

    def _refitted(self, last_alpha: float) -> Estimate | None:
        """For a window of many rows."""
        settings, (n, p) = self.settings, self._singles.shape
        is_plain = settings.standardize and settings.center != "pairs" and not settings.screen
        if not (self.warm and is_plain) or settings.preset == "paper" or n < 1.5 * p:
            return None
        if settings.alpha != "auto":
            return self._accepted(self._refit(last_alpha)) if last_alpha == settings.alpha else None
        alpha = max(least_auto_alpha(n, p), self.least_alpha)
        heaviest = np.fmax.reduce(self.window.weights)
        # A variable that has just left the shape lowers it a little, too.
        was_raised = last_alpha > max(alpha, least_auto_alpha(n, p + 1))
        if was_raised or (heaviest > _RUNAWAY and not self.least_alpha):
            alpha = self._clear_of_subspaces(alpha)
        while True:
            found = self._refit(alpha)
            is_steady = found and found.converged and found.weights.max() < _SURGE * heaviest
            if is_steady or (raised := self._clear_of_subspaces(alpha)) == alpha:
                return self._accepted(found)
            alpha = raised

    def _refit(self, alpha: float) -> Solution | None:
        if solution := refit(self._singles, alpha, self.window.weights):
            self._spent, self._latest = self._spent + solution.iterations, solution.weights
        return solution

    def _accepted(self, solution: Solution | None) -> Estimate | None:
        if not (solution and solution.converged):
            return None
        self.window.weights = solution.weights
        return self._estimate(solution, self._singles, self._missing)

    def _clear_of_subspaces(self, alpha: float) -> float:
        """It is raised if the rows with the greatest weights fill one."""
        directions = Directions.of(self._doubles)
        if not len(weights := self._latest[directions.used]):
            return alpha
        subspace = fullest_subspace(directions, np.log(np.fmax(weights, SMALLEST)))
        return alpha_above(subspace.bound) if subspace.endangers(alpha) else alpha

    @cached_property
    def _doubles(self) -> Floats:
        """The rows again, precise enough to show a subspace."""
        rows = self.scaling.standardize(self.values)
        if self._missing is not None:
            rows[self._missing] = self._singles[self._missing]
        return rows

    def _solved(self) -> Estimate:
        settings, window, missing = self.settings, self.window, self._missing
        if missing is None:
            del self._singles
        rows, places = self._doubles, slice(None)
        if settings.center == "pairs":
            rows, places, missing = _pairs(rows, int(window.seqs[0]), missing)
        fit = self._fit(rows, window.weights[places] if self.warm else None)
        window.weights = np.zeros(len(window))
        weights = window.weights[places] = fit.weights
        if settings.screen:
            fit, screened = refit_screened(rows, fit, "auto" if self.refusal else settings.alpha)
            weights = np.zeros(len(rows))
            weights[~screened] = fit.weights
        self._spent += fit.iterations
        return self._estimate(Solution.of(fit, rows, weights), rows, missing)

    def _fit(self, rows: Floats, guess: Floats | None) -> Fit:
        tol = None if self.settings.preset == "paper" else _tolerance(*rows.shape)
        solve = partial(fit_window, rows, guess=guess, tol=tol, least_alpha=self.least_alpha)
        try:
            return solve(self.settings.alpha)
        except NoSolutionError as error:
            if error.alpha is None:
                raise
            self.refusal = str(error)
            return solve(error.alpha)

    def _estimate(self, solution: Solution, rows: Matrix, missing: Mask | None) -> Estimate:
        solution.iterations = self._spent
        observed, unit = None if missing is None else ~missing, self.scaling.scale
        return Estimate(solution, self.names, unit, rows, observed=observed, warm=self.warm)


def _pairs(rows: Floats, first_seq: int, missing: Mask | None) -> tuple[Floats, slice, Mask | None]:
    """Differences of pairs of rows, which stay the same pairs as the window slides."""
    skipped = first_seq % 2 if len(rows) > 2 else 0
    first, second = slice(skipped, len(rows) - 1, 2), slice(skipped + 1, None, 2)
    differences = (rows[second] - rows[first]) * np.sqrt(0.5)
    return differences, second, None if missing is None else missing[first] | missing[second]


def _tolerance(n: int, p: int) -> float | None:
    """Far below the sampling error, which grows with p. The solver's own where that is as cheap."""
    return None if coupling_pays(n, p) else min(p**2 / 50_000, 0.05)
