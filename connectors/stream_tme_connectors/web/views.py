"""The data behind the pages, ready for JSON. The live routes and the report give the same."""

import heapq
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from functools import reduce
from operator import attrgetter
from typing import Any, get_args

import numpy as np

from stream_tme._arrays import Floats
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.telemetry.history import Histogram, History
from stream_tme_connectors.telemetry.incident import Incident
from stream_tme_connectors.telemetry.series import Series
from stream_tme_connectors.telemetry.stream import State, StreamHistory
from stream_tme_connectors.telemetry.traces import Track
from stream_tme_connectors.web.group import Group, RemoteStream
from stream_tme_connectors.web.risk import RiskRecord

View = dict[str, Any]

LISTED_STREAMS = 200
_STATES = get_args(State)
# A trace's numbers are rounded to this many digits of its band's width.
_TRACE_DIGITS = 3


def most_urgent(streams: Iterable[StreamHistory], odd: Container[str] = ()) -> list[StreamHistory]:
    """`odd` are the keys of those that are unlike their fleet."""

    def urgency(stream: StreamHistory) -> tuple[int, float, int, str]:
        incident = stream.open_incident
        critical, peak = incident.gravity if incident else (False, 0.0)
        is_blank = (gap := stream.gaps.of_last_rows) is not None and gap.kind == "empty"
        troubles = stream.is_silent, stream.unconverged, bool(stream.stuck), is_blank
        needs_a_look = (critical, incident is not None, stream.key in odd, *troubles)
        return (*needs_a_look, True).index(True), -peak, -stream.incident_count, stream.key

    return heapq.nsmallest(LISTED_STREAMS, streams, key=urgency)


def overview(
    history: History, listed: Iterable[StreamHistory], group: Mapping[str, RemoteStream] = {}
) -> View:
    """Counts over all streams, with a summary of those `listed`."""
    totals, streams = history.totals, _with_group(history, group)
    incidents = [
        max(each.incident_count, group.get(each.key, each).incident_count) for each in streams
    ]
    states = Counter(stream.state for stream in streams)
    failed_fits = totals.events["fit_failed"]
    return {
        "states": {state: states[state] for state in _STATES},
        "rows": sum(list(totals.rows.values())),
        "scored": totals.rows["scored"],
        "empty_rows": totals.rows["empty"],
        "off_rows": totals.rows["off"],
        "outliers": totals.outliers,
        "incidents": sum(incidents),
        "streams_with_incidents": sum(map(bool, incidents)),
        "streams_silent": sum(stream.is_silent for stream in streams),
        "streams_unconverged": sum(stream.unconverged for stream in streams),
        "fits": sum(sum(steps.counts) for steps in totals.iterations.values()) + failed_fits,
        "unconverged_fits": totals.unconverged_fits + failed_fits,
        "mean_iterations": {start: _mean(steps) for start, steps in totals.iterations.items()},
        "rejects": dict(totals.rejects),
        # A reject's bytes stay off the page: they may hold anything.
        "latest_rejects": [
            {"source": reject.source, "cause": reject.cause, "reason": reject.reason}
            for reject in history.latest_rejects
        ],
        "streams": [summary(_completed(stream, group.get(stream.key))) for stream in listed],
    }


def live_overview(telemetry: Telemetry, find: str, group: Mapping[str, RemoteStream] = {}) -> View:
    history, now = telemetry.history, telemetry.clock()
    streams, find = list(history.streams.values()), find.casefold()
    row_at = max((stream.row_at or 0 for stream in streams), default=0)
    worker = {
        "alive": telemetry.is_alive,
        "ready": telemetry.is_ready,
        "sources_down": [name for name, is_up in telemetry.sources.copy().items() if not is_up],
        "undelivered": {
            name: each.pending
            for name, each in telemetry.deliveries.copy().items()
            if each.failing_since is not None
        },
        "lag": sum(telemetry.lags.values()) if telemetry.lags else None,
        "stale_models": sum(stream.is_stale for stream in streams),
        "seconds_since_row": round(now - row_at) if row_at else None,
        "seconds_since_reject": round(now - history.reject_at) if history.reject_at else None,
    }
    found = (stream for stream in _with_group(history, group) if find in stream.key.casefold())
    return overview(history, most_urgent(found), group) | {"worker": worker}


def group_overview(telemetry: Telemetry, group: Group, find: str) -> View:
    return live_overview(telemetry, find, group.streams.copy()) | {"problem": group.problem}


def group_detail(local: StreamHistory | None, group: Group, key: str) -> View | None:
    remote = group.streams.get(key)
    if (stream := local or remote) is None:
        return None
    view = live_detail(_completed(stream, remote))
    for incident in view["incidents"]:
        tracks = _tracks([remote, local], incident["start"])
        incident["trace_version"] = _version(tracks)
    return view | {"feedback_command": group.feedback_command(key)}


def group_trace(local: StreamHistory | None, group: Group, key: str, start: int) -> View | None:
    """The group has it from its start. The worker's own rows are newer, and need no topic."""
    tracks = _tracks([group.streams.get(key), local], start)
    return trace(reduce(Track.joined, tracks)) if tracks else None


def _with_group(history: History, group: Mapping[str, RemoteStream]) -> list[StreamHistory]:
    return list({**group, **history.streams}.values())


def _completed(stream: StreamHistory, told: RemoteStream | None) -> StreamHistory:
    return stream if told is None or told is stream else told.completing(stream)


