"""The paper's estimator and its measure of error, and the look of the plots."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import eigsh

from stream_tme import hard_threshold
from stream_tme.estimator.threshold import paper_level

ALPHA = 10
TOL = 1e-5


@dataclass
class Result:
    table: str
    figure: Figure


def thresholded(shape: np.ndarray, n: int):
    return hard_threshold(shape, paper_level(n, len(shape)))


def spectral_norm(symmetric: np.ndarray) -> float:
    start = np.cos(np.arange(len(symmetric)) ** 2.0)
    return abs(eigsh(symmetric, k=1, v0=start, tol=1e-3, return_eigenvectors=False)[0])


class Judge:
    """Relative errors in the spectral norm against one true shape."""

    def __init__(self, truth: np.ndarray) -> None:
        self.truth, self.norm = truth, spectral_norm(truth)

    def error(self, estimate) -> float:
        return spectral_norm(estimate - self.truth) / self.norm


def log_mean(errors, axis: int = 0):
    """The paper's LRE."""
    return np.log(np.mean(errors, axis=axis))


def panels(rows: int, columns: int, **sharing):
    figure = Figure(figsize=(3.2 * columns, 2.5 * rows + 0.4), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for each in axes.flat:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes
