import pickle
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from river import anomaly, checks, compose, preprocessing

from stream_tme import Monitor, Settings, SettingsError, read_shape
from stream_tme.river import TylerDetector, TylerShape
from tests.support.sensors import readings, watched

NAMES = ["a", "b", "c", "d", "e"]


def as_dicts(rows, names=NAMES):
    return [
        {name: value for name, value in zip(names, row, strict=True) if value == value}
        for row in rows.tolist()
    ]


def scores_of(detector, dicts):
    scores = []
    for x in dicts:
        scores.append(detector.score_one(x))
        detector.learn_one(x)
    return scores


def local_data(model, scale=1):
    """In place of the data set that river would download."""
    rows, labels = readings(1000 * scale, 5), np.arange(1000 * scale) % 97 == 96
    rows[labels] *= 8
    yield list(zip(as_dicts(rows), labels.tolist(), strict=True))


def all_checks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checks, "_yield_datasets", local_data)
        return list(checks.yield_checks(TylerDetector()))


@pytest.mark.parametrize("check", all_checks(), ids=lambda check: check.__name__)
def test_rivers_estimator_checks(check):
    check(TylerDetector(window=100, hop=50))


@pytest.mark.parametrize("learning", ["gated", "always"])
def test_the_detector_gives_the_monitors_scores(learning):
    rows = readings(1800, 5, freedom=3)
    rows[:300, 2] = 7
    rows[:400, 4] = rows[700:1100, 1] = rows[222, 1] = np.nan
    rows[500:560, 0] += 12
    rows[1200:1300, 3] = 0.5
    rows[:, 0] = np.cumsum(rows[:, 0].clip(-9) + 10)
    settings = {"window": 200, "hop": 20, "learning": learning}
    expected = [verdict.score or 0.0 for verdict in watched(rows, **settings).verdicts]
    assert scores_of(TylerDetector(**settings), as_dicts(rows)) == expected


@pytest.mark.parametrize("number", [int, np.float32, np.int64, Decimal])
def test_any_kind_of_number_or_mapping_gives_the_same_scores(number):
    dicts = as_dicts((100 * readings(300, 5)).round())
    del dicts[200]["b"]
    others = [{name: number(value) for name, value in x.items()} for x in dicts]
    others[200]["b"], others[210] = None, defaultdict(float, others[210])
    expected = scores_of(TylerDetector(window=100), dicts)
    assert scores_of(TylerDetector(window=100), others) == expected


def test_asking_for_a_score_teaches_nothing():
    dicts = as_dicts(readings(400, 5))
    curious, plain = TylerDetector(window=100), TylerDetector(window=100)
    for x in dicts[:-1]:
        curious.score_one(x)
        curious.score_one(dict.fromkeys(NAMES, 99.0))
        curious.learn_one(x)
        plain.learn_one(x)
    assert curious.score_one(dicts[-1]) == plain.score_one(dicts[-1])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda detector: anomaly.QuantileFilter(detector, q=0.99),
        lambda detector: anomaly.ThresholdFilter(detector, threshold=detector.threshold),
    ],
)
def test_it_works_in_a_pipeline_with_a_filter(wrap):
    rows = readings(700, 5)
    rows[-1, 2] += 15
    gate = wrap(TylerDetector(window=200))
    scores = scores_of(compose.Discard(4) | gate, as_dicts(rows, range(5)))
    assert gate.classify(scores[-1])
    assert np.argmax(scores) == 699


def test_a_river_transformer_goes_in_front_of_the_monitor():
    rows = readings(400, 5)
    rows[-1, 2] += 15
    front, monitor = (
        compose.Discard("e") | preprocessing.StandardScaler(),
        Monitor(Settings(window=200)),
    )
    for x in as_dicts(rows):
        front.learn_one(x)
        [verdict] = monitor.update(front.transform_one(x)).verdicts
    assert set(monitor.names) == set("abcd")
    assert verdict.contributors[0].name == "c"


def test_bad_input_is_named():
    with pytest.raises(SettingsError, match="window"):
        TylerDetector(window=0)
    detector = TylerDetector(window=20)
    scores_of(detector, as_dicts(readings(30, 5)))
    for method in (detector.score_one, detector.learn_one):
        with pytest.raises(ValueError, match="must hold numbers"):
            method(dict.fromkeys(NAMES, "high"))


def test_the_shape_is_the_published_covariance_under_the_features_own_keys():
    rows = readings(350, 5)
    singly, at_once = TylerShape(window=300), TylerShape(window=300)
    assert singly.matrix == {}
    for x in as_dicts(rows, range(5)):
        singly.update(x)
    at_once.update_many(pd.DataFrame(rows))
    expected = read_shape(watched(rows, learning="always").shapes[-1]).covariance
    assert singly.matrix == at_once.matrix == dict(np.ndenumerate(expected))
    assert f"{singly[1, 0]:.3f}" in repr(singly)


def test_a_detector_that_is_pickled_between_hops_carries_on_alike():
    rows = [dict(enumerate(row)) for row in readings(700).tolist()]
    detector = TylerDetector(window=200)
    for row in rows[:430]:
        detector.learn_one(row)
    copied = pickle.loads(pickle.dumps(detector))
    for row in rows[430:]:
        assert copied.score_one(row) == detector.score_one(row) > 0
        copied.learn_one(row)
        detector.learn_one(row)
