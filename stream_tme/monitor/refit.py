"""From a window to Tyler's estimate of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme.estimator import Fit, NoSolutionError
from stream_tme.estimator.forms import coupling_pays
from stream_tme.estimator.screening import refit_screened
from stream_tme.estimator.solver import fit_window
from stream_tme.monitor import cells
from stream_tme.monitor.covariance.estimate import Estimate
from stream_tme.monitor.detection.gauge import Gauge, Sample
from stream_tme.monitor.frame import Frame
from stream_tme.monitor.window import Window
from stream_tme.settings import Settings

_LOOSEST_TOLERANCE = 0.05


@dataclass(frozen=True)
class Refit:
    estimate: Estimate
    sample: Sample
    weights: Floats
    """Of the window's unit rows, to start the next fit from."""
    refusal: str | None
    """Why the alpha that was asked for could not be used."""


@dataclass(frozen=True)
class Start:
    """What the last fit hands to the next."""

    warm: bool
    least_alpha: float
    gauge: Gauge | None
    """To predict missing cells by, if it is for the same variables."""


def refit(
    window: Window, frame: Frame, names: tuple[str, ...], start: Start, settings: Settings
) -> Refit:
    """Raises `NoSolutionError` only if every row is at the centre."""
    rows = frame.standardize(window.values)
    singles, missing, spikes = cells.mend(rows, start.gauge, tame=settings.standardize)
    fitted, places, unread = rows, slice(None), missing
    if settings.center == "pairs":
        fitted, places, unread = _pairs(rows, int(window.seqs[0]), missing)
    fit, refusal = _solve(fitted, window.weights[places], start, settings)
    weights = np.full(len(rows), np.nan)
    weights[places] = np.where(fit.weights > 0, fit.weights, np.nan)
    distances = fit.distances
    if settings.screen:
        fit, screened = refit_screened(fitted, fit, "auto" if refusal else settings.alpha)
        distances = np.full(len(fitted), np.inf)
        distances[~screened] = fit.distances
    if not distances[distances < np.inf].any():
        raise NoSolutionError("every row is at the origin, or too near it to measure")
    estimate = Estimate(
        names=names,
        scale=frame.scale,
        rows=fitted,
        observed=None if unread is None else ~unread,
        shape=fit.shape,
        distances=distances,
        alpha=fit.alpha,
        iterations=fit.iterations,
        residual=fit.residual,
        converged=fit.converged,
        convergence_ratio=fit.convergence_ratio,
        warm=start.warm,
    )
    masses = cells.masses(distances if fitted is rows else fit.distances_of(rows))
    return Refit(estimate, Sample(singles, masses, missing, fit.shape, spikes), weights, refusal)


def _pairs(rows: Floats, first_seq: int, missing: Mask | None) -> tuple[Floats, slice, Mask | None]:
    """Differences of pairs of rows, which stay the same pairs as the window slides."""
    skipped = first_seq % 2 if len(rows) > 2 else 0
    first, second = slice(skipped, len(rows) - 1, 2), slice(skipped + 1, None, 2)
    differences = (rows[second] - rows[first]) * np.sqrt(0.5)
    return differences, second, None if missing is None else missing[first] | missing[second]


def _solve(
    rows: Floats, weights: Floats, start: Start, settings: Settings
) -> tuple[Fit, str | None]:
    solve = partial(
        fit_window,
        rows,
        distances=np.vecdot(rows, rows) / weights if start.warm else None,
        tol=None if settings.preset == "paper" else _tolerance(*rows.shape),
        least_alpha=start.least_alpha,
    )
    try:
        return solve(settings.alpha), None
    except NoSolutionError as error:
        if error.alpha is None:
            raise
        return solve(error.alpha), str(error)


def _tolerance(n: int, p: int) -> float | None:
    """Far below the sampling error, which grows with p. The solver's own where that is as cheap."""
    return None if coupling_pays(n, p) else min(p**2 / 50_000, _LOOSEST_TOLERANCE)
