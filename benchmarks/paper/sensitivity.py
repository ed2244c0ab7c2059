"""Section 7.2: error and work against alpha, and against n at p = 480.

Work is counted in steps, which do not depend on the machine. Where the estimator does not exist
there is no point; the paper plots what its iteration, rescaled, happens to reach there.
"""

import numpy as np

from benchmarks.paper.common import Judge, Result, log_mean, panels, thresholded
from benchmarks.tables import markdown_table
from stream_tme import tyler
from tests.support.oracle import banded_shape, elliptical_rows, literal_steps, relative_error

_SHAPES = [(800, 400), (800, 200), (400, 200)]
_ABOVE_THE_BOUND = np.array([0.1, 0.4, 1, 2, 4, 9, 17])
_P, _ALPHAS, _SIZES = 480, (1, 2, 3, 4), (100, 124, 164, 200, 244, 300)
_ACCURACY = 1e-8


def run(draws: int) -> Result:
    figure, axes = panels(2, 2)
    lines = []
    for index, (p, n) in enumerate(_SHAPES):
        alphas = p / n - 1 + _ABOVE_THE_BOUND
        found = _measure(p, n, alphas, draws)
        _plot(axes[0], alphas, found, f"C{index}", f"p = {p}, n = {n}", "alpha")
        for alpha, (lre, ours, literal) in zip(alphas[::3], found[::3], strict=True):
            lines.append([f"{p}, {n}", f"{alpha:g}", f"{lre:.2f}", int(ours), int(literal)])
    for index, alpha in enumerate(_ALPHAS):
        sizes = [n for n in _SIZES if alpha > _P / n - 1]
        found = np.vstack([_measure(_P, n, [alpha], draws) for n in sizes])
        _plot(axes[1], sizes, found, f"C{index}", f"alpha = {alpha}", f"n, at p = {_P}")
    header = ["p, n", "alpha", "LRE", "steps of `tyler`", "steps of the literal iteration"]
    return Result(markdown_table(header, lines), figure)


def _measure(p: int, n: int, alphas, draws: int) -> np.ndarray:
    """For each alpha: the LRE, our steps, and the literal iteration's."""
    rng, judge = np.random.default_rng([p, n]), Judge(banded_shape(p))
    samples = [elliptical_rows(rng, n, judge.truth, "gaussian") for _ in range(max(draws // 2, 1))]
    found = []
    for alpha in alphas:
        fits = [tyler(rows, alpha=alpha, tol=_ACCURACY) for rows in samples]
        lre = log_mean([judge.error(thresholded(fit.shape, n)) for fit in fits])
        found.append([lre, fits[0].iterations, _literal_steps(samples[0], alpha)])
    return np.array(found)


def _literal_steps(rows: np.ndarray, alpha: float) -> int:
    """Counted within the span of the rows, as the paper suggests, because that is quicker.

    There p is n, so the same equation has another alpha, and a solution that is a multiple of ours.
    """
    n, p = rows.shape
    basis, ridge = np.linalg.qr(rows.T)[0], alpha / (1 + alpha)
    inner_alpha = (1 + alpha) * n / p - 1
    factor = inner_alpha / (1 + inner_alpha) / ridge
    exact = factor * basis.T @ tyler(rows, alpha=alpha, tol=1e-12).scatter @ basis
    steps = enumerate(literal_steps(rows @ basis, inner_alpha, factor * np.eye(n)), 1)
    return next(count for count, scatter in steps if relative_error(scatter, exact) < _ACCURACY)


def _plot(pair, x, found: np.ndarray, colour: str, label: str, xlabel: str) -> None:
    error, work = pair
    error.plot(x, found[:, 0], f"{colour}o-", label=label, markersize=3)
    error.set(xlabel=xlabel, ylabel="LRE, thresholded")
    error.legend(frameon=False, fontsize="small", loc="right", bbox_to_anchor=(1, 0.36))
    work.plot(x, found[:, 1], f"{colour}o-", markersize=3)
    work.plot(x, found[:, 2], f"{colour}o--", markersize=3)
    work.set(xlabel=xlabel, ylabel="steps to 1e-8", yscale="log")
    work.set_title("solid: tyler; dashed: literal iteration", fontsize="medium")
