"""From a fit to what is published: factors, a sparse remainder, a scale, and changes of edges."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Floats, Ints
from stream_tme.estimator import triangle
from stream_tme.estimator.factors import factor_loadings
from stream_tme.estimator.level import chosen_level
from stream_tme.estimator.repair import needed_shrinkage
from stream_tme.estimator.spectrum import largest_eigenvalue
from stream_tme.estimator.threshold import shrink
from stream_tme.messages import Event, Shape, Sparse
from stream_tme.monitor.edges import Changes, Edges
from stream_tme.monitor.estimate import Estimate, readings, row_weights, size, variances
from stream_tme.settings import Settings

__all__ = ["Estimate", "Structure"]


@dataclass
class Structure:
    """What a stream remembers of its earlier shapes."""

    names: tuple[str, ...] = ()
    published: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    factors: int = 0
    level: float | None = None
    edges: Edges = field(default_factory=Edges)

    def publish(
        self, estimate: Estimate, settings: Settings, *, key: str, seq: int, time: str | None
    ) -> tuple[Shape, list[Event]]:
        p = len(estimate.names)
        weights = row_weights(estimate)
        n = int(np.count_nonzero(weights))
        matrix, scale = _matrix_and_scale(estimate, weights, settings)
        noise = (1 + 2 / p) / np.maximum(readings(estimate, weights) - 3, 1)
        if estimate.names != self.names:
            self._rearrange(estimate.names)

        wanted = None if settings.factors == "auto" else settings.factors
        loadings = factor_loadings(matrix, n, wanted, self.factors)
        self.factors = len(loadings)
        share = largest_eigenvalue(matrix, tol=1e-3) / matrix.trace()
        remainder = triangle.pack(matrix)
        common = triangle.pack(loadings.T @ loadings) if len(loadings) else None
        if common is not None:
            remainder -= common
        diagonal = triangle.diagonal_places(p)
        spread = np.sqrt(np.maximum(remainder[diagonal], 1e-150))
        correlations = remainder / triangle.pack(np.outer(spread, spread))

        compared = correlations if settings.standardize else remainder
        sizes = np.abs(compared)
        if settings.threshold == "auto":
            level = chosen_level(sizes, p, math.sqrt(noise.min()), settings.rule)
        else:
            level = (
                math.sqrt(math.log(p) / n) if settings.threshold == "paper" else settings.threshold
            )
        sizes[diagonal] = np.inf
        places = np.flatnonzero(sizes > level)
        rows, columns = triangle.coordinates(places, p)
        off = rows != columns
        values = remainder[places]
        kept = compared[places[off]]
        factor = shrink(kept, level, settings.rule) / kept
        values[off] *= factor
        repair = 0.0
        if settings.repair:
            repair = needed_shrinkage(
                p, rows[off], columns[off], factor * correlations[places[off]], 0.05
            )
            values[off] *= 1 - repair
        published = (
            np.zeros(len(remainder), np.float32) if common is None else common.astype(np.float32)
        )
        published[places] += values
        drift = _drift(self.published, published, diagonal)
        self.published = published
        changes = self.edges.update(correlations, estimate, weights, noise, level=level, seq=seq)
        shape = Shape(
            key=key,
            seq=seq,
            time=time,
            names=list(estimate.names),
            scale=scale.tolist(),
            loadings=loadings.tolist(),
            sparse=Sparse(rows.tolist(), columns.tolist(), values.tolist()),
            n=n,
            alpha=float(estimate.alpha),
            threshold=level,
            iterations=int(estimate.iterations),
            residual=float(estimate.residual),
            converged=bool(estimate.converged),
            convergence_ratio=float(estimate.convergence_ratio),
            warm=bool(estimate.warm),
            repair=repair,
            factor_share=float(share),
            drift=drift,
        )
        return shape, [_event(each, key, seq, time) for each in changes]

    def _rearrange(self, names: tuple[str, ...]) -> None:
        before = {name: column for column, name in enumerate(self.names)}
        columns = np.array([before.get(name, -1) for name in names])
        self.published = triangle.rearranged(self.published, columns)
        self.edges.rearrange(columns)
        self.names = names


def _matrix_and_scale(
    estimate: Estimate, weights: Floats, settings: Settings
) -> tuple[Floats, Floats]:
    if not settings.standardize and settings.preset == "paper":
        return estimate.shape.T, estimate.scale
    scale = estimate.scale * size(estimate, weights)
    diagonal = variances(estimate, weights)
    spread = np.sqrt(np.maximum(diagonal, 1e-150)) if settings.standardize else np.ones_like(scale)
    matrix = estimate.shape / np.outer(spread, spread)
    np.fill_diagonal(matrix, 1 if settings.standardize else diagonal)
    return matrix.T, scale * spread


def _drift(before: NDArray[np.float32], after: NDArray[np.float32], diagonal: Ints) -> float | None:
    """‖after − before‖ / ‖before‖ in the Frobenius norm, over the variables that both have."""

    def norm(entries: NDArray[np.float32]) -> float:
        return math.sqrt(
            2 * float(entries @ entries) - float(entries[diagonal] @ entries[diagonal])
        )

    change = after - before
    if np.isnan(before[diagonal]).any():
        before, change = np.nan_to_num(before), np.nan_to_num(change)
    return norm(change) / whole if (whole := norm(before)) else None


def _event(changes: Changes, key: str, seq: int, time: str | None) -> Event:
    cut = changes.count > len(changes.edges)
    detail = f"the {len(changes.edges)} greatest of {changes.count} changes" if cut else None
    return Event(key, seq, time, changes.type, edges=changes.edges, detail=detail)
