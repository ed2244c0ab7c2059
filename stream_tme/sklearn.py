"""A covariance estimator for scikit-learn. Install it with the extra `stream-tme[sklearn]`."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import pinvh

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("this needs scikit-learn: pip install 'stream-tme[sklearn]'") from error

from stream_tme._arrays import Floats
from stream_tme.estimator import tyler
from stream_tme.estimator.refit import Solution
from stream_tme.settings import Settings
from stream_tme.shape.structure import Estimate, Structure
from stream_tme.shapes import LabelledShape


class TylerCovariance(EmpiricalCovariance):  # type: ignore[misc]
    """A sparse, positive definite covariance that heavy tails and outlying rows hardly move.

    Choose it over `LedoitWolf` when rows have heavy tails, and over `MinCovDet` when features are
    many. The order of the rows does not matter. `alpha`, `factors`, `threshold` and `rule` are the
    settings of those names; `threshold=0` keeps every entry.

    Fitting sets `covariance_`, `precision_`, `location_` (the medians), `dist_` (the rows' squared
    Mahalanobis distances), `alpha_`, `threshold_` and `n_iter_`. A constant feature has variance 0.

    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(2000, 3)) @ [[2, 1, 0], [0, 1, 0], [0, 0, 1]]
    >>> X[0] = 1e6
    >>> TylerCovariance(factors=0, threshold=0.1).fit(X).covariance_.round()
    array([[4., 2., 0.],
           [2., 2., 0.],
           [0., 0., 1.]])
    """

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        factors: int | str = "auto",
        threshold: float | str = "auto",
        rule: str = "hard",
        store_precision: bool = True,
        assume_centered: bool = False,
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.alpha = alpha
        self.factors = factors
        self.threshold = threshold
        self.rule = rule

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Raises `NoSolutionError` if `alpha` is a number that is too small for these rows."""
        settings = Settings(
            alpha=self.alpha, factors=self.factors, threshold=self.threshold, rule=self.rule
        )
        rows = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        p = rows.shape[1]
        self.location_ = np.zeros(p) if self.assume_centered else np.median(rows, axis=0)
        centred = rows - self.location_
        if not len(varying := np.flatnonzero(centred.any(axis=0))):
            raise ValueError("every feature of X is constant")
        shape = _shape_of(centred[:, varying], settings)
        covariance = np.zeros((p, p))
        covariance[np.ix_(varying, varying)] = shape.covariance
        self.covariance_ = covariance
        self.precision_ = _inverse(covariance) if self.store_precision else None
        self.dist_ = np.vecdot(centred @ self.get_precision(), centred)
        self.alpha_, self.threshold_ = shape.message.alpha, shape.message.threshold
        self.n_iter_ = shape.message.iterations
        return self

    def get_precision(self) -> Floats:
        """The inverse of `covariance_`, with zeros for a constant feature."""
        return _inverse(self.covariance_) if self.precision_ is None else self.precision_


def _inverse(covariance: Floats) -> Floats:
    """By way of the correlations, or a feature in small units would be lost as rounding error."""
    scale = np.sqrt(covariance.diagonal())
    units = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    return pinvh(covariance / units) / units


def _shape_of(centred: Floats, settings: Settings) -> LabelledShape:
    scale = np.nanmedian(np.where(centred == 0, np.nan, np.abs(centred)), axis=0)
    rows = centred / scale
    fit = tyler(rows, alpha=settings.alpha)
    names = tuple(map(str, range(fit.p)))
    estimate = Estimate(Solution.of(fit, rows, fit.weights), names, scale, rows)
    shape, _ = Structure().publish(estimate, settings, key="", seq=len(rows) - 1, time=None)
    return LabelledShape(shape)
