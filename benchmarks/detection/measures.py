"""Running a detector on the recordings, and the figures that come of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks.detection.data import FAULTY, HEALTHY, Recording, Sets
from stream_tme import Monitor
from stream_tme.messages import Output

_QUIET_ROWS = 30
"""A flag after more than this many quiet rows is a new alarm."""


@dataclass(frozen=True)
class Result:
    """What a detector said of the rows that are judged. Only ours has an `output`."""

    recording: Recording
    scores: np.ndarray
    flags: np.ndarray | None = None
    output: Output | None = None

    def count(self, *kinds: str) -> int:
        start = self.recording.start
        return sum(event.type in kinds and event.seq >= start for event in self.output.events)

    @property
    def incidents(self) -> list[tuple[int, int, int]]:
        """The seqs at which each started, was opened and ended, of those in the judged rows."""
        events, last = self.output.events, len(self.recording.rows)
        ends = {event.start: event.end for event in events if event.type == "incident_closed"}
        opened = [event for event in events if event.type == "incident_opened"]
        found = [(each.start, each.seq, ends.get(each.start, last)) for each in opened]
        return [each for each in found if each[1] >= self.recording.start]

    @property
    def false_incidents(self) -> int:
        return sum(is_false(self.recording, start, end) for start, _, end in self.incidents)

    @property
    def alarms(self) -> int:
        return int(np.sum(np.diff(np.flatnonzero(self.flags), prepend=-np.inf) > _QUIET_ROWS + 1))

    @property
    def faults(self) -> np.ndarray:
        """(start, stop) of each."""
        changes = np.diff(self.recording.labels, prepend=False, append=False)
        return np.flatnonzero(changes).reshape(-1, 2)


def is_false(recording: Recording, start: int, end: int) -> bool:
    """True if no row from seq `start` to seq `end` is labelled a fault."""
    return not recording.labels[max(start - recording.start, 0) : end - recording.start + 1].any()


Results = dict[str, list[Result]]


def monitored(recording: Recording, monitor: Callable[[], Monitor] = Monitor) -> Result:
    """With no settings."""
    return result_of(recording, monitor().update_many(recording.rows))


def result_of(recording: Recording, output: Output) -> Result:
    """A row that is not scored has the lowest score."""
    output.shapes.clear()
    del output.verdicts[: recording.start]
    scores = np.array([verdict.score or 0.0 for verdict in output.verdicts])
    return Result(recording, scores, np.array([each.outlier for each in output.verdicts]), output)


def run(detector: Callable[[Recording], Result], sets: Sets) -> Results:
    return {name: [*map(detector, recordings)] for name, recordings in sets.items()}


@dataclass(frozen=True)
class Figures:
    """Each is a mean over streams or over sets, never over all their rows."""

    healthy: dict[str, float]
    """The share of each healthy stream that is flagged."""
    alarms: float
    incidents: float | None
    """These two are in 10,000 healthy rows."""
    rankings: dict[str, float]
    caught: dict[str, float]
    normal_flagged: dict[str, float]

    @classmethod
    def of(cls, results: Results) -> "Figures":
        healthy = results[HEALTHY]
        return cls(
            {each.recording.name: each.flags.mean() for each in healthy},
            _in_10_000(healthy, lambda each: each.alarms),
            healthy[0].output and _in_10_000(healthy, lambda each: each.count("incident_opened")),
            {name: ranking(results[name]) for name in (*FAULTY, "TEP")},
            {name: _caught(results[name]) for name in FAULTY},
            {name: _normal_flagged(results[name]) for name in FAULTY},
        )

    @property
    def auc_pr(self) -> float:
        return mean({name: self.rankings[name] for name in FAULTY})


def mean(figures: dict[str, float]) -> float:
    return float(np.mean([*figures.values()]))


def ranking(results: list[Result]) -> float:
    """Mean AUC-PR or, for a set with a fault-free run d00, detection at that run's 1% level."""
    if results[0].recording.name != "d00":
        each = [average_precision_score(one.recording.labels, one.scores) for one in results]
    else:
        level = np.quantile(results[0].scores, 0.99)
        each = [np.mean(one.scores[one.recording.labels] > level) for one in results[1:]]
    return float(np.mean(each))


def _in_10_000(results: list[Result], count: Callable[[Result], int]) -> float:
    return float(np.mean([1e4 * count(each) / len(each.scores) for each in results]))


def _caught(results: list[Result]) -> float:
    return float(np.mean([each.flags[a:b].any() for each in results for a, b in each.faults]))


def _normal_flagged(results: list[Result]) -> float:
    return float(np.concatenate([each.flags[~each.recording.labels] for each in results]).mean())


def incident_delays(results: list[Result]) -> list[int]:
    """For each fault that an incident overlaps, the rows until that incident was opened."""
    delays = []
    for result in results:
        incidents = result.incidents
        for first, stop in result.faults + result.recording.start:
            during = [opened for start, opened, end in incidents if start < stop and end >= first]
            delays += [max(opened - first, 0) for opened in during[:1]]
    return delays


def top_cause(results: list[Result]) -> tuple[int, float, float]:
    """Faults with a flag; how often their peak row names a published cause first; chance."""
    hits, chances = [], []
    for result in results:
        for first, last, causes in result.recording.causes:
            if flagged := [v for v in result.output.verdicts[first : last + 1] if v.outlier]:
                leader = max(flagged, key=lambda verdict: verdict.score).contributors[0]
                hits.append(int(leader.name.removeprefix("x")) - 1 in causes)
                chances.append(len(causes) / result.recording.rows.shape[1])
    return len(hits), float(np.mean(hits)), float(np.mean(chances))
