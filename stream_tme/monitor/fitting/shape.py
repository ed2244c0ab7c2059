"""From a window to Tyler's estimate of its shape, started from the last one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.estimator import Fit, NoSolutionError
from stream_tme.estimator.forms import coupling_pays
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

_RESCALE_AFTER = 0.25
"""The share of the window that must be new before its medians and scales are found again."""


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
        if before is None or len(angles) or self._is_stale(before, window, variables):
            self.scaling = Scaling.of(values, ~variables.absences.reported, before, settings)
            self.scaled_at = seq + 1
        assert self.scaling is not None
        if not len(self.scaling.columns):
            self.seq = None
            return None, None
        warm = settings.warm_start and before is not None and self.seq is not None
        # Once a window, an alpha that had to be raised gets the chance to fall again.
        settled = warm and (seq + 1) % settings.window >= settings.hop
        settled = (
            settled and before is not None and len(before.columns) == len(self.scaling.columns)
        )
        names = variables.names
        if len(self.scaling.columns) < len(names):
            names = tuple(names[column] for column in self.scaling.columns.tolist())
        try:
            estimate, window.weights, refusal = _estimate(
                replace(window, values=values),
                self.scaling,
                names,
                warm,
                self.alpha * settled,
                settings,
            )
        except ValueError as error:
            # Raised, it would stop a service at this same row after every restart.
            return None, self._once("fit_failed", str(error))
        self.seq, self.alpha = seq, estimate.alpha
        return estimate, self._once("alpha_raised", refusal)

    def restart(self) -> None:
        """The next window has nothing to do with the last."""
        self.scaling = None

    def rearrange(self, columns: Ints) -> None:
        """No variable that is in the shape may go."""
        if scaling := self.scaling:
            scaling.columns = np.flatnonzero(np.isin(columns, scaling.columns))
            scaling.constants = np.flatnonzero(np.isin(columns, scaling.constants))

    def _is_stale(self, scaling: Scaling, window: Rows, variables: Variables) -> bool:
        """Quantiles cost more than the fit, and move little until much of the window is new."""
        absent = variables.absences.reported
        if len(scaling.columns) < len(absent) or absent.any():
            return True
        older = window.seqs.searchsorted(self.scaled_at)
        return bool(older <= (1 - _RESCALE_AFTER) * len(window))

    def _once(self, kind: EventType, detail: str | None) -> Trouble | None:
        is_new, self.trouble = kind != self.trouble, kind if detail else None
        return (kind, detail) if detail and is_new else None


def _estimate(
    window: Rows,
    scaling: Scaling,
    names: tuple[str, ...],
    warm: bool,
    least_alpha: float,
    settings: Settings,
) -> tuple[Estimate, Floats, str | None]:
    """Also gives the rows' weights, and why the alpha that was asked for could not be used."""
    rows, places = scaling.standardize(window.values), slice(None)
    missing = impute_cells(rows, wild_too=settings.standardize)
    if settings.center == "pairs":
        rows, places, missing = _pairs(rows, int(window.seqs[0]), missing)
    fit, refusal = _solve(rows, window.weights[places] if warm else None, least_alpha, settings)
    weights = np.full(len(window), np.nan)
    weights[places] = np.where(fit.weights > 0, fit.weights, np.nan)
    distances = fit.distances
    if settings.screen:
        fit, screened = refit_screened(rows, fit, "auto" if refusal else settings.alpha)
        distances = np.full(len(rows), np.inf)
        distances[~screened] = fit.distances
    if not distances[distances < np.inf].any():
        raise NoSolutionError("every row is at the origin, or too near it to measure")
    observed = None if missing is None else ~missing
    estimate = Estimate.of(fit, names, scaling.scale, rows, distances, observed=observed, warm=warm)
    return estimate, weights, refusal


def _pairs(rows: Floats, first_seq: int, missing: Mask | None) -> tuple[Floats, slice, Mask | None]:
    """Differences of pairs of rows, which stay the same pairs as the window slides."""
    skipped = first_seq % 2 if len(rows) > 2 else 0
    first, second = slice(skipped, len(rows) - 1, 2), slice(skipped + 1, None, 2)
    differences = (rows[second] - rows[first]) * np.sqrt(0.5)
    return differences, second, None if missing is None else missing[first] | missing[second]


def _solve(
    rows: Floats, weights: Floats | None, least_alpha: float, settings: Settings
) -> tuple[Fit, str | None]:
    solve = partial(
        fit_window,
        rows,
        distances=None if weights is None else np.vecdot(rows, rows) / weights,
        tol=None if settings.preset == "paper" else _tolerance(*rows.shape),
        least_alpha=least_alpha,
    )
    try:
        return solve(settings.alpha), None
    except NoSolutionError as error:
        if error.alpha is None:
            raise
        return solve(error.alpha), str(error)


def _tolerance(n: int, p: int) -> float | None:
    """Far below the sampling error, which grows with p. The solver's own where that is as cheap."""
    return None if coupling_pays(n, p) else min(p**2 / 50_000, 0.05)
