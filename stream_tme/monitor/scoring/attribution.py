"""Which variables make a row an outlier, and what they should have read."""

import numpy as np

from stream_tme._arrays import LARGEST, Floats, Ints, Mask, Singles
from stream_tme.monitor.fitting.imputation import impute
from stream_tme.monitor.scoring.detector import Scores
from stream_tme.monitor.scoring.measures import (
    AVERAGE,
    CONSTANT,
    DIRECTION,
    INNOVATION,
    JUMP,
    READING,
    SIZE,
)
from stream_tme.monitor.scoring.model import Model

MOST_CONTRIBUTORS = 5


def attribute(model: Model, scored: Scores, outliers: Ints) -> tuple[Floats, Floats]:
    """Each variable's share in each outlier, and the value expected of it."""
    marginals, reasons = model.marginals, scored.ratios[outliers] > 1
    shares = np.zeros((len(outliers), len(marginals.center)))
    expected = shares + marginals.center
    if len(marginals.columns):
        explained = _explained(model, scored, outliers, reasons)
        shares[:, marginals.columns], expected[:, marginals.columns] = explained
    if reasons[:, CONSTANT].any():
        # No distance can be put on a constant's move, so it takes the lead.
        moved = scored.measures.jumps[outliers][:, marginals.constants]
        count = moved.sum(axis=1, keepdims=True)
        others = np.where(reasons[:, :CONSTANT].any(axis=1, keepdims=True), 1 / (count + 2), 0)
        shares *= np.where(count, others, 1)
        shares[:, marginals.constants] = moved * (1 - others) / np.maximum(count, 1)
    return shares, expected


def _explained(
    model: Model, scored: Scores, outliers: Ints, reasons: Mask
) -> tuple[Floats, Floats]:
    """A row is explained in the view where it is oddest. If it only jumped, by its jumps."""
    measures, marginals, columns = scored.measures, model.marginals, model.marginals.columns
    distances, views = np.nan_to_num(measures.distances[outliers]), measures.views[outliers]
    is_odd = reasons[:, SIZE] | reasons[:, DIRECTION]
    distances[is_odd, AVERAGE] = 0
    oddest, missing = distances.argmax(axis=1), np.isnan(views[:, READING])
    shares = np.empty(missing.shape)
    for view in np.unique(oddest).tolist():
        rows = oddest == view
        whitened = measures.whitened[outliers[rows], view]
        pulls = np.vecmat(whitened, model.whiteners[view])
        parts = _peeled(pulls, model.precisions[view], missing[rows])
        shares[rows] = parts / (np.vecdot(whitened, whitened).astype(float) + 1e-30)[:, None]
    jumps, jumped = measures.jumps[outliers][:, columns], reasons[:, JUMP] & ~is_odd
    if scored.splits is not None:
        splits = scored.splits[outliers][:, columns]
        jumps[splits.any(axis=1)] *= 1e-6
        jumps[splits], jumped = 1, jumped | splits.any(axis=1)
    powers = np.minimum(jumps[jumped], 1e100) ** 2 + 1e-30
    shares[jumped] = powers / powers.sum(axis=1, keepdims=True)

    # A faulty variable is no guide to what the others should have read.
    distrusted = missing | (shares >= 0.5 / MOST_CONTRIBUTORS)
    center, scales = marginals.center[columns], marginals.scales[:, columns]
    expected = center + scales[READING] * _predicted(views, READING, distrusted, model)
    if (sudden := reasons[:, JUMP]).any():
        # Before a jump, a variable's own average was still sound.
        trend = marginals.slope[columns] * (
            measures.averages[outliers[sudden]][:, columns] - center
        )
        innovations = _predicted(views[sudden], INNOVATION, distrusted[sudden], model)
        expected[sudden] = center + trend + scales[INNOVATION] * innovations
    return np.minimum(shares, 1), np.nan_to_num(expected).clip(-LARGEST, LARGEST)


def _predicted(views: Singles, view: int, distrusted: Mask, model: Model) -> Singles:
    """Each cell's conditional mean, given the other cells of its row that are trusted."""
    rows, precision = views[:, view].copy(), model.precisions[view]
    impute(rows, distrusted, precision)
    return rows - np.matvec(precision, rows) / precision.diagonal()


def _peeled(pulls: Singles, precision: Singles, missing: Mask) -> Floats:
    """How much of the distance goes when the worst variable is ignored, then the next, and so on.

    `pulls` are the rows times the precision. Peeling keeps the neighbours of one faulty variable
    from being blamed along with it.
    """
    m, p = pulls.shape
    each, parts, spent, rest = np.arange(m), np.zeros((m, p)), missing.copy(), pulls.astype(float)
    diagonal = np.tile(precision.diagonal().astype(float), (m, 1))
    removed: list[Floats] = []
    for _ in range(min(MOST_CONTRIBUTORS, p)):
        gains = np.where(spent, -1.0, rest**2 / diagonal + 1e-30)
        worst = each, gains.argmax(axis=1)
        parts[worst] += np.maximum(gains[worst], 0)
        # One step of a Cholesky factorisation of the precision, pivoted on the worst variable.
        column = precision[worst[1]] - sum(done * done[worst][:, None] for done in removed)
        root = np.sqrt(diagonal[worst])[:, None]
        removed.append(np.where(spent, 0, column) / root)
        rest = rest - removed[-1] * (rest[worst][:, None] / root)
        diagonal = np.maximum(diagonal - removed[-1] ** 2, 1e-6 * diagonal)
        spent[worst] = True
    return parts
