"""From a window to Tyler's estimate of it."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask, Singles
from stream_tme.estimator import Fit, NoSolutionError
from stream_tme.estimator.screening import refit_screened
from stream_tme.estimator.solver import Alpha, fit_window
from stream_tme.monitor import gauge, imputation
from stream_tme.monitor.estimate import Estimate
from stream_tme.monitor.frame import FARTHEST, Frame, wild_cells
from stream_tme.monitor.window import Window
from stream_tme.settings import Settings

_FILLING_ROUNDS = 6


@dataclass(frozen=True)
class Refit:
    estimate: Estimate
    rows: Singles
    """The window in its frame, with gaps filled."""
    missing: Mask | None
    masses: Singles
    """Tyler's weights of `rows`: 1 / n for the median row."""
    weights: Floats
    """Of the unit rows, to start the next fit from."""
    refusal: str | None
    """Why the alpha that was asked for could not be used."""


def refit(
    window: Window,
    frame: Frame,
    names: tuple[str, ...],
    precision: Singles | None,
    settings: Settings,
    *,
    warm: bool,
) -> Refit:
    """`precision`, if the last fit had the same variables, predicts the missing cells."""
    rows = frame.standardize(window.values)
    missing, singles = _repair(rows, precision, tame=settings.standardize)
    fitted, places, unread = rows, slice(None), missing
    if settings.center == "pairs":
        fitted, places, unread = _pairs(rows, window, missing)
    guesses = np.vecdot(fitted, fitted) / window.weights[places] if warm else None
    fit, refusal = _solve(fitted, settings.alpha, guesses)
    weights = np.full(len(rows), np.nan)
    weights[places] = fit.weights
    distances = fit.distances
    if settings.screen:
        fit, screened = refit_screened(fitted, fit, "auto" if refusal else settings.alpha)
        distances = np.full(len(fitted), np.inf)
        distances[~screened] = fit.distances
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
        warm=warm,
    )
    masses = _masses(distances if fitted is rows else fit.distances_of(rows))
    return Refit(estimate, singles, missing, masses, weights, refusal)


def _repair(rows: Floats, precision: Singles | None, *, tame: bool) -> tuple[Mask | None, Singles]:
    """Fill the missing cells of `rows` in place, and with `tame` the wild ones too."""
    if -5 < rows.min() and rows.max() < 5:
        return None, rows.astype(np.float32)
    np.clip(rows, -1e100, 1e100, out=rows)
    missing = np.isnan(rows)
    if tame and (wild := wild_cells(rows)) is not None:
        missing |= wild
    singles = np.clip(rows, -FARTHEST, FARTHEST).astype(np.float32)
    if not missing.any():
        return None, singles
    if precision is not None:
        imputation.fill(singles, missing, precision)
    else:
        singles[missing] = 0
        for _ in range(_FILLING_ROUNDS):
            masses = _masses(np.vecdot(singles, singles).astype(np.float64))
            imputation.fill(singles, missing, gauge.row_covariance(singles, masses, missing).precision())
    rows[missing] = singles[missing]
    return missing, singles


def _pairs(rows: Floats, window: Window, missing: Mask | None) -> tuple[Floats, slice, Mask | None]:
    """Differences of pairs of rows, which stay the same pairs as the window slides."""
    start = int(window.seqs[0] % 2) if len(rows) > 2 else 0
    first, second = slice(start, len(rows) - 1, 2), slice(start + 1, None, 2)
    differences = (rows[second] - rows[first]) * np.sqrt(0.5)
    return differences, second, None if missing is None else missing[first] | missing[second]


def _solve(rows: Floats, alpha: Alpha, distances: Floats | None) -> tuple[Fit, str | None]:
    try:
        return fit_window(rows, alpha, distances), None
    except NoSolutionError as error:
        if error.alpha is None:
            raise
        return fit_window(rows, error.alpha, distances), str(error)


def _masses(distances: Floats) -> Singles:
    used = np.sort(distances[(distances > 0) & (distances < np.inf)])
    median = used[len(used) // 2] if len(used) else 1.0
    # A row at the centre says little about the shape, and must not be blown up to say more.
    return (median / len(distances) / np.maximum(distances, 0.25 * median)).astype(np.float32)
