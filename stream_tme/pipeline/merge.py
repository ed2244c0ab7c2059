"""Joins runs whose variables differ, so that the monitor gets few, large blocks."""

from collections.abc import Sequence

import numpy as np

from stream_tme.rows.block import Rows


def merge(parts: Sequence[Rows]) -> Rows:
    """Columns come in the order of their first readings, as if the rows had come one by one."""
    first = parts[0]
    if len(parts) == 1:
        return first
    times = np.concatenate([part.times for part in parts])
    if all(part.names == first.names for part in parts):
        return Rows(first.key, first.names, np.concatenate([part.values for part in parts]), times)
    columns: dict[str, int] = {}
    for part in parts:
        if columns.keys() >= set(part.names):
            continue
        known = ~np.isnan(part.values)
        for column in np.argsort(known.argmax(axis=0), kind="stable"):
            if known[:, column].any():
                columns.setdefault(part.names[column], len(columns))
    # The extra column takes the names that have no reading at all.
    values = np.full((len(times), len(columns) + 1), np.nan)
    start = 0
    for part in parts:
        places = [columns.get(name, -1) for name in part.names]
        values[start : (start := start + len(part.times)), places] = part.values
    if not columns:
        return Rows(first.key, first.names[:1], values, times)
    return Rows(first.key, tuple(columns), np.ascontiguousarray(values[:, :-1]), times)
