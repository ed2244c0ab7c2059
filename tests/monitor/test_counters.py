"""Which variables are taken for totals, what is made of their resets, and wrong guesses undone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_tme import Monitor, Settings
from stream_tme.monitor.scorer import Scorer
from stream_tme.preprocess.counters import looks_like_a_total
from tests.support.sensors import events, flags, readings

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

UNITS = {"celsius": (1, 0), "kelvin": (1, 273.15), "fahrenheit": (1.8, 32), "frost": (1, -45.01)}
ROW = np.arange(400.0)


def watched(rows, **settings):
    return Monitor(Settings(**settings)).update_many(rows)


def counters(output):
    return [each.name for each in events(output, "variable_counter")]


def revoked(output):
    found = events(output, "variable_unmodelled")
    return [(each.name, each.seq) for each in found if "no counter" in each.detail]


def metered(n=1200):
    rows = readings(n, 3)
    rows[:, 0] = 5000 + np.cumsum(10 + rows[:, 0])
    return rows


def warming_up(n=2500):
    """x1 rises evenly from 20 to 60 by row 600, stays there, and is 25 too high from row 2000."""
    rows = readings(n, 3)
    rows[:, 0] = np.where(np.arange(n) < 600, 20 + np.arange(n) / 15, 60 + 0.3 * rows[:, 0])
    rows[2000:2100, 0] += 25
    return rows


def modelled(rows, **settings):
    """The values that x1's rows gave the window."""
    monitor = Monitor(Settings(window=len(rows), warmup=300, learning="always", **settings))
    monitor.update_many(rows)
    window = monitor.state.window
    return np.concatenate([each.values[:, 0] for each in (window.rows, *window.pending)])


@pytest.mark.parametrize(
    ("counter", "expected"),
    [((), ["x1", "x2"]), ("x2", ["x1", "x2"]), ("none", []), (("none", "x2"), ["x2"])],
)
def test_none_leaves_only_the_counters_that_are_named(counter, expected):
    rows = metered(600)
    rows[:, 1] = np.cumsum(10 + rows[:, 1])
    assert counters(watched(rows, counter=counter)) == expected


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("series", "expected"),
    [
        pytest.param(20 + ROW / 10, True, id="even"),
        pytest.param(20 + ROW // 7, True, id="pulses"),
        pytest.param(20 + (ROW + 150) % 400, True, id="one reset"),
        pytest.param(20 + np.cumsum(np.maximum(np.cos(ROW / 100), 0)), True, id="sunset"),
        pytest.param(60 - 40 * np.exp(-ROW / 300), False, id="levels off"),
        pytest.param(np.round(60 - 40 * np.exp(-ROW / 150), 1), False, id="rounded"),
        pytest.param(20 + ROW - 160 * (ROW > 250), False, id="falls part of the way"),
        pytest.param(20 + ROW % 100, False, id="sawtooth"),
        pytest.param(20 + ROW // 100, False, id="few steps"),
        pytest.param(ROW * np.nan, False, id="no readings"),
    ],
)
def test_the_guess_does_not_depend_on_the_unit(series, expected, unit):
    scale, zero = UNITS[unit]
    assert looks_like_a_total(scale * series + zero) == expected


@pytest.mark.parametrize("junk", [0, -9999])
def test_a_total_that_drops_out_for_a_row_is_ordinary_when_it_is_back(junk):
    rows = metered()
    rows[900, 0] = junk
    assert not flags(watched(rows))[900:910].any()


@pytest.mark.parametrize("length", [1, 5, 120])
def test_the_rise_during_a_dropout_is_spread_over_its_rows(length):
    rows, end = metered(), 700 + length
    rows[700:end, 0] = 0
    increments = modelled(rows)
    assert np.isnan(increments[700])
    assert_allclose(increments[end], (rows[end, 0] - rows[699, 0]) / (length + 1))


def test_a_dropout_hides_no_leap():
    rows = metered()
    rows[900, 0] = 0
    rows[901:, 0] += 1000
    assert watched(rows).verdicts[901].contributors[0].name == "x1"


def test_a_total_that_passes_its_old_level_after_a_reset_is_not_back_from_a_dropout():
    rows = readings(1200, 3)
    rows[:, 0] = np.where(np.arange(1200) < 500, np.arange(1200), np.arange(1200) - 500)
    assert (modelled(rows)[501:] == 1).all()


def test_dropouts_neither_prevent_the_guess_nor_revoke_it():
    rows = metered(2000)
    rows[10::20, 0] = 0
    output = watched(rows)
    assert (counters(output), revoked(output)) == (["x1"], [])
    assert not events(output, "incident_opened")


def test_a_few_corrections_and_a_burst_of_restarts_revoke_nothing():
    rows = metered(4000)
    for row in (500, 600, 700):
        rows[row:, 0] -= 50
    for row in range(3000, 3060, 3):
        rows[row:, 0] -= rows[row - 1, 0]
    assert revoked(watched(rows)) == []


def test_a_temperature_that_rose_through_the_warm_up_is_learnt_afresh_in_any_unit():
    stories = []
    for scale, zero in UNITS.values():
        rows = warming_up()
        rows[:, 0] = scale * rows[:, 0] + zero
        output = watched(rows)
        [(name, seq)] = revoked(output)
        assert (counters(output), name, 600 < seq <= 700) == (["x1"], "x1", True)
        assert flags(output)[800:2000].mean() < 0.01
        assert flags(output)[2000:2030].all()
        incident = events(output, "incident_opened")[-1]
        assert (incident.start, incident.contributors[0].name) == (2000, "x1")
        assert output.verdicts[2010].contributors[0].value == rows[2010, 0]
        stories.append((seq, [each.start for each in events(output, "incident_opened")]))
    assert all(each == stories[0] for each in stories)


@pytest.mark.parametrize("settings", [{"counter": "x1"}, {"learning": "frozen"}])
def test_a_named_counter_and_a_frozen_one_are_never_revoked(settings):
    assert revoked(watched(warming_up(), **settings)) == []


def troubled():
    rows = np.column_stack([warming_up(1000), metered(1000)[:, 0]])
    rows[[100, 500, 501, 502, 640, 642], 3] = 0
    rows[[501, 643], 3] = np.nan
    rows[800:, 3] -= rows[799, 3]
    return rows


@pytest.mark.parametrize("size", [1, 7, 501])
def test_batches_and_restarts_change_nothing(size):
    rows, monitor, verdicts, news = troubled(), Monitor(), [], []
    for start in range(0, len(rows), size):
        output = monitor.update_many(rows[start : start + size])
        verdicts, news = verdicts + output.verdicts, news + output.events
        if 490 < start < 660:
            monitor = Monitor.from_bytes(monitor.to_bytes())
    whole = watched(rows)
    assert revoked(whole)
    assert (verdicts, news) == (whole.verdicts, whole.events)


def test_asking_for_a_score_counts_no_fall_and_ends_no_dropout():
    rows, scorer, scores = troubled(), Scorer(Settings()), []
    for row in rows:
        scorer.score(dict(enumerate(-row)))
        scores.append(scorer.score(dict(enumerate(row))))
        scorer.learn(dict(enumerate(row)))
    assert scores == [each.score or 0.0 for each in watched(rows).verdicts]
