"""A covariance forecast for skfolio. Install it with the extra `stream-tme[skfolio]`."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("this needs skfolio: pip install 'stream-tme[skfolio]'") from error

from stream_tme.monitor import Monitor
from stream_tme.settings import Settings
from stream_tme.shapes import LabelledShape

_EARLIER_FITS = 6
"""Over the second half of the rows. They show what optimised portfolios realise out of sample."""


class TylerCovariance(BaseCovariance):  # type: ignore[misc]
    """The covariance of the next row of returns, as `--preset returns` forecasts it.

    Choose it inside skfolio's priors and optimisers, above all when assets are many.

    Rows are returns, oldest first; NaN is no reading. The parameters are the settings of those
    names, and the window is all of the rows. An asset with too few returns, or none of late, gets
    NaN in `covariance_`, which is how skfolio marks one that cannot be held.

    >>> from skfolio.optimization import MeanRisk
    >>> from skfolio.prior import EmpiricalPrior
    >>> returns = np.random.default_rng(0).normal(size=(500, 3)) * [0.01, 0.01, 0.1]
    >>> model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=TylerCovariance()))
    >>> bool(model.fit(returns).weights_[2] < 0.02)
    True
    """

    def __init__(
        self,
        volatility: str = "auto",
        alpha: float | str = "auto",
        factors: int | str = "auto",
        threshold: float | str = "auto",
        rule: str = "hard",
    ) -> None:
        # The matrix is positive definite already.
        super().__init__(assume_centered=True, nearest=False)
        self.volatility = volatility
        self.alpha = alpha
        self.factors = factors
        self.threshold = threshold
        self.rule = rule

    def fit(
        self, X: ArrayLike, y: Any = None, *, active_mask: ArrayLike | None = None, **others: Any
    ) -> Self:
        """Returns outside `active_mask` are not used. An asset that ends outside it gets NaN."""
        if given := [name for name, value in others.items() if value is not None]:
            raise TypeError(f"TylerCovariance cannot use {given[0]}: it weighs the rows itself")
        returns = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
        active = (
            np.ones(returns.shape, bool) if active_mask is None else np.asarray(active_mask, bool)
        )
        if active.shape != returns.shape:
            raise ValueError(f"active_mask is {active.shape}, but X is {returns.shape}")
        returns = np.where(active & active[-1], returns, np.nan)
        # A row in which nothing moved is a holiday.
        returns = returns[(np.abs(returns) > 0).any(axis=1)]
        n, p = returns.shape
        if n < 2:
            raise ValueError(f"X needs at least 2 rows with returns, but has {n} sample(s)")
        hop = n // (2 * _EARLIER_FITS)
        settings = Settings(
            preset="returns",
            transform="none",
            window=n,
            warmup=n - _EARLIER_FITS * hop,
            hop=hop or 1,
            **self.get_params(),
        )
        shapes = Monitor(settings).update_many(returns, list(map(str, range(p)))).shapes
        if not shapes:
            raise ValueError("no asset has enough returns that differ from each other")
        assets = list(map(int, shapes[-1].names))
        covariance = np.full((p, p), np.nan)
        covariance[np.ix_(assets, assets)] = LabelledShape(shapes[-1]).covariance
        self.location_ = np.zeros(p)
        self._set_covariance(covariance)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
