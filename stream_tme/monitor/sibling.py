"""A new stream that starts from another's model, for `--like`."""

import numpy as np

from stream_tme.monitor.learning import rearrange
from stream_tme.monitor.state import MonitorState
from stream_tme.settings import Settings


def newcomer_like(sibling: MonitorState, settings: Settings) -> MonitorState:
    """It takes over what the sibling has learnt, but none of its rows, incidents or shapes.

    Raises `ValueError` if the sibling has learnt nothing yet.
    """
    if sibling.detector is None:
        raise ValueError(
            f"{settings.like!r} (--like) has no model yet: replay more of its rows from this state"
        )
    # Its first shape is of its own rows, so that is due when a warm-up would end.
    state = MonitorState(seen=settings.warmup, fitted_at=max(settings.warmup - settings.hop, 1))
    rearrange(state, np.empty(0, np.int64), sibling.variables.names)
    state.conversions.counters = sibling.conversions.counters
    state.conversions.interval = sibling.conversions.interval
    state.detector = sibling.detector.for_newcomer(sibling.seq)
    return state
