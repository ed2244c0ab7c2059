"""Other implementations of the estimator, each as (rows, alpha, start, steps) -> scatter matrix."""

import warnings
from itertools import islice

import numpy as np
from pyriemann.geometry.covariance import covariance_mest
from statsmodels.robust.covariance import cov_tyler, cov_tyler_regularized

from tests.support.oracle import literal_steps, relative_error, shape_of


def literal(rows, alpha, start, steps):
    return next(islice(literal_steps(rows, alpha, start), steps - 1, None))


def statsmodels(rows, alpha, start, steps):
    return cov_tyler(rows, start_cov=start, normalize="trace", maxiter=steps, eps=0).cov


def statsmodels_regularized(rows, alpha, start, steps):
    return cov_tyler_regularized(
        rows, start_cov=start, shrinkage_factor=0, maxiter=steps, eps=0
    ).cov


def pyriemann(rows, alpha, start, steps):
    with warnings.catch_warnings(action="ignore"):  # That it was stopped after `steps`.
        return covariance_mest(
            rows.T, "tyl", init=start, tol=0, n_iter_max=steps, assume_centered=True
        )


_PLAIN = {
    "statsmodels `cov_tyler`": statsmodels,
    "statsmodels `cov_tyler_regularized`": statsmodels_regularized,
    "pyriemann": pyriemann,
}


def peers_for(alpha):
    """Only the literal iteration solves the paper's regularized equation."""
    return ({} if alpha else _PLAIN) | {"literal iteration": literal}


def best_cold_start(rows):
    """The identity, which these rows' shape is near. The peers' own first guesses are worse."""
    return np.eye(rows.shape[1])


def steps_to_reach(accuracy, exact, peer, rows, alpha, start):
    """The fewest steps that bring `peer` within `accuracy` of the `exact` shape."""
    for steps in range(1, 1000):
        start = peer(rows, alpha, start, 1)
        if relative_error(shape_of(start, alpha), exact) <= accuracy:
            return steps
    raise RuntimeError(f"{peer.__name__} did not reach {accuracy:g}")
