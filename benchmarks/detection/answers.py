"""An operator who answers each incident from the labels, 100 rows after it closes."""

from collections.abc import Callable

from benchmarks.detection.data import Recording
from benchmarks.detection.measures import Result, is_false, result_of
from stream_tme import Monitor
from stream_tme.messages import Output

WAIT = 100


def answered(recording: Recording, new_monitor: Callable[[], Monitor] = Monitor) -> Result:
    """Rows before judging starts have no labels, so incidents among them get no answer."""
    monitor, output, closed = new_monitor(), Output(), []
    while (seq := monitor.seq) < len(recording.rows):
        stop = closed[0].seq + WAIT + 1 if closed else seq + WAIT
        new = monitor.update_many(recording.rows[seq:stop])
        output.extend(new)
        closed += [
            each
            for each in new.events
            if each.type == "incident_closed" and each.start >= recording.start
        ]
        while closed and closed[0].seq + WAIT < monitor.seq:
            incident = closed.pop(0)
            verdict = "normal" if is_false(recording, incident.start, incident.end) else "fault"
            output.extend(monitor.feedback(incident.start, verdict))
    return result_of(recording, output)
