"""A sibling's past, fitted to a newcomer. No two machines' sensors read quite the same."""

from dataclasses import replace

import numpy as np

from stream_tme._arrays import Floats, empty_rows
from stream_tme.detector import tuning
from stream_tme.detector.calibration import Calibration
from stream_tme.detector.limits import Limits
from stream_tme.detector.memory_kernel import standardised
from stream_tme.detector.model import Model
from stream_tme.detector.statistics import DRIFT, JUMP, RANGE, READING, RESIDUAL, STEP


def allow_for_offsets(limits: Limits, calibration: Calibration, model: Model) -> Calibration:
    """Until they are measured: wider `limits`, and a calibration with no joint ones."""
    margins = tuning.SIBLING_MARGIN * np.nan_to_num(model.residual_scale)
    limits.reach[:, [READING, RANGE, RESIDUAL, DRIFT]] += margins[:, None, None]
    # It may have begun idle, and then its start would be a step that nothing undoes.
    limits.reach[:, [JUMP, STEP]] = np.inf
    none = np.full(len(calibration.medians), np.inf)
    return replace(calibration, row_reach=none, run_reach=none)


def offsets(rows: Floats, model: Model) -> Floats:
    """Of each variable: the median of the rows' posterior means, for an offset within the margin.

    So what the variables do together, as under another load, is no offset.
    """
    cells, each = standardised(model, rows, np.ones(len(rows), bool)), model.marginals
    is_read = np.count_nonzero(~np.isnan(cells), axis=0) >= tuning.FEWEST_READINGS
    columns, found = model.columns[is_read], np.zeros(rows.shape[1])
    if not len(columns):
        return found
    prior = np.square(tuning.SIBLING_MARGIN * (model.residual_scale / each.scale)[columns])
    scatter = np.linalg.inv(model.precision.astype(float))[np.ix_(is_read, is_read)]
    cells = cells[~empty_rows(cells[:, is_read].astype(float))][:, is_read]
    cells = np.where(np.isnan(cells), np.nanmedian(cells, axis=0), cells)
    by_row = np.linalg.solve(np.diag(prior) + scatter / tuning.SIBLING_TRUST, cells.T)
    shifts = prior * np.median(by_row, axis=1)
    # Readings that come in steps stay on them.
    steps = each.resolution[columns]
    found[columns] = np.rint(shifts * each.scale[columns] / steps) * steps
    return np.nan_to_num(found, posinf=0, neginf=0)
