"""The detection benchmark's measures, on recordings that are made up here."""

import subprocess
import sys
from dataclasses import replace
from math import inf, isnan

import numpy as np
import pandas as pd
import pytest

from benchmarks.detection import ablation, data, inputs, measures, ours, peers
from benchmarks.detection.__main__ import main
from benchmarks.detection.data import Recording
from benchmarks.detection.measures import Result
from benchmarks.tables import DOCS, read_block
from stream_tme import Monitor
from stream_tme_connectors.evaluation.injection import Fault, draw
from stream_tme_connectors.evaluation.tracks import Incident, Track, WithoutShapes


def plant(n=3000):
    """Three readings that follow one load, and a switch."""
    rng = np.random.default_rng(0)
    readings = rng.normal(size=(n, 1)) + rng.normal(0, 0.3, (n, 3))
    rows = np.column_stack([readings, rng.integers(2, size=n)])
    times = np.datetime64("2025-01-01", "ns") + np.arange(n) * np.timedelta64(1, "m")
    return Recording("plant", ["a", "b", "c", "switch"], rows, times, np.zeros(n, bool), 500)


def marked(n, *spans):
    marks = np.zeros(n, bool)
    for start, stop in spans:
        marks[start : min(stop, n)] = True
    return marks


def track(*incidents, n=200):
    in_incident = marked(n, *(each[:2] for each in incidents))
    return Track(np.zeros(n), in_incident, in_incident, [Incident(*each) for each in incidents])


def result(name="run", n=100, labels=(), flags=(), incidents=(), scores=None):
    scores = np.zeros(n) if scores is None else np.array(scores, float)
    marks = marked(n, *flags), marked(n, *incidents)
    return Result(name, marked(n, *labels), scores, *marks, len(incidents), [])


def test_each_kind_is_put_at_three_places_into_one_variable_with_many_values():
    recording = plant()
    drawn = list(draw(recording, seeds=4))
    assert len(drawn) == 4 * 3 * 6
    assert {each.at for each in drawn} == {1200, 1800, 2400}
    assert {each.variable for each in drawn} == {"a", "b", "c"}
    for fault in drawn:
        [column] = np.flatnonzero((fault.rows != recording.rows[fault.span]).any(axis=0))
        assert (recording.variables[column], len(fault.rows)) == (fault.variable, 500)
    assert np.array_equal(recording.rows, plant().rows)


def test_a_faults_size_comes_from_the_earlier_readings_alone():
    recording, signs = plant(), set()
    recording.rows[2400:] *= 10
    recording.rows[7] = np.nan
    for fault in draw(recording, seeds=2):
        column = recording.variables.index(fault.variable)
        past = np.delete(recording.rows[: fault.at, column], 7)
        added = (fault.rows - recording.rows[fault.span])[:, column] / past.std()
        if fault.kind == "noise":
            assert (added.mean(), added.std()) == pytest.approx((0, 1), abs=0.15)
        elif fault.kind == "decoupled":
            [last] = np.flatnonzero(past == fault.rows[-1, column])
            assert np.array_equal(fault.rows[10:, column], past[last - 489 : last + 1])
        else:
            sizes = {"gross": 3 * np.ptp(past) / past.std(), "bias 4": 4, "bias 2": 2}
            assert np.allclose(abs(added), sizes.get(fault.kind, np.linspace(0, 4, 500)))
            signs.add(np.sign(added[-1]))
    assert signs == {-1, 1}


def test_more_seeds_keep_the_faults_of_fewer():
    one, two = ({each.rows.tobytes() for each in draw(plant(), n)} for n in (1, 2))
    assert one < two


def test_a_stream_of_switches_gets_no_faults():
    assert list(draw(replace(plant(), rows=np.sign(plant().rows)), seeds=1)) == []


