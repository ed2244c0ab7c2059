"""Section 7.3: screening the weights, under both models of outliers."""

import numpy as np

from benchmarks.paper.common import ALPHA, TOL, Judge, Result, log_mean, panels, thresholded
from benchmarks.tables import markdown_table
from stream_tme import tyler
from stream_tme.estimator.screening import inlier_bell, refit_screened
from tests.support.oracle import banded_shape, contaminated_rows

_P, _N = 200, 400
_MODELS = ("diffuse", "planar")
_SHARES = (0, 0.1, 0.2, 0.3, 0.4)
_SHOWN = (0.2, 0.4)


def run(draws: int) -> Result:
    figure, axes = panels(2, 3)
    lines = []
    for model, (*weight_panels, panel) in zip(_MODELS, axes, strict=True):
        for share, weight_panel in zip(_SHOWN, weight_panels, strict=True):
            _plot_weights(weight_panel, model, share)
        found = np.array([_measure(model, share, draws) for share in _SHARES])
        panel.plot(_SHARES, log_mean(found[..., 0], axis=1), "C3o--", label="all rows")
        panel.plot(_SHARES, log_mean(found[..., 1], axis=1), "C0o-", label="screened")
        panel.set(title=model, xlabel="share of outliers", ylabel="LRE, thresholded")
        panel.legend(frameon=False)
        for share in _SHOWN:
            before, after, caught, lost = found[_SHARES.index(share)].mean(axis=0)
            errors = f"{before:.2f}", f"{after:.2f}"
            lines.append([model, f"{share:.0%}", *errors, f"{caught:.0%}", f"{lost:.1%}"])
    header = [
        "outliers",
        "share",
        "error",
        "after screening",
        "outliers removed",
        "inliers removed",
    ]
    return Result(markdown_table(header, lines), figure)


def _measure(model: str, share: float, draws: int) -> list[list[float]]:
    """By draw: the errors before and after, and the shares of outliers and inliers removed."""
    rng, judge, count = np.random.default_rng(0), Judge(banded_shape(_P)), round(share * _N)
    found = []
    for _ in range(draws):
        rows = contaminated_rows(rng, _N, _P, count, model)
        fit = tyler(rows, alpha=ALPHA, tol=TOL)
        refit, screened = refit_screened(rows, fit, ALPHA)
        errors = [judge.error(thresholded(each.shape, each.n)) for each in (fit, refit)]
        found.append([*errors, screened[:count].sum() / max(count, 1), screened[count:].mean()])
    return found


def _plot_weights(panel, model: str, share: float) -> None:
    count = round(share * _N)
    rows = contaminated_rows(np.random.default_rng(0), _N, _P, count, model)
    weights = tyler(rows, alpha=ALPHA).weights
    mode, deviation = inlier_bell(weights)
    panel.scatter(range(_N), weights, s=4, c=np.where(np.arange(_N) < count, "C1", "0.4"))
    panel.axhline(mode, color="C0")
    for side in (-2, 2):
        panel.axhline(mode + side * deviation, color="C3", linewidth=1)
    panel.set(title=f"{model}, {share:.0%} outliers", xlabel="row, outliers first", ylabel="weight")
