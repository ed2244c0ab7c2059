"""Rows as the estimator sees them: only where they point matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stream_tme._arrays import Floats, Mask

# Squared lengths in this range are safe even in float32.
_SHORTEST, _LONGEST = 1e-20, 1e20


@dataclass(frozen=True, eq=False)
class Directions:
    """The rows that are not at the origin, at lengths that are safe to compute with."""

    rows: Floats
    squares: Floats
    """The squared lengths of `rows`."""
    used: Mask
    """Which of the given rows these are."""
    given_squares: Floats
    """Their squared lengths as given, which may have overflowed or underflowed."""

    @classmethod
    def of(cls, rows: Floats) -> "Directions":
        """Shares memory with `rows` when it can. Raises ValueError unless they are finite."""
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            squares = np.vecdot(rows, rows)
        if squares.min() > _SHORTEST and squares.max() < _LONGEST:
            return cls(rows, squares, np.ones(len(rows), dtype=bool), squares)
        peaks = np.abs(rows).max(axis=1)
        if not np.isfinite(peaks).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise ValueError(
                f"the rows must be finite, but row {row}, column {column} is {rows[row, column]}"
            )
        used = peaks > 0
        rescaled = rows[used] / peaks[used, None]
        return cls(rescaled, np.vecdot(rescaled, rescaled), used, squares[used])

    def weighted(self, weights: Floats | float, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """The rows at squared lengths `weights`, in a new array."""
        factors = np.sqrt(weights / self.squares).astype(dtype)[:, None]
        if factors.dtype == self.rows.dtype:
            return np.multiply(self.rows, factors, order="C")
        scaled = self.rows.astype(dtype, order="C")
        scaled *= factors
        return scaled

    def fingerprints(self) -> Floats:
        """A number for each row, equal for equal rows and almost never for others."""
        return np.vecdot(self.rows, np.sin(np.arange(1, self.rows.shape[1] + 1)))

    def spread(self, values: Floats) -> Floats:
        """One entry for each given row, from one for each used row: zero at the origin."""
        spread = np.zeros(len(self.used))
        spread[self.used] = values
        return spread
