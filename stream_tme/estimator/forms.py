"""One step's linear algebra: from the rows' masses to their leverages.

With unit rows u and masses v, Σ = Σᵢ vᵢ uᵢuᵢᵀ + ρI and row i has leverage hᵢ = vᵢ uᵢᵀΣ⁻¹uᵢ.
`ScatterForm` factors that p × p matrix, and `GramForm` an n × n one that gives the same answer.
All products go through SciPy's BLAS, because NumPy's has a thread pool of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from stream_tme._arrays import Floats
from stream_tme.estimator.directions import Directions

Matrix = NDArray[Any]
"""float32 or float64."""

_ROUTINES = {
    "f": (blas.ssyrk, blas.strmm, lapack.spotrf, lapack.strtri, lapack.slauum),
    "d": (blas.dsyrk, blas.dtrmm, lapack.dpotrf, lapack.dtrtri, lapack.dlauum),
}
_EPSILON = {"f": 2.0**-24, "d": 2.0**-53}


@dataclass(slots=True)
class Evaluation:
    """What one factorisation tells. G is ρ times the inverse of the factored matrix."""

    leverages: Floats
    log_det: float
    """log det Σ, up to a constant."""
    slack: float
    """tr G: how far the ridge keeps the leverages' sum below the order of G."""
    slack_squares: float
    """tr G²."""
    noise: float
    """The relative error that rounding may have left in the leverages."""
    whitener: Matrix
    """The inverse of the lower Cholesky factor."""


class ScatterForm:
    def __init__(self, directions: Directions, ridge: float, dtype: type) -> None:
        self.units = directions.weighted(1.0, dtype)
        self.ridge = ridge

    def evaluate(self, masses: Floats) -> Evaluation:
        kind = self.units.dtype.char
        syrk, trmm, *_ = _ROUTINES[kind]
        scaled = self.units * np.sqrt(masses).astype(kind)[:, None]
        scatter = syrk(1.0, scaled.T, lower=1)
        whitener, log_det, inverse_diagonal, noise = _factor(scatter, self.ridge)
        white = trmm(1.0, whitener, scaled.T, lower=1, overwrite_b=1).T
        leverages = np.vecdot(white, white).astype(np.float64)
        slack, squares = _ridge_traces(whitener, inverse_diagonal, self.ridge)
        return Evaluation(leverages, log_det, slack, squares, noise, whitener)


class GramForm:
    """With A = V½ U Uᵀ V½ + ρI, the leverages are hᵢ = 1 − ρ (A⁻¹)ᵢᵢ."""

    def __init__(self, directions: Directions, ridge: float, dtype: type) -> None:
        units = directions.weighted(1.0, dtype)
        self.gram = _ROUTINES[units.dtype.char][0](1.0, units.T, trans=1, lower=1)
        self.ridge = ridge

    def evaluate(self, masses: Floats) -> Evaluation:
        roots = np.sqrt(masses).astype(self.gram.dtype)
        scaled = self.gram * roots
        scaled *= roots[:, None]
        whitener, log_det, inverse_diagonal, noise = _factor(scaled, self.ridge)
        leverages = 1.0 - self.ridge * inverse_diagonal
        slack, squares = _ridge_traces(whitener, inverse_diagonal, self.ridge)
        noise /= max(leverages.mean(), 1e-30)
        return Evaluation(leverages, log_det, slack, squares, noise, whitener)


def _factor(lower: Matrix, ridge: float) -> tuple[Matrix, float, Floats, float]:
    """Of `lower` + ridge I, overwritten: whitener, log det, the inverse's diagonal, and noise."""
    kind = lower.dtype.char
    _, _, potrf, trtri, _ = _ROUTINES[kind]
    diagonal = lower.ravel(order="F")[:: len(lower) + 1]
    diagonal += ridge
    variances = diagonal.astype(np.float64)
    factor, failed = potrf(lower, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise LinAlgError("the scatter matrix is singular")
    log_det = 2.0 * float(np.log(factor.diagonal(), dtype=np.float64).sum())
    whitener, _ = trtri(factor, lower=1, overwrite_c=1)
    inverse_diagonal = np.vecdot(whitener.T, whitener.T).astype(np.float64)
    # Cholesky is blind to the variables' units: what costs it digits is their collinearity.
    inflation = float(variances @ inverse_diagonal) / len(lower)
    return whitener, log_det, inverse_diagonal, 4 * _EPSILON[kind] * inflation


def _ridge_traces(whitener: Matrix, inverse_diagonal: Floats, ridge: float) -> tuple[float, float]:
    if ridge == 0:
        return 0.0, 0.0
    inverse, _ = _ROUTINES[whitener.dtype.char][4](whitener, lower=1)
    squares = 2 * np.vecdot(inverse.T, inverse.T).sum(dtype=np.float64)
    squares -= inverse_diagonal @ inverse_diagonal
    return ridge * float(inverse_diagonal.sum()), ridge**2 * float(squares)


def mirrored(lower: Matrix) -> Floats:
    """The symmetric float64 matrix with this lower triangle; the upper one must be zero."""
    full = np.add(lower, lower.T, dtype=np.float64, order="C")
    np.fill_diagonal(full, lower.diagonal())
    return full
