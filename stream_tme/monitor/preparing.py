"""From the readings that a stream is given to the rows that it judges."""

from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats, Mask, Times, empty_rows
from stream_tme.monitor.state import MonitorState
from stream_tme.preprocess.description import Description
from stream_tme.risk import Stream


class Prepared(NamedTuple):
    """The rows that get a verdict. Those that are off have no readings."""

    given: Floats
    readings: Floats
    """Held, unwound or differenced."""
    steps: Floats
    """Transformed as well."""
    times: Times
    is_empty: Mask
    is_off: Mask
    is_excluded: Mask


def prepare(state: MonitorState, description: Description, given: Floats, times: Times) -> Prepared:
    """`given` has a column for each variable. Its rows that are off are emptied."""
    variables, settings, is_empty = state.variables, description.settings, empty_rows(given)
    is_off = state.operation.off_rows(given, variables.names, times, settings)
    # A counter is followed through a stop, or its next increment would be spread over it.
    rows = state.conversions.apply(given, times, state.seq, variables, settings)
    if settings.running:
        given[is_off] = rows[is_off] = np.nan
    steps, when = state.transform.apply(rows, times, settings)
    if state.risk and len(steps) < len(rows):
        state.risk.open(rows[0], times[0], Stream.of(variables.names, settings))
    steps = variables.without_ignored(steps) if settings.standardize else steps
    kept, is_excluded = slice(len(rows) - len(steps), None), description.excluded_rows(when)
    return Prepared(given[kept], rows[kept], steps, when, is_empty[kept], is_off[kept], is_excluded)
