"""Running the monitor on a recording, and the figures that come of it."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks.detection.data import Recording
from stream_tme import Monitor, Settings
from stream_tme.messages import Verdict


@dataclass(frozen=True)
class Result:
    """What the monitor said after the warm-up. An incident is (start, opened, end)."""

    recording: Recording
    verdicts: list[Verdict]
    incidents: list[tuple[int, int, int]]

    @property
    def scores(self) -> np.ndarray:
        return np.array([verdict.score or 0.0 for verdict in self.verdicts])

    @property
    def flags(self) -> np.ndarray:
        return np.array([verdict.outlier for verdict in self.verdicts])


def monitored(recording: Recording, **settings: object) -> Result:
    warmup = recording.warmup
    output = Monitor(Settings(window=warmup, **settings)).update_many(recording.rows)
    ends = {event.start: event.end for event in output.events if event.type == "incident_closed"}
    incidents = [
        (
            event.start - warmup,
            event.seq - warmup,
            ends.get(event.start, len(recording.rows)) - warmup,
        )
        for event in output.events
        if event.type == "incident_opened"
    ]
    return Result(recording, output.verdicts[warmup:], incidents)


def ranking(recordings: list[Recording], scores: list[np.ndarray]) -> float:
    """Mean AUC-PR or, for a set with a fault-free run d00, detection at its 1% level."""
    pairs = list(zip(recordings, scores, strict=True))
    if recordings[0].name != "d00":
        return float(np.mean([average_precision_score(each.labels, s) for each, s in pairs]))
    level = np.quantile(scores[0], 0.99)
    return float(np.mean([np.mean(s[each.labels] > level) for each, s in pairs[1:]]))


def pooled_flags(results: list[Result]) -> tuple[float, float, float]:
    """F1, the share of normal rows flagged, and the share of anomalous ones."""
    flags = np.concatenate([result.flags for result in results])
    labels = np.concatenate([result.recording.labels for result in results])
    f1 = 2 * np.sum(flags & labels) / (flags.sum() + labels.sum())
    return float(f1), float(flags[~labels].mean()), float(flags[labels].mean())


def incident_counts(results: list[Result]) -> tuple[int, int, int, float]:
    """Anomalies, those that an incident overlaps, incidents that overlap none, median delay."""
    anomalies, false, delays = 0, 0, []
    for result in results:
        labels = result.recording.labels
        spans = np.flatnonzero(np.diff(labels, prepend=False, append=False)).reshape(-1, 2)
        anomalies += len(spans)
        false += sum(not labels[start : end + 1].any() for start, _, end in result.incidents)
        for first, stop in spans:
            opened = [at for start, at, end in result.incidents if start < stop and end >= first]
            delays += [max(opened[0] - first, 0)] if opened else []
    return anomalies, len(delays), false, float(np.median(delays))


def top_cause(results: list[Result]) -> tuple[int, float, float]:
    """Anomalies with a flag; how often their peak row names a published cause first; chance."""
    hits, chances = [], []
    for result in results:
        for first, last, causes in result.recording.causes:
            if flagged := [each for each in result.verdicts[first : last + 1] if each.outlier]:
                leader = max(flagged, key=lambda verdict: verdict.score).contributors[0]
                hits.append(int(leader.name.removeprefix("x")) - 1 in causes)
                chances.append(len(causes) / result.recording.rows.shape[1])
    return len(hits), float(np.mean(hits)), float(np.mean(chances))
