"""The paper's iteration and data models, written as the paper writes them."""

import numpy as np


def literal_steps(X, alpha, scatter=None):
    """Σ₂, Σ₃, ... of the paper's iteration, from the identity unless `scatter` is given."""
    X = X[X.any(axis=1)]
    n, p = X.shape
    scatter = np.eye(p) if scatter is None else scatter
    while True:
        distances = np.sum((X @ np.linalg.inv(scatter)) * X, axis=1)
        scatter = p / n / (1 + alpha) * (X.T / distances) @ X + alpha / (1 + alpha) * np.eye(p)
        if alpha == 0:
            scatter *= p / np.trace(scatter)
        yield scatter


def literal_scatter(X, alpha, tol=1e-12, max_iter=20_000):
    previous = np.eye(X.shape[1])
    for scatter, _ in zip(literal_steps(X, alpha), range(max_iter), strict=False):
        if relative_error(previous, scatter) < tol:
            return scatter
        previous = scatter
    raise AssertionError("the literal iteration did not converge")


def shape_of(scatter, alpha):
    shape = scatter - alpha / (1 + alpha) * np.eye(len(scatter))
    return shape * (len(shape) / np.trace(shape))


def literal_shape(X, alpha):
    return shape_of(literal_scatter(X, alpha), alpha)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def banded_shape(p):
    """The paper's shape matrix, 0.7^|i − j|."""
    return 0.7 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def elliptical_rows(rng, n, shape, tails="cauchy"):
    """Gaussian rows with covariance `shape`, each times a draw from the `tails` distribution."""
    rows = rng.standard_normal((n, len(shape))) @ np.linalg.cholesky(shape).T
    return rows * tail_factors(rng, n, tails)


def draw_rows(n, p, seed=0):
    """The paper's shape, with Cauchy tails."""
    return elliptical_rows(np.random.default_rng(seed), n, banded_shape(p))


def tail_factors(rng, n, tails):
    if tails == "gaussian":
        return np.ones((n, 1))
    return {"laplace": rng.laplace, "cauchy": rng.standard_cauchy}[tails](size=(n, 1))


def contaminated_rows(rng, n, p, outliers, model):
    """The paper's mixture, outliers first. Theirs is a "diffuse" or a nearly "planar" shape."""
    spectrum = rng.uniform(1, 5, p) if model == "diffuse" else np.append([p, p / 2], np.ones(p - 2))
    rotation = np.linalg.qr(rng.standard_normal((p, p)))[0]
    foreign = (rotation * (p * spectrum / spectrum.sum())) @ rotation.T
    inliers = elliptical_rows(rng, n - outliers, banded_shape(p))
    return np.vstack([elliptical_rows(rng, outliers, foreign), inliers])


def equation_error(X, fit):
    """The worst relative error in wᵢ uᵢᵀΣ⁻¹uᵢ = 1, by a QR that ill-scaled columns do not upset."""
    X, weights = X[X.any(axis=1)], fit.weights[X.any(axis=1)]
    n, p = X.shape
    X = X / np.abs(X).max(axis=1)[:, None]
    share = p / (n * (1 + fit.alpha))
    scaled = X * np.sqrt(share * weights / np.sum(X * X, axis=1))[:, None]
    stacked = np.vstack([scaled, np.sqrt(fit.alpha / (1 + fit.alpha)) * np.eye(p)])
    basis = np.linalg.qr(stacked / np.abs(stacked).max(axis=0))[0][:n]
    return np.abs(np.sum(basis * basis, axis=1) / share - 1).max()
