"""The detectors that ours is measured against. Each scores a row before it may learn it."""

import numpy as np
from river import anomaly, preprocessing
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.ensemble import IsolationForest
from sklearn.preprocessing import StandardScaler

from benchmarks.detection.data import Recording


def _mahalanobis(estimator, past: np.ndarray, rows: np.ndarray) -> np.ndarray:
    scaler = StandardScaler().fit(past)
    return estimator.fit(scaler.transform(past)).mahalanobis(scaler.transform(rows))


def frozen(estimator):
    def scores(recording: Recording) -> np.ndarray:
        return _mahalanobis(estimator, *np.split(recording.rows, [recording.warmup]))

    return scores


def sliding(recording: Recording) -> np.ndarray:
    rows, window = recording.rows, recording.warmup
    hop = window // 10
    return np.concatenate(
        [
            _mahalanobis(LedoitWolf(), rows[start - window : start], rows[start : start + hop])
            for start in range(window, len(rows), hop)
        ]
    )


def isolation_forest(recording: Recording) -> np.ndarray:
    past, rows = np.split(recording.rows, [recording.warmup])
    return -IsolationForest(random_state=0).fit(past).score_samples(rows)


def half_space_trees(recording: Recording) -> np.ndarray:
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    scores = []
    for index, row in enumerate(recording.rows.tolist()):
        x = dict(enumerate(row))
        if index >= recording.warmup:
            scores.append(model.score_one(x))
        model.learn_one(x)
    return np.array(scores)


PEERS = {
    "Mahalanobis, frozen, Ledoit-Wolf": frozen(LedoitWolf()),
    "Mahalanobis, frozen, sample covariance": frozen(EmpiricalCovariance()),
    "Mahalanobis, sliding, Ledoit-Wolf": sliding,
    "IsolationForest, frozen": isolation_forest,
    "river HalfSpaceTrees": half_space_trees,
}