@pytest.mark.parametrize(
    ("altered", "untouched", "found_blamed_held"),
    [
        ([], [], (False, False, False)),
        ([(110, inf, "a")], [], (True, True, True)),
        ([(110, 199, "a")], [], (True, True, False)),
        ([(110, inf, "b")], [], (True, False, True)),
        ([(110, 150, "a"), (160, inf, "a")], [], (True, True, False)),
        ([(105, inf, "b"), (110, 150, "a")], [], (True, True, False)),
        ([(110, 150, "b")], [(110, 150, "b")], (False, False, False)),
        ([(90, inf, "a")], [(90, inf, "a")], (False, False, False)),
        ([(90, inf, "b")], [(90, 120, "b")], (True, False, True)),
        ([(90, inf, "b"), (110, inf, "a")], [(90, inf, "b")], (True, True, True)),
        ([(10, 50, "a"), (110, inf, "b")], [(10, 50, "a")], (True, False, True)),
    ],
)
def test_a_fault_is_found_blamed_and_held(altered, untouched, found_blamed_held):
    fault = Fault("gross", "a", 100, np.zeros((100, 2)))
    assert measures.outcome(fault, track(*altered), track(*untouched))[1:] == found_blamed_held


def test_held_and_blamed_are_shares_of_the_faults_found():
    outcomes = [
        measures.Outcome("gross", found=True, blamed=True, held=True),
        measures.Outcome("gross", found=False, blamed=False, held=False),
        measures.Outcome("noise", found=True, blamed=False, held=False),
    ]
    found = measures.injected_faults([replace(result(), outcomes=outcomes)])
    assert [found[x] for x in ("gross", "six kinds", "held", "blamed")] == [0.5, 0.75, 1, 0.5]


def test_the_cost_is_a_mean_over_streams_and_flags_in_an_incident_are_free():
    noisy = result(flags=[(8, 20)], incidents=[(10, 30)])
    expected = {"incidents": 50, "under alarm": 0.1, "stray flags": 0.01}
    assert measures.cost([noisy, result(n=10_000)]) == pytest.approx(expected)


def test_rows_and_incidents_before_judging_starts_do_not_count():
    said = track((100, 510, "a"), (600, 620, "b"), n=3000)
    judged = measures.judge(lambda *_: iter([said]), plant())
    assert (judged.incidents, judged.in_incident.sum(), len(judged.scores)) == (1, 30, 2500)


@pytest.mark.parametrize(("opened", "share"), [(5, 0), (15, 1), (29, 1), (30, 0), (60, 0)])
def test_a_real_fault_has_ten_rows_and_ten_more_for_its_incident(opened, share):
    run = result(labels=[(10, 20), (60, 69)], incidents=[(opened, opened + 5)])
    assert measures.real_faults([run])["real faults"] == share


def test_one_high_score_does_not_stand_for_a_whole_fault():
    run = result(n=10, labels=[(0, 4)], scores=[9, 0, 0, 0, 1, 1, 1, 1, 1, 1])
    assert measures.real_faults([run])["AUC-PR"] == pytest.approx(0.25 + 0.75 * 0.4)


def test_sets_weigh_the_same_and_nasa_stands_apart():
    good = result(n=4, labels=[(0, 1)], scores=[1, 0, 0, 0])
    poor = result(n=4, labels=[(0, 1)])
    found = measures.figures({"skab": [good] * 9, "smd": [poor], "nasa": [good]})
    assert (found["AUC-PR"], found["nasa"]) == (0.625, 1)
    assert isnan(found["incidents"])


def test_tennessee_eastman_takes_its_level_from_the_fault_free_run():
    faulty = result("d01", n=5, labels=[(1, 5)], scores=[500, 98, 100, 100, 100])
    assert measures.tennessee_eastman([result("d00", n=101, scores=range(101)), faulty]) == 0.75
    assert isnan(measures.tennessee_eastman([faulty]))


def test_a_faults_track_is_what_a_plain_monitor_says_of_the_altered_stream():
    recording = plant()
    drawn = [each for each in draw(recording, seeds=1) if each.at == 1800][:2]
    untouched = Fault("none", "a", 0, recording.rows)
    for fault, said in zip([untouched, *drawn], ours.monitored(recording, drawn), strict=True):
        rows = np.vstack([recording.rows[: fault.at], fault.rows])
        output = Monitor().update_many(rows, recording.variables, recording.times[: len(rows)])
        assert np.array_equal(
            said.scores, np.array([x.score for x in output.verdicts], float), True
        )
        assert said.in_incident.tolist() == [x.incident is not None for x in output.verdicts]


def test_the_benchmarks_monitor_spends_no_time_on_shapes():
    assert not WithoutShapes().update_many(plant(600).rows).shapes


