"""The detectors that ours is measured against. Each scores a row before it may learn it."""

import subprocess
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
import pandas as pd
from river import anomaly, preprocessing
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.ensemble import IsolationForest
from sklearn.preprocessing import StandardScaler

from benchmarks.detection.data import Recording
from benchmarks.detection.measures import Result

_FOREST = Path(__file__).with_name("forest")


def _filled(recording: Recording) -> np.ndarray:
    return pd.DataFrame(recording.rows).ffill().fillna(0).to_numpy()


@cache
def _forest_jars() -> str:
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
    with NamedTemporaryFile() as listing:
        command = ["mvn", "-q", "-B", "-f", _FOREST, goal, f"-Dmdep.outputFile={listing.name}"]
        subprocess.run(command, check=True)
        return Path(listing.name).read_text()


def random_cut_forest(recording: Recording) -> Result:
    """With the settings of OpenSearch, whose detector it is."""
    rows = _filled(recording)
    command = ["java", "-cp", _forest_jars(), _FOREST / "Forest.java", *map(str, rows.shape)]
    cells = rows.astype(">f8").tobytes()
    lines = subprocess.run(command, input=cells, stdout=subprocess.PIPE, check=True).stdout
    scores, grades = np.loadtxt(lines.splitlines())[recording.start :].T
    return Result(recording, scores, grades > 0)


def _mahalanobis(estimator, past: np.ndarray, rows: np.ndarray) -> np.ndarray:
    scaler = StandardScaler().fit(past)
    return estimator.fit(scaler.transform(past)).mahalanobis(scaler.transform(rows))


def frozen(estimator):
    def detector(recording: Recording) -> Result:
        past, rows = np.split(_filled(recording), [recording.start])
        return Result(recording, _mahalanobis(estimator, past, rows))

    return detector


def sliding(recording: Recording) -> Result:
    rows, window = _filled(recording), recording.start
    hop = window // 10
    scores = [
        _mahalanobis(LedoitWolf(), rows[start - window : start], rows[start : start + hop])
        for start in range(window, len(rows), hop)
    ]
    return Result(recording, np.concatenate(scores))


def isolation_forest(recording: Recording) -> Result:
    past, rows = np.split(_filled(recording), [recording.start])
    return Result(recording, -IsolationForest(random_state=0).fit(past).score_samples(rows))


def half_space_trees(recording: Recording) -> Result:
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    scores = []
    for index, row in enumerate(_filled(recording).tolist()):
        x = dict(enumerate(row))
        if index >= recording.start:
            scores.append(model.score_one(x))
        model.learn_one(x)
    return Result(recording, np.array(scores))


SCORERS = {
    "Mahalanobis, frozen, Ledoit-Wolf": frozen(LedoitWolf()),
    "Mahalanobis, frozen, sample covariance": frozen(EmpiricalCovariance()),
    "Mahalanobis, sliding, Ledoit-Wolf": sliding,
    "IsolationForest, frozen": isolation_forest,
    "river HalfSpaceTrees": half_space_trees,
}
"""These have no threshold. The frozen ones are trained on the rows before judging starts."""
