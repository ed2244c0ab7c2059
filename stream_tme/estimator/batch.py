"""The estimator for one array of rows, with every argument checked."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.fit import Fit
from stream_tme.estimator.solver import MAX_ITER, Alpha, solve
from stream_tme.estimator.threads import blas_threads

# Beyond this the data's share of the scatter matrix is below rounding.
_LARGEST_ALPHA = 1e15


def tyler(
    X: ArrayLike,
    *,
    alpha: Alpha = "auto",
    start: Fit | None = None,
    tol: float = 1e-8,
    max_iter: int = MAX_ITER,
) -> Fit:
    """Tyler's M-estimator of the shape of centred rows `X`, (n, p).

    Choose it for one array at a time; for a stream, or for missing readings, use `Monitor`.
    Only the rows' directions count, so no row can be too long, and rows of zeros are skipped.

    `alpha` pulls the scatter matrix toward the identity. 0 is the plain estimator, which needs
    more rows than columns. "auto" is the least that these rows can safely be solved with, and
    "guaranteed" is the value at which the paper's Lemma 1 promises quick convergence.

    `start` is an earlier fit of the same columns; the more rows it shares, the more steps it
    saves. The iteration stops when the weights are within `tol`, relatively, or else after
    `max_iter` steps with `converged` false.

    Raises `NoSolutionError`, which names an alpha that would work, when too many rows lie in a
    subspace, and ValueError or TypeError for a bad argument.

    >>> rng = np.random.default_rng(0)
    >>> gaussian = rng.multivariate_normal([0, 0], [[1.5, 0.6], [0.6, 0.5]], size=20_000)
    >>> X = gaussian * rng.standard_cauchy((20_000, 1))
    >>> fit = tyler(X, alpha=0)
    >>> fit.converged, fit.shape.round(1).tolist()
    (True, [[1.5, 0.6], [0.6, 0.5]])
    >>> tyler(X[100:], alpha=0, start=fit).iterations < fit.iterations
    True
    """
    rows = _checked_rows(X)
    _check_options(alpha, tol, max_iter)
    _check_start(start, rows.shape[1])
    directions = Directions.of(rows)
    with blas_threads(*rows.shape):
        weights = None if start is None else start.guess_weights(directions)
        chosen = alpha if isinstance(alpha, str) else float(alpha)
        return solve(directions, chosen, weights, float(tol), int(max_iter))


def _checked_rows(X: ArrayLike) -> Floats:
    """A copy, because a fit reads its rows again when its matrices are first asked for."""
    if hasattr(X, "toarray"):
        raise TypeError("X must be dense: call its toarray() first")
    if np.ma.is_masked(X):
        raise ValueError("X has masked entries: drop those rows or fill them")
    try:
        given = np.asarray(X)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {given.dtype}")
        rows = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"X must be an array of real numbers: {error}") from None
    if rows.ndim != 2 or rows.size == 0:
        raise ValueError(f"X must have rows and columns, (n, p), but its shape is {rows.shape}")
    return rows


def _check_options(alpha: object, tol: object, max_iter: object) -> None:
    named = isinstance(alpha, str) and alpha in ("auto", "guaranteed")
    if not named and not 0 <= _number(alpha) <= _LARGEST_ALPHA:
        raise ValueError(
            f'alpha must be "auto", "guaranteed" or a number from 0 to 1e15, not {alpha!r}'
        )
    if not 0 <= _number(tol) < math.inf:
        raise ValueError(f"tol must be a number, 0 or more, not {tol!r}")
    if not (isinstance(max_iter, Integral) and _number(max_iter) >= 1):
        raise ValueError(f"max_iter must be a whole number, 1 or more, not {max_iter!r}")


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _check_start(start: object, p: int) -> None:
    if start is None:
        return
    if not isinstance(start, Fit):
        raise TypeError(f"start must be the result of an earlier fit, not {type(start).__name__}")
    if start.p != p:
        raise ValueError(f"start is a fit of {start.p} columns, but X has {p}")
