"""Section 7.1: four estimators, three tails and three ratios of p to n."""

import numpy as np

from benchmarks.paper.common import ALPHA, TOL, Judge, Result, log_mean, panels, thresholded
from benchmarks.tables import markdown_table
from stream_tme import tyler
from tests.support.oracle import banded_shape, elliptical_rows, tail_factors

_RATIOS = (0.5, 1, 2)
_SIZES = (100, 200, 500, 1000)
_TAILS = ("gaussian", "laplace", "cauchy")
_ESTIMATORS = {
    "sample covariance": "C3s--",
    "sample covariance, thresholded": "C3^-",
    "Tyler": "C0s--",
    "Tyler, thresholded": "C0^-",
}
_TABULATED = [(0.5, 200), (2, 200), (1, 500), (1, 1000)]


def run(draws: int) -> Result:
    errors = {(ratio, n): _errors(int(ratio * n), n, draws) for ratio in _RATIOS for n in _SIZES}
    figure, axes = panels(3, 3, sharex=True, sharey=True)
    for (row, column), panel in np.ndenumerate(axes):
        curves = np.transpose([errors[_RATIOS[row], n][column] for n in _SIZES])
        for curve, (label, style) in zip(curves, _ESTIMATORS.items(), strict=True):
            panel.plot(_SIZES, curve, style, label=label, markersize=4)
        panel.set(title=f"{_TAILS[column].title()}, p/n = {_RATIOS[row]}", xlabel="n", ylabel="LRE")
        panel.label_outer()
    figure.legend(handles=axes[0, 0].lines, loc="outside upper center", ncols=4, frameon=False)
    lines = [
        [f"{ratio * n:.0f}, {n}", tails.title(), *(f"{lre:.2f}" for lre in errors[ratio, n][index])]
        for ratio, n in _TABULATED
        for index, tails in enumerate(_TAILS)
        if tails != "laplace"
    ]
    return Result(markdown_table(["p, n", "tails", *_ESTIMATORS], lines), figure)


def _errors(p: int, n: int, draws: int) -> np.ndarray:
    """LRE by tails and estimator."""
    rng, judge = np.random.default_rng([p, n]), Judge(banded_shape(p))

    def plain_and_thresholded(shape):
        return [judge.error(shape), judge.error(thresholded(shape, n))]

    errors = []
    for _ in range(draws if p <= 500 else max(draws // 4, 1)):
        gaussian = elliptical_rows(rng, n, judge.truth, "gaussian")
        by_tails = [gaussian * tail_factors(rng, n, tails) for tails in _TAILS]
        # Tyler's estimator cannot see the rows' lengths, so one fit serves all three.
        tylers = plain_and_thresholded(tyler(by_tails[-1], alpha=ALPHA, tol=TOL).shape)
        errors.append([plain_and_thresholded(_sample_shape(rows)) + tylers for rows in by_tails])
    return log_mean(errors)


def _sample_shape(rows: np.ndarray) -> np.ndarray:
    product = rows.T @ rows
    return product * (len(product) / product.trace())