def _tracks(streams: Iterable[StreamHistory | None], start: int) -> list[Track]:
    incidents = (stream.incidents.get(start) for stream in streams if stream)
    return [track for each in incidents if each and (track := each.track)]


def _version(tracks: Iterable[Track]) -> str | None:
    """It changes with them, so that a page need not ask for the same trace again."""
    return " ".join(f"{track.seqs[-1]}:{track.size}" for track in tracks) or None


def summary(stream: StreamHistory) -> View:
    verdict, shape = stream.verdict, stream.shape
    incidents = list(stream.incidents.values())
    last = max(incidents, key=attrgetter("recency", "start"), default=None)
    strongest = max(incidents, key=attrgetter("gravity"), default=None)
    return {
        "key": stream.key,
        "state": stream.state,
        "remote": isinstance(stream, RemoteStream),
        "unconverged": stream.unconverged,
        "seq": verdict and verdict.seq,
        "time": verdict and verdict.time,
        "rows_seen": verdict and verdict.rows_seen,
        "rows_needed": verdict and verdict.rows_needed,
        "first_seq": stream.first_seq,
        "scored": stream.scored_rows,
        "empty_rows": stream.gaps.empty_rows,
        "last_gap": stream.gaps.of_last_rows,
        "silence": stream.silence,
        "outliers": stream.outliers,
        "fits": stream.fits,
        "unconverged_fits": stream.unconverged_fits,
        "shape_seq": shape and shape.seq,
        "variables": shape and len(shape.names),
        "stuck": stream.stuck,
        "missing": list(stream.missing.items()),
        "stuck_sensors": _stuck_sensors(stream),
        "incident_count": stream.incident_count,
        "last_incident": last and _incident(last),
        "open_incidents": [_incident(each) for each in stream.open_incidents],
        "strongest_incident": strongest and _incident(strongest),
    }


def live_detail(stream: StreamHistory) -> View:
    recent = [list(risks) for risks in list(getattr(stream, "risks", {}).values())]
    return detail(stream, [RiskRecord(risks[0], risks[1:]).view() for risks in recent if risks])


def detail(stream: StreamHistory, risks: Iterable[View] = ()) -> View:
    return summary(stream) | {
        "risks": list(risks),
        "score": _series(stream.score),
        "gaps": list(stream.gaps.kept),
        "iterations": _series(stream.iterations),
        "residual": _series(stream.residual),
        "drift": _series(stream.drift),
        "incidents": [
            _incident(incident)
            | {
                "traces": _flagged_rows(incident),
                "trace_version": _version(filter(None, [incident.track])),
                "similar": incident.similar,
            }
            for incident in list(stream.incidents.values())
        ],
        "lone_outliers": list(stream.lone_outliers),
        "events": list(stream.events),
    }


def trace(track: Track) -> View:
    """JSON writes NaN as null."""
    fields = "values", "expected", "low", "high"
    return {
        "seqs": track.seqs.tolist(),
        "times": track.times,
        "left_out": len(track.left_out),
        "variables": [
            {"name": name, "unit": track.units.get(name)}
            | dict(zip(fields, _rounded(track.table[:, place]).tolist(), strict=True))
            for place, name in enumerate(track.names)
        ],
    }


def _rounded(lines: Floats) -> Floats:
    with np.errstate(all="ignore"):
        widths = lines[3] - lines[2]
        if not len(widths := widths[np.isfinite(widths) & (widths > 0)]):
            return lines
        rounded = lines.round(_TRACE_DIGITS - int(np.floor(np.log10(widths.min()))))
    return np.where(np.isfinite(rounded), rounded, lines)


def _stuck_sensors(stream: StreamHistory) -> list[View]:
    """Those that are stuck, and those that were."""
    stuck, events = stream.stuck, stream.stuck_events
    sensors: dict[str, View] = {name: {"value": stream.stuck_at.get(name)} for name in stuck}
    sensors |= {
        name: {"value": x.value, "seq": x.seq, "time": x.time} for name, x in events.items()
    }
    return [each | {"name": name, "is_over": name not in stuck} for name, each in sensors.items()]


def _incident(incident: Incident) -> View:
    return {
        "start": incident.start,
        "end": incident.end,
        "time": incident.time,
        "closing_time": incident.closing_time,
        "peak": incident.peak,
        "severity": incident.severity,
        "answer": incident.answer,
        "note": incident.note,
        "adoption": incident.adoption,
        "reasons": incident.reasons,
        "contributors": incident.contributors,
    }


def _flagged_rows(incident: Incident) -> list[list[tuple[int, float, float]]]:
    """For each contributor, (seq, value, expected) in the sampled rows where it was one."""
    traces: dict[str, list[tuple[int, float, float]]] = {
        each.name: [] for each in incident.contributors
    }
    for seq, contributors in list(incident.samples):
        for each in contributors:
            if each.name in traces:
                traces[each.name].append((seq, each.value, each.expected))
    return list(traces.values())


def _series(series: Series) -> View:
    buckets = list(series.buckets)
    return {
        "seq": [bucket.seq for bucket in buckets],
        "time": [bucket.time for bucket in buckets],
        "count": [bucket.count for bucket in buckets],
        "peak": [bucket.peak for bucket in buckets],
        "mean": [bucket.total / bucket.count for bucket in buckets],
        "threshold": [bucket.threshold for bucket in buckets],
    }


def _mean(histogram: Histogram) -> float | None:
    return histogram.total / count if (count := sum(histogram.counts)) else None
