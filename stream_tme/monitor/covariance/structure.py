"""From a fit to what is published: factors, a sparse remainder, a scale, and changes of edges."""

import math
from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import LARGEST, Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.estimator.factors import Factors
from stream_tme.estimator.remainder import Remainder, Survivors
from stream_tme.estimator.spectrum import largest_eigenvalue
from stream_tme.estimator.threshold import paper_level
from stream_tme.estimator.threshold_selection import chosen_level
from stream_tme.estimator.triangle import Compact
from stream_tme.messages import Event, Shape, Sparse
from stream_tme.monitor.covariance.edges import Changes, Edges, fisher
from stream_tme.monitor.covariance.estimate import Estimate, Moments, row_weights
from stream_tme.monitor.covariance.gaps import Gaps
from stream_tme.settings import Settings

__all__ = ["Estimate", "Structure"]


@dataclass(frozen=True)
class _Parts:
    """A fit taken apart, before thresholding."""

    scale: Floats
    loadings: Floats
    remainder: Remainder
    readings: Floats
    factor_share: float


@dataclass
class Structure:
    """What a stream remembers of its earlier shapes. NaN stands for a variable they lacked."""

    names: tuple[str, ...] = ()
    seq: int = -1
    published: Compact = field(default_factory=lambda: np.empty(0, np.float32))
    """The triangle of BᵀB + S."""
    scale: Floats = field(default_factory=lambda: np.empty(0))
    factors: int | None = None
    level: float | None = None
    """The chosen threshold, in standard errors."""
    edges: Edges = field(default_factory=Edges)

    def publish(
        self, estimate: Estimate, settings: Settings, *, key: str, seq: int, time: str | None
    ) -> tuple[Shape, list[Event]]:
        if estimate.names != self.names:
            self._rearrange(estimate.names)
        new_rows, self.seq = seq - self.seq, seq
        weights = row_weights(estimate)
        n = int(np.count_nonzero(weights))
        parts = self._parts(estimate, weights, settings)
        remainder = parts.remainder
        survivors = self._survivors(parts, n, new_rows, settings)
        if settings.repair:
            survivors = remainder.repaired(survivors)
        drift = self._remember(remainder.rebuilt(survivors), parts)
        changes = self.edges.update(
            fisher(remainder.correlations),
            estimate,
            weights,
            parts.readings,
            level=survivors.level,
            new_rows=new_rows,
            seq=seq,
        )
        shape = Shape(
            key=key,
            seq=seq,
            time=time,
            names=list(estimate.names),
            scale=parts.scale.tolist(),
            loadings=parts.loadings.tolist(),
            sparse=Sparse(
                survivors.rows.tolist(), survivors.columns.tolist(), survivors.values.tolist()
            ),
            n=n,
            alpha=float(estimate.alpha),
            threshold=survivors.level,
            iterations=int(estimate.iterations),
            residual=float(estimate.residual),
            converged=bool(estimate.converged),
            convergence_ratio=float(estimate.convergence_ratio),
            warm=bool(estimate.warm),
            repair=survivors.repair,
            factor_share=parts.factor_share,
            drift=drift,
        )
        return shape, [_event(each, key, seq, time) for each in changes]

    def _rearrange(self, names: tuple[str, ...]) -> None:
        before = {name: column for column, name in enumerate(self.names)}
        columns = np.array([before.get(name, -1) for name in names])
        self.published = triangle.rearranged(self.published, columns, np.nan)
        self.scale = np.append(self.scale, np.nan)[columns]
        self.edges.rearrange(columns)
        self.names = names

    def _moments(self, estimate: Estimate, weights: Floats, settings: Settings) -> Moments:
        moments = Moments.of(estimate, weights)
        if gaps := Gaps.of(estimate, weights):
            stepped = settings.transform != "none" and settings.center != "pairs"
            last = triangle.unpack(self.published)
            gaps.mend_correlations(moments.correlations, last, stepped=stepped)
            gaps.mend_scale(moments, estimate.scale, self.scale)
        np.minimum(moments.scale, LARGEST, out=moments.scale)
        return moments

    def _parts(self, estimate: Estimate, weights: Floats, settings: Settings) -> _Parts:
        n, p = int(np.count_nonzero(weights)), len(self.names)
        if _is_literal(settings):
            matrix, scale, readings = estimate.shape, np.ones(p), np.full(p, float(n))
        else:
            moments = self._moments(estimate, weights, settings)
            matrix, scale, readings = moments.correlations, moments.scale, moments.readings
        rows_in_common = max(round(float(readings.mean()) ** 2 / n), 2)
        if settings.factors == 0:
            loadings, largest = np.empty((0, p)), largest_eigenvalue(matrix)
            remainder = Remainder(matrix, rows_in_common, loadings)
        else:
            loadings, remainder, largest = self._split(matrix, rows_in_common, settings)
        return _Parts(
            scale, loadings, remainder, readings, min(largest / float(matrix.trace()), 1.0)
        )

    def _split(self, matrix: Floats, n: int, settings: Settings) -> tuple[Floats, Remainder, float]:
        """The loadings, what they leave, and the largest eigenvalue."""
        wanted = None if settings.factors == "auto" else settings.factors
        factors = Factors(matrix, n, wanted)
        count = factors.chosen_count(self.factors) if wanted is None else factors.most
        loadings = factors.loadings(count)
        remainder = Remainder(matrix, n, loadings)
        if self.factors is not None and self.factors != count:
            # Another count moves every correlation of the remainder, and that is not news.
            otherwise = Remainder(matrix, n, factors.loadings(min(self.factors, factors.most)))
            self.edges.reference += fisher(remainder.correlations) - fisher(otherwise.correlations)
        self.factors = count
        return loadings, remainder, float(factors.values[0])

    def _survivors(self, parts: _Parts, n: int, new_rows: int, settings: Settings) -> Survivors:
        remainder, p = parts.remainder, len(self.names)
        on_shape_scale = _is_literal(settings) and not len(parts.loadings)
        sizes = np.abs(remainder.entries if on_shape_scale else remainder.correlations)
        if settings.threshold != "auto":
            level = paper_level(n, p) if settings.threshold == "paper" else settings.threshold
            return remainder.thresholded(sizes, level, settings.rule)
        if parts.readings.min() < n:
            # A variable with fewer readings needs entries up to twice as large.
            sizes *= triangle.outer(np.sqrt(np.maximum(parts.readings / n, 1 / 4))[None])
        noise = math.sqrt((1 + 2 / p) / n)
        wish = chosen_level(sizes, remainder.diagonal, noise, settings.rule) / noise
        if self.level is None:
            self.level = wish
        self.level += (wish - self.level) * min(2 * new_rows / n, 1)
        return remainder.thresholded(sizes, self.level * noise, settings.rule)

    def _remember(self, published: Compact, parts: _Parts) -> float | None:
        """Gives the drift since the last shape."""
        drift = _drift(self.published, published, parts.remainder.diagonal)
        self.published, self.scale = published, parts.scale
        return drift


def _is_literal(settings: Settings) -> bool:
    """Whether the fit's own shape is published, as the paper does, rather than a covariance."""
    return settings.preset == "paper" and not settings.standardize


def _drift(before: Compact, after: Compact, diagonal: Ints) -> float | None:
    """‖after − before‖ / ‖before‖ in the Frobenius norm, over the variables that both have."""

    def norm(entries: Compact) -> float:
        on_diagonal = entries[diagonal]
        return math.sqrt(2 * float(entries @ entries) - float(on_diagonal @ on_diagonal))

    change = after - before
    if np.isnan(before[diagonal]).any():
        known = ~np.isnan(before)
        before, change = np.where(known, before, 0), np.where(known, change, 0)
    return norm(change) / whole if (whole := norm(before)) else None


def _event(changes: Changes, key: str, seq: int, time: str | None) -> Event:
    cut = changes.count > len(changes.edges)
    detail = f"the {len(changes.edges)} greatest of {changes.count} changes" if cut else None
    return Event(key, seq, time, changes.type, edges=changes.edges, detail=detail)
