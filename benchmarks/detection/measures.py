"""What a detector said of a recording, and the figures that come of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import isnan, nan

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks.detection.data import LABELLED, Recording
from stream_tme_connectors.evaluation.injection import KINDS, STEPS, Fault, Outcome, draw, outcome
from stream_tme_connectors.evaluation.known import GRACE
from stream_tme_connectors.evaluation.recording import spells
from stream_tme_connectors.evaluation.tracks import Track

_SHORTEST_FAULT = 10

Detector = Callable[[Recording, list[Fault]], Iterator[Track]]
"""Gives the track of the untouched recording, then one up to the last row of each fault."""


@dataclass(frozen=True)
class Result:
    """The part of a track that is judged, with its labels, and how each injected fault fared."""

    name: str
    labels: np.ndarray
    scores: np.ndarray
    flags: np.ndarray
    in_incident: np.ndarray
    incidents: int
    outcomes: list[Outcome]


def judge(detector: Detector, recording: Recording, seeds: int = 0) -> Result:
    faults = list(draw(recording, seeds)) if seeds else []
    tracks, start = detector(recording, faults), recording.start
    whole = next(tracks)
    return Result(
        recording.name,
        recording.labels[start:],
        # A row that is not scored has the lowest score.
        np.where(whole.judged, whole.scores, 0)[start:],
        whole.flags[start:],
        whole.in_incident[start:],
        sum(each.opened >= start for each in whole.incidents),
        [outcome(*each, whole) for each in zip(faults, tracks, strict=True)],
    )


Figures = dict[str, float]
"""By the name of the measure. NaN stands for one that could not be taken."""


def figures(sets: dict[str, list[Result]]) -> Figures:
    """Each is a mean over streams or over sets, never over all their rows."""
    healthy = sets.get("healthy", [])
    real = {name: real_faults(sets.get(name, [])) for name in (*LABELLED, "nasa")}
    return {
        **injected_faults(healthy),
        **cost(healthy),
        **{name: each["AUC-PR"] for name, each in real.items()},
        "AUC-PR": _mean(real[name]["AUC-PR"] for name in LABELLED),
        "real faults": _mean(real[name]["real faults"] for name in LABELLED),
        "normal rows": _mean(real[name]["normal rows"] for name in LABELLED),
        "tep": tennessee_eastman(sets.get("tep", [])),
    }


def cost(healthy: list[Result]) -> Figures:
    return {
        "incidents": _mean(1e4 * each.incidents / len(each.scores) for each in healthy),
        "under alarm": _mean(each.in_incident.mean() for each in healthy),
        "stray flags": _mean(np.mean(each.flags & ~each.in_incident) for each in healthy),
    }


def injected_faults(healthy: list[Result]) -> Figures:
    outcomes = [each for result in healthy for each in result.outcomes]
    found = {kind: _mean(each.found for each in outcomes if each.kind == kind) for kind in KINDS}
    return {
        **found,
        "six kinds": _mean(found.values()),
        "held": _mean(each.held for each in outcomes if each.found and each.kind in STEPS),
        "blamed": _mean(each.blamed for each in outcomes if each.found),
    }


def real_faults(runs: list[Result]) -> Figures:
    """Of one set. A run with no faulty row has no AUC-PR."""
    faulty = [each for each in runs if each.labels.any()]
    return {
        "AUC-PR": _mean(average_precision_score(each.labels, each.scores) for each in faulty),
        "real faults": _mean(
            bool(each.in_incident[first : stop + GRACE].any())
            for each in runs
            for first, stop in spells(each.labels)
            if stop - first >= _SHORTEST_FAULT
        ),
        "normal rows": _mean(_mean(each.in_incident[~each.labels].tolist()) for each in runs),
    }


def tennessee_eastman(runs: list[Result]) -> float:
    """The share of faulty rows above the score that 1% of the fault-free run, d00, exceeds."""
    level = _mean(np.quantile(each.scores, 0.99) for each in runs if each.name == "d00")
    shares = (np.mean(each.scores[each.labels] > level) for each in runs if each.name != "d00")
    return nan if isnan(level) else _mean(shares)


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not isnan(value)]
    return float(np.mean(known)) if known else nan
