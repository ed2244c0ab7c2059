"""Cells that no monitor should see: text in a variable, infinities, prices of zero or less."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from stream_tme.messages import RejectCause
from stream_tme.rows.block import Rows, quoted
from stream_tme.rows.numbers import why_not_a_number
from stream_tme.settings import Settings


class Fault(NamedTuple):
    """What is wrong with a row, and the row without the cells at fault.

    A garbled cell casts doubt on the whole record. A bad price says nothing of the others.
    """

    reason: str
    is_garbled: bool
    rest: Rows
    cause: RejectCause = "bad_value"


def suspect_rows(rows: Rows, variables: Collection[str], settings: Settings) -> list[int]:
    """The rows that may have a fault. `variables` are the names that may be variables by then."""
    bad = np.isinf(rows.values)
    if settings.transform == "log-return":
        bad |= rows.values <= 0
    suspect = set(np.flatnonzero(bad.any(axis=1)).tolist()) if bad.any() else set()
    for name, cells in rows.texts.items():
        if name in variables:
            suspect.update(row for row, text in enumerate(cells) if text is not None)
    return sorted(suspect)


def fault_of(row: Rows, variables: Collection[str], settings: Settings) -> Fault | None:
    """`row` is a single one. Text is at fault only in a field that is among `variables`."""
    values = row.values[0]
    reasons = [
        why_not_a_number(name, text)
        for name, (text,) in row.texts.items()
        if text is not None and name in variables
    ]
    infinite = np.isinf(values)
    reasons += [
        f"{quoted(row.names[column])} is infinite;"
        f" if that means no reading, add --missing {values[column]}"
        for column in np.flatnonzero(infinite)
    ]
    is_garbled = bool(reasons)
    no_price = (values <= 0) & ~infinite & (settings.transform == "log-return")
    reasons += [
        f"{quoted(row.names[column])} is {values[column]:g},"
        " but a log return needs a price above zero"
        for column in np.flatnonzero(no_price)
    ]
    if not reasons:
        return None
    more = f" ({len(reasons)} cells are at fault)" if len(reasons) > 1 else ""
    rest = np.where(infinite | no_price, np.nan, row.values)
    return Fault(reasons[0] + more, is_garbled, Rows(row.key, row.names, rest, row.times))
