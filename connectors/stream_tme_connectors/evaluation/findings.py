"""Incidents held against faults, and the figures of one sensitivity."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf, prod
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Mask
from stream_tme_connectors.evaluation.injection import Fault, incident_of
from stream_tme_connectors.evaluation.known import KnownFault, Span
from stream_tme_connectors.evaluation.recording import SECOND, Recording
from stream_tme_connectors.evaluation.results import Alarm, Finding, Sensitivity
from stream_tme_connectors.evaluation.tracks import Backtest, Incident, Track

_MONTH = 365.25 / 12 * 86400


class Judged(NamedTuple):
    """The recordings, and the track of each."""

    recordings: Sequence[Recording]
    tracks: Sequence[Track]

    def covers(self, fault: KnownFault) -> bool:
        return any(self.tracks[x.recording].judged[x.first : x.stop].any() for x in fault.spans)

    def findings(self, faults: Sequence[KnownFault]) -> Iterator[Finding]:
        """A fault gets the earliest incident that no fault before it accounts for."""
        taken: set[tuple[int, Incident]] = set()
        for fault in faults:
            candidates = [
                (span, incident)
                for span in fault.spans
                for incident in self.tracks[span.recording].incidents
                if incident.is_open_in(span.first, span.stop)
            ]
            fresh = [(span, x) for span, x in candidates if (span.recording, x) not in taken]
            lasting = [x for span, x in candidates if x.is_open_in(span.onset, span.stop)]
            taken.update((span.recording, incident) for span, incident in candidates)
            if fresh:
                span, incident = min(fresh, key=lambda each: self._opening(*each))
                yield self._found(fault, span, incident)
            else:
                blamed = lasting[0].blamed if lasting else ()
                yield replace(fault.missed, found=bool(lasting), blamed=blamed)

    def found_by_chance(self, faults: Sequence[KnownFault]) -> float:
        """How many would be found if each were moved to a random place in its stream."""
        alarmed = [np.cumsum(np.r_[0, each.in_incident[each.judged]]) for each in self.tracks]

        def missed(span: Span) -> float:
            counts, judged = alarmed[span.recording], self.tracks[span.recording].judged
            length = np.count_nonzero(judged[span.first : span.stop])
            return float(np.mean(counts[length:] == counts[: len(counts) - length]))

        return sum(1 - prod(map(missed, fault.spans)) for fault in faults)

    def figures(
        self,
        rate: float,
        faults: Sequence[KnownFault],
        findings: list[Finding],
        excluded: Sequence[Mask],
    ) -> Sensitivity:
        """An incident is false if it touches none of the `faults`, and no `excluded` row."""
        faulty = [each.copy() for each in excluded]
        for span in (span for fault in faults for span in fault.spans):
            faulty[span.recording][span.first : span.stop] = True
        alarms = [
            _alarm(recording, incident, marks[incident.opened : _stop(incident)].any())
            for recording, track, marks in zip(*self, faulty, strict=True)
            for incident in track.incidents
        ]
        false = sum(each.is_false for each in alarms)
        judged = np.concatenate([each.judged for each in self.tracks])
        alarmed = np.concatenate([each.in_incident for each in self.tracks])[judged]
        healthy = alarmed[~np.concatenate(faulty)[judged]]
        months, covered = self._months(), list(filter(self.covers, faults))
        return Sensitivity(
            false_alarm_rate=rate,
            faults=len(findings),
            found=sum(each.found for each in findings),
            found_by_chance=self.found_by_chance(covered) if covered else None,
            warning_rows=_median(each.warning_rows for each in findings),
            warning_seconds=_median(each.warning_seconds for each in findings),
            false_incidents=false,
            false_incidents_per_month=false / months if months else None,
            false_incidents_per_10000_rows=1e4 * false / len(alarmed),
            time_under_alarm=float(alarmed.mean()),
            time_under_alarm_outside_faults=float(healthy.sum() / max(len(healthy), 1)),
            findings=findings,
            incidents=alarms,
        )

    def _opening(self, span: Span, incident: Incident) -> int:
        return int(self.recordings[span.recording].clock[incident.opened])

    def _found(self, fault: KnownFault, span: Span, incident: Incident) -> Finding:
        rows, time = span.onset - incident.opened, fault.start - self._opening(span, incident)
        if fault.is_by_day and -86400 * SECOND < time < 0:
            # Nobody knows at what hour of that day it began.
            rows = time = 0
        return _warned(fault.missed, self.recordings[span.recording], incident, rows, time)

    def _months(self) -> float | None:
        """That a stream was judged for, on average."""
        judged = [(x, track) for x, track in zip(*self, strict=True) if track.judged.any()]
        if not all(recording.is_dated for recording, _ in judged):
            return None
        seconds = sum(x.seconds_from(int(track.judged.argmax())) for x, track in judged)
        return seconds / len({recording.name for recording, _ in judged}) / _MONTH


def injected(fault: Fault, backtest: Backtest) -> Finding:
    recording, clock = backtest.recording, backtest.recording.clock
    start, end = recording.moment(clock[fault.at]), recording.moment(clock[fault.span][-1])
    missed = Finding(recording.name, start, end, fault.kind, injected_into=fault.variable)
    incident = incident_of(fault, backtest.altered(fault.at, fault.rows), backtest.track)
    if incident is None:
        return missed
    if incident.opened < fault.at:
        return replace(missed, found=True, blamed=incident.blamed)
    time = int(clock[fault.at] - clock[incident.opened])
    return _warned(missed, recording, incident, fault.at - incident.opened, time)


def _warned(
    missed: Finding, recording: Recording, incident: Incident, rows: int, time: int
) -> Finding:
    return replace(
        missed,
        key=recording.name,
        found=True,
        warning_rows=rows,
        warning_seconds=time / SECOND if recording.is_dated else None,
        blamed=incident.blamed,
    )


def _alarm(recording: Recording, incident: Incident, is_true: object) -> Alarm:
    stop, clock = _stop(incident), recording.clock
    closed = None if stop is None else recording.moment(clock[stop])
    opened = recording.moment(clock[incident.opened])
    return Alarm(recording.name, opened, closed, incident.blamed, is_false=not is_true)


def _stop(incident: Incident) -> int | None:
    return None if incident.closed == inf else int(incident.closed)


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(median(known)) if known else None
