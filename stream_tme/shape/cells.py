"""A window's missing and wild cells, replaced with what the rest of their row predicts."""

import numpy as np

from stream_tme._arrays import Mask, Singles, median
from stream_tme.estimator.scatter import CappedScatter, tyler_weights
from stream_tme.estimator.step_kernel import row_squares
from stream_tme.shape import kernel, tuning


def impute_cells(rows: Singles, *, wild_too: bool) -> Mask | None:
    """Fill the gaps of standardised `rows` in place. Gives the cells that were filled, if any."""
    missing = np.zeros(rows.shape, bool)
    if not kernel.mark_unusable(rows, wild_too and rows.shape[1] > 2, missing.view(np.uint8)):
        return None
    ridge, least = tuning.IMPUTING_RIDGE, tuning.IMPUTING_LEAST_VARIANCE
    scatter = CappedScatter(rows, missing, ridge=ridge, least_variance=least)
    lengths = row_squares(rows)
    scatter.fit(tyler_weights(lengths / (median(lengths) + 1e-6)), 1)
    return missing
