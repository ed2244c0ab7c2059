"""What a stream's messages have told so far, for a reader that has missed them."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream_tme.messages import Event, Place, Risk, Verdict
from stream_tme.monitor import Monitor
from stream_tme.risk import Stream


class Standing(NamedTuple):
    last: Verdict | None
    """The last row's `seq` and status, without its score. Its time is that of the last reading."""
    open_incidents: list[Event]
    stuck: tuple[str, ...]
    risks: Sequence[Risk] = ()
    is_silent: bool = False
    stuck_at: Sequence[float] = ()
    """The reading of each variable in `stuck`."""
    excluded_rows: int = 0


def standing_of(monitor: Monitor) -> Standing:
    state, variables, activity = monitor.state, monitor.state.variables, monitor.state.activity
    last = Verdict(monitor.key, state.seq - 1, activity.read_at, "scored", None, False, None, None)
    if not state.fitted_at:
        last.status = "warming"
        last.rows_seen, last.rows_needed = state.seen, monitor.settings.warmup
    if state.operation.is_off:
        last.status = "off"
    is_stuck = variables.repeats.reported & ~variables.absences.reported
    stuck = tuple(compress(variables.names, is_stuck))
    return Standing(
        last if state.seq else None,
        monitor.open_incidents,
        stuck,
        _risks(monitor),
        is_silent=activity.is_silent,
        excluded_rows=state.excluded_rows,
        stuck_at=variables.last[is_stuck].tolist(),
    )


def _risks(monitor: Monitor) -> list[Risk]:
    """With daily rows, the next risk message may be a day away."""
    model = monitor.state.risk
    if model is None or model.needs_past or not model.desk.books:
        return []
    with np.errstate(all="ignore"):
        last = Place(monitor.key, monitor.seq - 1, None)
        return model.standing(last, Stream.of(monitor.names, monitor.settings))
