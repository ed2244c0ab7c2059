"""From a window to Tyler's estimate of its shape, started from the last one."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.estimator import Fit, NoSolutionError
from stream_tme.estimator.dense import Matrix
from stream_tme.estimator.existence import least_auto_alpha
from stream_tme.estimator.forms import coupling_pays
from stream_tme.estimator.refit import Solution, refit
from stream_tme.estimator.screening import refit_screened
from stream_tme.estimator.solver import fit_window
from stream_tme.messages import EventType
from stream_tme.monitor.covariance.estimate import Estimate
from stream_tme.monitor.fitting.cells import impute_cells
from stream_tme.monitor.fitting.scaling import Scaling
from stream_tme.monitor.fitting.window import Rows
from stream_tme.monitor.preprocess.angles import angles_of, whole_turns
from stream_tme.monitor.preprocess.variables import Variables
from stream_tme.settings import Settings

Trouble = tuple[EventType, str]

_CHECK_AFTER = 0.25
"""Medians and scales are found again when all the window is new, or if a median is off, as seen
each time that this share is new."""
_MOST_IMBALANCE = 0.1
"""A median is then off by an eighth of a deviation."""


@dataclass
class ShapeFitter:
    """What one fit hands to the next, apart from the weights, which stay with the rows."""

    seq: int | None = None
    """Of the last shape. None while every variable is constant."""
    scaling: Scaling | None = None
    scaled_at: int = 0
    alpha: float = 0.0
    trouble: str | None = None
    """The kind of event that the last fit had to report, so that it is reported once."""

    def fit(
        self, window: Rows, variables: Variables, seq: int, settings: Settings
    ) -> tuple[Estimate | None, Trouble | None]:
        """The estimate after row `seq`, if there can be one, and any trouble that is new."""
        values, before = window.values, self.scaling
        if len(angles := angles_of(variables, settings)):
            values = values - whole_turns(values, angles)
        if before is None or len(angles) or self._is_stale(before, window, variables, settings):
            self.scaling = Scaling.of(values, ~variables.absences.reported, before, settings)
            self.scaled_at = seq + 1
        assert self.scaling is not None
        if not len(columns := self.scaling.columns):
            self.seq = None
            return None, None
        warm = settings.warm_start and before is not None and self.seq is not None
        # Once a window, an alpha that had to be raised gets the chance to fall again.
        settled = warm and (seq + 1) % settings.window >= settings.hop
        settled = settled and before is not None and len(before.columns) == len(columns)
        names = variables.names
        if len(columns) < len(names):
            names = tuple(names[column] for column in columns.tolist())
        task = _Task(values, window, self.scaling, names, warm, self.alpha * settled, settings)
        try:
            estimate = task.refitted(self.alpha) or task.solved()
        except ValueError as error:
            # Raised, it would stop a service at this same row after every restart.
            return None, self._once("fit_failed", str(error))
        self.seq, self.alpha = seq, estimate.alpha
        return estimate, self._once("alpha_raised", task.refusal)

    def restart(self) -> None:
        """The next window has nothing to do with the last."""
        self.scaling = None

    def rearrange(self, columns: Ints) -> None:
        """No variable that is in the shape may go."""
        if scaling := self.scaling:
            scaling.columns = np.flatnonzero(np.isin(columns, scaling.columns))
            scaling.constants = np.flatnonzero(np.isin(columns, scaling.constants))

    def _is_stale(
        self, scaling: Scaling, window: Rows, variables: Variables, settings: Settings
    ) -> bool:
        """Quantiles cost more than the fit, and move little until much of the window is new."""
        absent = variables.absences.reported
        if len(scaling.columns) < len(absent) or np.count_nonzero(absent):
            return True
        new = len(window) - int(window.seqs.searchsorted(self.scaled_at))
        if new == len(window):
            return True
        between_checks = math.ceil(_CHECK_AFTER * len(window))
        is_due = new >= between_checks and new % between_checks < settings.hop
        return is_due and scaling.imbalance(window.values) > _MOST_IMBALANCE

    def _once(self, kind: EventType, detail: str | None) -> Trouble | None:
        is_new, self.trouble = kind != self.trouble, kind if detail else None
        return (kind, detail) if detail and is_new else None


@dataclass
class _Task:
    """One fit of `values`, which are the window's. It leaves the rows' weights in the window."""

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
        self._spent = 0
        self._singles = self.scaling.standardize_to_singles(self.values)
        self._missing = impute_cells(self._singles, wild_too=self.settings.standardize)

    def refitted(self, last_alpha: float) -> Estimate | None:
        """The quick way, for a window of many rows that asks for the alpha of the last one."""
        settings, (n, p) = self.settings, self._singles.shape
        is_plain = settings.standardize and settings.center != "pairs" and not settings.screen
        if not (self.warm and is_plain) or settings.preset == "paper" or n < 1.5 * p:
            return None
        automatic = max(least_auto_alpha(n, p), self.least_alpha)
        if last_alpha != (automatic if settings.alpha == "auto" else settings.alpha):
            return None
        if not (solution := refit(self._singles, last_alpha, self.window.weights)):
            return None
        self.window.weights = solution.weights
        if solution.converged:
            return self._estimate(solution, self._singles, self._missing)
        self._spent = solution.iterations
        return None

    def solved(self) -> Estimate:
        settings, window, missing = self.settings, self.window, self._missing
        imputed = None if missing is None else self._singles[missing]
        del self._singles
        rows, places = self.scaling.standardize(self.values), slice(None)
        if missing is not None:
            rows[missing] = imputed
        if settings.center == "pairs":
            rows, places, missing = _pairs(rows, int(window.seqs[0]), missing)
        fit = self._fit(rows, window.weights[places] if self.warm else None)
        window.weights = np.zeros(len(window))
        weights = window.weights[places] = fit.weights
        if settings.screen:
            fit, screened = refit_screened(rows, fit, "auto" if self.refusal else settings.alpha)
            weights = np.zeros(len(rows))
            weights[~screened] = fit.weights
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
        solution.iterations += self._spent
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
