"""When the estimator exists.

It does exactly when every proper subspace, of dimension d, holds fewer than (1 + α) n d / p rows.
No one can try every subspace, but the iteration finds the guilty one: its rows' weights run away.
"""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats
from stream_tme.estimator import dense
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.routines import blas, lapack

# A row this near a subspace is in it: nearer than a float64 scatter matrix can tell apart.
_FLAT = 1e-6


class NoSolutionError(ValueError):
    """The estimator does not exist for these rows and this alpha.

    `alpha` is a value for which it does, or None when every row is at the origin. Catch it when
    you choose alpha yourself, and columns may be constant or copies of each other.

    >>> from stream_tme import tyler
    >>> X = np.random.default_rng(0).normal(size=(100, 2))[:, [0, 1, 1]]
    >>> try:
    ...     fit = tyler(X, alpha=0)
    ... except NoSolutionError as error:
    ...     fit = tyler(X, alpha=error.alpha)
    >>> fit.converged
    True
    """

    def __init__(self, message: str, alpha: float | None = None) -> None:
        super().__init__(message)
        self.alpha = alpha


class Subspace(Struct, frozen=True):
    """`rows` of the n rows lie in a subspace of `dimension`."""

    rows: int
    dimension: int
    n: int
    p: int

    @property
    def bound(self) -> float:
        """The alpha that must be exceeded."""
        return (self.rows * self.p - self.n * self.dimension) / (self.n * self.dimension)

    def forbids(self, alpha: float) -> bool:
        return self.dimension < self.p and alpha <= self.bound * (1 + 1e-12)

    def endangers(self, alpha: float) -> bool:
        """Whether the subspace is so nearly full that a solution would be little else."""
        return self.dimension < self.p and 1 + self.bound > 0.98 * (1 + alpha)

    def or_worse(self, other: "Subspace") -> "Subspace":
        return max(self, other, key=lambda subspace: (subspace.bound, -subspace.dimension))

    def __str__(self) -> str:
        return (
            f"{self.rows} of the {self.n} rows lie in a subspace of dimension {self.dimension} "
            f"out of {self.p}, so alpha must exceed {self.bound:.6g}"
        )


def alpha_above(bound: float) -> float:
    """The alpha that leaves a subspace at `bound` a tenth more room than it needs."""
    return float(f"{1.1 * (1 + bound) - 1:.3g}")


@lru_cache(maxsize=256)
def least_auto_alpha(n: int, p: int) -> float:
    """For rows in general position. The ridge biases a small shape most, so that gets less."""
    if n < 10 * p:
        return alpha_above(generic_subspace(n, p).bound)
    return float(f"{min(0.1, p / min(n, 200)):.3g}")


def guaranteed_alpha(directions: Directions) -> float:
    """An alpha at which the paper's iteration halves its error at each step, by its Lemma 1.

    The lemma asks for more than (3 + 1/R) C − 1, with R = 1/2 and C = (p / n) ‖UᵀU‖; this is 5 C.
    """
    from scipy.linalg import eigvalsh

    n, p = directions.rows.shape
    product = (dense.gram_of if n < p else dense.scatter_of)(directions.weighted(1.0))
    last = len(product) - 1
    norm = eigvalsh(product, subset_by_index=(last, last), overwrite_a=True, check_finite=False)[0]
    return float(5 * p / n * norm)


def generic_subspace(n: int, p: int) -> Subspace:
    """The fullest subspace among rows in general position."""
    return Subspace(1, 1, n, p) if n == p else Subspace(n, min(n, p), n, p)


def fullest_subspace(directions: Directions, log_coefficients: Floats) -> Subspace:
    """The fullest of the subspaces that the heaviest rows span, one after another."""
    n, p = directions.rows.shape
    # Subspaces do not depend on the columns' units, so nearness to one must not either.
    rest = directions.weighted(1.0)
    rest /= np.maximum(np.abs(rest).mean(axis=0), 1e-150)
    squares = np.vecdot(rest, rest)
    rest /= np.sqrt(squares)[:, None]
    rest = rest[np.argsort(-(log_coefficients + np.log(squares)), kind="stable")]
    worst, dimension, block = generic_subspace(n, p), 0, 8
    while len(rest) and dimension < p:
        basis = _independent_lead(rest[: min(block, p - dimension)])
        rest = blas.dgemm(-1.0, basis, blas.dgemm(1.0, basis, rest.T, trans_a=1), 1.0, rest.T).T
        rest = rest[np.vecdot(rest, rest) > _FLAT**2]
        dimension += basis.shape[1]
        block = 2 * basis.shape[1]
        worst = worst.or_worse(Subspace(n - len(rest), dimension, n, p))
    return worst


def _independent_lead(rows: Floats) -> Floats:
    """Orthonormal columns that span `rows` up to the first one that depends on those before."""
    packed, reflectors, *_ = lapack.dgeqrf(rows.T)
    dependent = np.flatnonzero(np.abs(packed.diagonal()[1:]) <= _FLAT)
    count = dependent[0] + 1 if len(dependent) else len(rows)
    return lapack.dorgqr(packed[:, :count], reflectors[:count])[0]
