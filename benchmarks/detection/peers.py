"""The detectors that ours is measured against. Each scores a row before it may learn it."""

import os
import struct
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from math import inf
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
import pandas as pd

from benchmarks.detection.data import Recording
from stream_tme_connectors.evaluation.injection import Fault
from stream_tme_connectors.evaluation.recording import spells
from stream_tme_connectors.evaluation.tracks import Incident, Track

_FOREST = Path(__file__).with_name("forest")
_KEPT = Path(__file__).resolve().parents[2] / ".cache/forest"
_QUIET_ROWS = 30
"""A peer's incident closes after this many rows with no flag on its variable."""
_FEWEST_TO_FIT = 400
"""The monitor's own warm-up, for a set that is judged from its first row."""
_RIDGE = 0.01
_LIMIT = 6.0
"""In deviations of the residual during the fit."""
_RUN = 8


def frozen_regression(recording: Recording, faults: list[Fault]) -> Iterator[Track]:
    """Each variable against what the others predict, by one fit on the rows before judging.

    The residual of variable j is (Px)ⱼ / Pⱼⱼ for the precision P. Variables that are constant
    during the fit are left out.
    """
    whole, fitted = _filled(recording.rows), max(recording.start, _FEWEST_TO_FIT)
    past = whole[:fitted]
    varies = np.ptp(past, axis=0) > 0
    centre, scale = past.mean(axis=0), np.where(varies, past.std(axis=0), inf)
    standard = (past - centre) / scale
    precision = np.linalg.inv(standard.T @ standard / fitted + _RIDGE * np.eye(len(scale)))
    weights = precision / np.where(varies, (standard @ precision).std(axis=0), inf)

    def track(rows: np.ndarray) -> Track:
        residuals = np.abs((rows - centre) / scale @ weights)
        residuals[:fitted] = 0
        scores, leaders = residuals.max(axis=1), residuals.argmax(axis=1)
        beyond = residuals > _LIMIT
        incidents = [
            Incident(*each, name)
            for column, name in enumerate(recording.variables)
            for each in run_rule(beyond[:, column], leaders == column, _RUN)
        ]
        return _track(scores, scores > _LIMIT, sorted(incidents))

    yield track(whole)
    for fault in faults:
        yield track(_filled(np.vstack([whole[: fault.at], fault.rows])))


def random_cut_forest(recording: Recording, faults: list[Fault]) -> Iterator[Track]:
    """With the settings of OpenSearch, whose detector it is. One alert opens an incident.

    The faults must be in the order of their first rows.
    """
    whole, stretches, done = _filled(recording.rows), [], 0
    for fault in faults:
        altered = _filled(np.vstack([whole[fault.at - 1], fault.rows]))[1:]
        stretches += [(False, whole[done : fault.at]), (True, altered)]
        done = fault.at
    said = _run_forest([*stretches, (False, whole[done:])])
    untouched = np.vstack(said[::2])

    def track(lines: np.ndarray) -> Track:
        scores, grades, leaders = lines.T
        names, alerts = [*recording.variables, None], grades > 0
        found = run_rule(alerts, alerts, 1)
        return _track(scores, alerts, [Incident(a, b, names[int(leaders[a])]) for a, b in found])

    yield track(untouched)
    for fault, lines in zip(faults, said[1::2], strict=True):
        yield track(np.vstack([untouched[: fault.at], lines]))


def run_rule(flags: np.ndarray, leads: np.ndarray, run: int) -> list[tuple[int, float]]:
    """The rows at which incidents open and close. One opens on `run` leading flags in a row."""
    flagged = np.flatnonzero(flags)
    closings = flagged[np.diff(flagged, append=inf) > _QUIET_ROWS] + _QUIET_ROWS
    starts, stops = spells(flags & leads).T
    openings = starts[stops - starts >= run] + run - 1
    which, first = np.unique(np.searchsorted(closings, openings), return_index=True)
    return [
        (int(opened), int(closed) if closed < len(flags) else inf)
        for opened, closed in zip(openings[first], closings[which], strict=True)
    ]


def _track(scores: np.ndarray, flags: np.ndarray, incidents: list[Incident]) -> Track:
    in_incident = np.zeros(len(scores), bool)
    for each in incidents:
        in_incident[each.opened : min(each.closed, len(scores))] = True
    return Track(scores, flags, in_incident, incidents)


def _filled(rows: np.ndarray) -> np.ndarray:
    return pd.DataFrame(rows).ffill().bfill().fillna(0).to_numpy()


def _run_forest(stretches: list[tuple[bool, np.ndarray]]) -> list[np.ndarray]:
    """A stretch is (whether it goes to a copy of the forest, its rows). See Forest.java.

    The forest is slow and seeded, so what it said of the same input is kept between runs.
    """
    width = str(stretches[0][1].shape[1])
    sent = b"".join(
        struct.pack(">?i", aside, len(rows)) + rows.astype(">f8").tobytes()
        for aside, rows in stretches
    )
    source = b"".join((_FOREST / name).read_bytes() for name in ("Forest.java", "pom.xml"))
    kept = _KEPT / sha256(source + width.encode() + sent).hexdigest()
    if not kept.exists():
        command = ["java", "-XX:+UseSerialGC", "-cp", _forest_jars(), f"{_FOREST}/Forest.java"]
        run = subprocess.run([*command, width], input=sent, stdout=subprocess.PIPE, check=True)
        _KEPT.mkdir(parents=True, exist_ok=True)
        (partial := kept.with_suffix(f".{os.getpid()}")).write_bytes(run.stdout)
        partial.replace(kept)
    stops = np.cumsum([len(rows) for _, rows in stretches])
    return np.split(np.loadtxt(kept), stops[:-1])


@cache
def _forest_jars() -> str:
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
    with NamedTemporaryFile() as listing:
        command = ["mvn", "-q", "-B", "-f", str(_FOREST), goal, f"-Dmdep.outputFile={listing.name}"]
        subprocess.run(command, stdout=sys.stderr, check=True)
        return Path(listing.name).read_text()
