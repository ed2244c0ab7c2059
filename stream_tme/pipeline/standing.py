"""What a stream's messages have told so far, for a reader that has missed them."""

from itertools import compress
from typing import NamedTuple

from stream_tme.messages import Event, Verdict
from stream_tme.monitor import Monitor


class Standing(NamedTuple):
    last: Verdict | None
    """The last row's `seq` and status, without its score."""
    open_incidents: list[Event]
    stuck: tuple[str, ...]


def standing_of(monitor: Monitor) -> Standing:
    state, variables = monitor.state, monitor.state.variables
    last = Verdict(monitor.key, state.seq - 1, None, "scored", None, False, None, None)
    if not state.fitted_at:
        last.status = "warming"
        last.rows_seen, last.rows_needed = state.seen, monitor.settings.warmup
    is_stuck = variables.repeats.reported & ~variables.absences.reported
    stuck = tuple(compress(variables.names, is_stuck))
    return Standing(last if state.seq else None, monitor.open_incidents, stuck)
