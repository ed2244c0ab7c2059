"""A window's missing and wild cells, replaced with what the rest of their row predicts."""

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles
from stream_tme.monitor import tuning
from stream_tme.monitor.fitting.scatter import fit_scatter, tyler_weights

_FARTHEST = 1e8
"""Cells are cut back to this, so that single precision can hold their squares."""
_NEIGHBOURS = np.array([[-2], [-1], [1], [2]])


def impute_cells(rows: Floats, *, wild_too: bool) -> Mask | None:
    """Fill the gaps of standardised `rows` in place. Gives the cells that were filled, if any."""
    if (peak := max(rows.max(), -rows.min())) < tuning.WILD_CELL[0]:
        return None
    if peak < _FARTHEST:
        singles, missing = rows.astype(np.float32), np.zeros(rows.shape, bool)
    else:
        np.clip(rows, -1e100, 1e100, out=rows)
        singles = rows.clip(-_FARTHEST, _FARTHEST).astype(np.float32)
        missing = np.isnan(singles)
        singles[missing] = 0
    if wild_too and rows.shape[1] > 2:
        missing[_wild(singles)] = True
    if not missing.any():
        return None
    singles[missing] = 0
    lengths = np.vecdot(singles, singles)
    fit_scatter(singles, missing, tyler_weights(lengths / (np.median(lengths) + 1e-6)), 1)
    rows[missing] = singles[missing]
    return missing


def _wild(rows: Singles) -> tuple[Ints, Ints]:
    """Cells far beyond the rest of their row, unless they are part of a burst of three or more."""
    n, p = rows.shape
    in_scales, beside_row, beside_neighbours = tuning.WILD_CELL
    suspects = np.unique((np.abs(rows.ravel()) > in_scales).nonzero()[0] // p)
    sizes = np.abs(rows[suspects])
    in_row = np.sort(sizes, axis=1)[:, p // 2, None]
    among, columns = np.nonzero(sizes > np.maximum(beside_row * in_row, in_scales))
    near = np.abs(rows[(suspects[among] + _NEIGHBOURS) % n, columns])
    lone = sizes[among, columns] > beside_neighbours * np.minimum(near[1:], near[:-1]).max(0)
    return suspects[among[lone]], columns[lone]
