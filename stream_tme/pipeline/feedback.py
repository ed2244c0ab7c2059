"""Answers to incidents that are known before the rows, and the row at which each takes effect."""

from typing import Any, NamedTuple

from stream_tme.detector.tuning import RUN
from stream_tme.messages import Answer, Event, Output
from stream_tme.monitor import Monitor
from stream_tme.rows.block import Rows


class Feedback(NamedTuple):
    """It is given after the row `seq` or, if that is None, as soon as the incident has closed."""

    incident: int
    answer: Answer
    seq: int | None = None
    note: str | None = None

    def rows_to_wait(self, monitor: Monitor) -> int:
        """At the least."""
        if self.seq is not None:
            return max(self.seq + 1 - monitor.seq, 0)
        is_open = any(each.start == self.incident for each in monitor.state.incidents.open)
        # An incident opens when it has lasted for a run of rows.
        return max(self.incident + RUN - monitor.seq, int(is_open))


def answered(monitor: Monitor, incident: int, answer: Answer, note: str | None = None) -> Output:
    try:
        return monitor.feedback(incident, answer, note)
    except ValueError as error:
        return rejected(monitor.key, max(monitor.seq - 1, 0), incident, str(error))


def traded(monitor: Monitor, positions: Any) -> Output:
    try:
        if not monitor.settings.schedules:
            raise ValueError("the stream publishes no risk: start it with --positions")
        return monitor.set_positions(positions)
    except ValueError as error:
        return rejected(monitor.key, max(monitor.seq - 1, 0), None, str(error))


def rejected(key: str, seq: int, incident: int | None, why: str) -> Output:
    return Output(events=[Event(key, seq, None, "feedback_rejected", start=incident, detail=why)])


def update_with_feedback(monitor: Monitor, rows: Rows, planned: list[Feedback]) -> Output:
    """What is given on the way is taken out of `planned`."""
    if not planned:
        return monitor.update_many(rows.values, rows.names, rows.times)
    output, start = Output(), 0
    while True:
        waits = [each.rows_to_wait(monitor) for each in planned]
        if 0 in waits:
            due = planned.pop(waits.index(0))
            output.extend(answered(monitor, due.incident, due.answer, due.note))
        elif start < len(rows.times):
            part = rows[start : (start := start + min(waits, default=len(rows.times)))]
            output.extend(monitor.update_many(part.values, part.names, part.times))
        else:
            return output