@pytest.mark.parametrize("detector", [ours.monitored, peers.frozen_regression])
def test_a_gross_fault_in_a_steady_plant_is_found_blamed_and_held(detector):
    outcomes = measures.judge(detector, plant(), seeds=1).outcomes
    assert {each[1:] for each in outcomes if each.kind == "gross"} == {(True, True, True)}


def test_the_inputs_table_counts_what_the_weather_is_blamed_for():
    recording = plant(1500)
    recording.rows[:, 3] = np.random.default_rng(1).normal(size=1500)
    recording.rows[700:760, 3] += 12
    table = inputs.table(recording, ["switch"], seeds=1)
    assert "| **False incidents** | 1 | 0 |" in table
    assert "gross | 3 of 3 | 3 of 3 |" in table
    assert table.endswith(" | 0 |")
    assert not table.endswith("| 0 | 0 |")


def test_the_regression_sees_a_broken_relation_and_leaves_out_a_constant():
    recording = plant()
    recording.rows[:1000, 3] = 0
    recording.rows[2000:, 1] += 3
    recording.rows[::50, 0] = np.nan
    [said] = peers.frozen_regression(recording, [])
    [(opened, closed, leader, _)] = said.incidents
    assert (2007 <= opened < 2050, closed, leader) == (True, inf, "b")


def test_the_run_rule_opens_once_on_a_run_that_leads_and_closes_after_quiet_rows():
    flags = marked(400, (10, 12), (100, 110), (130, 140), (250, 260), (390, 400))
    leads = ~marked(400, (250, 260))
    assert peers.run_rule(flags, leads, 3) == [(102, 169), (392, inf)]
    assert peers.run_rule(marked(400), leads, 3) == []


@pytest.mark.parametrize("name", ablation.VARIANTS)
def test_a_variant_runs_and_leaves_the_detector_as_it_was(name):
    before = measures.judge(ours.monitored, plant(1000)).scores
    with ablation.VARIANTS[name]():
        measures.judge(ours.monitored, plant(1000))
    assert np.array_equal(measures.judge(ours.monitored, plant(1000)).scores, before)


@pytest.fixture
def folder(tmp_path):
    recording = plant()
    table = pd.DataFrame(recording.rows, columns=recording.variables).assign(time=recording.times)
    for path, content in {
        "healthy/plant.csv.gz": table,
        "gecco/run.csv.gz": table.drop(columns="time").assign(label=marked(3000, (900, 950)) * 1),
        "skab/anomaly-free/anomaly-free.csv": table.rename(columns={"time": "datetime"}),
    }.items():
        (tmp_path / path).parent.mkdir(parents=True)
        content.to_csv(tmp_path / path, sep=";" if path.endswith(".csv") else ",", index=False)
    return tmp_path


def test_times_and_labels_are_not_variables(folder):
    timed, clean = data.load(folder, "healthy")
    [labelled] = data.load(folder, "gecco")
    assert timed.variables == clean.variables == labelled.variables == plant().variables
    assert np.array_equal(timed.times, plant().times)
    assert np.isnat(labelled.times).all()
    assert (clean.start, timed.labels.sum(), labelled.labels.sum()) == (400, 0, 50)


def command(folder, flags):
    words = [sys.executable, "-m", "benchmarks.detection", folder, *flags.split()]
    return subprocess.run(words, cwd=DOCS.parent, capture_output=True, text=True)


def test_the_command_prints_only_the_parts_asked_for(folder):
    flags = "--only injected gecco --detectors stream-tme regression --seeds 1 --detail"
    printed = command(folder, flags).stdout
    assert "| Injected faults found: gross | 100.0% | 100.0% |" in printed
    assert "| gecco/run |" in printed
    assert "Tennessee" not in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--only healthy --write", "needs the whole benchmark"),
        ("--set NO_SUCH=1", "gives no constant a value"),
        ("--only nasa", "there are no runs in"),
    ],
)
def test_the_command_says_what_it_cannot_do(folder, flags, message, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["detection", str(folder), *flags.split()])
    with pytest.raises(SystemExit) as stop:
        main()
    assert message in f"{stop.value} {capsys.readouterr().err}"


def test_the_page_has_each_block_that_the_command_fills():
    for block in ("headline", "streams", "sets", "ablation", "inputs", "calibration", "diffuse"):
        read_block("reference/detection.md", block)
