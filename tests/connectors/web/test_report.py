import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream_tme.messages import Event, Output, Precedent, Trace
from stream_tme_connectors.cli import main
from stream_tme_connectors.files.results import ResultsWriter, file_of, read_batches
from tests.support.outputs import (
    event,
    incident,
    joined,
    opened,
    quiet,
    save,
    shape,
    time_of,
    verdict,
    warming,
)
from tests.support.stories import traced


def run(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)], catch_exceptions=False)


def data_of(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.output
    page = Path(result.output.strip()).read_text(encoding="utf-8")
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])


@pytest.fixture
def results(tmp_path):
    fits = Output(shapes=[shape("a", 4), shape("b", 5), shape("b", 9, iterations=7)])
    return save(joined(quiet("a", 0, 9), quiet("b", 0, 9), incident("b", 9, 12), fits), tmp_path)


def test_it_holds_each_stream_with_its_last_shape(results):
    first, second = data_of(results)["details"]
    assert (first["stream"]["key"], second["stream"]["key"]) == ("b", "a")
    assert first["shape"]["iterations"] == 7
    assert [(each["start"], each["end"]) for each in first["stream"]["incidents"]] == [(9, 11)]
    assert (results / "report.html").exists()


def test_streams_and_the_file_can_be_chosen(results):
    data = data_of(results, "--key", "a", "--out", results / "a.html")
    assert [stream["key"] for stream in data["overview"]["streams"]] == ["a"]
    assert not (results / "report.html").exists()


def test_a_long_replay_gives_a_small_page_that_keeps_a_single_spike(tmp_path):
    rows = [verdict("a", seq, 40 if seq == 77_777 else 0.5) for seq in range(100_000)]
    score = data_of(save(Output(rows), tmp_path))["details"][0]["stream"]["score"]
    assert score["seq"][score["peak"].index(40)] == 77_777
    assert sum(score["count"]) == 100_000
    assert (tmp_path / "report.html").stat().st_size < 700_000


def test_a_stream_that_expired_and_came_back_keeps_both_lives(tmp_path):
    first = Output(shapes=[shape("a", 8)], events=[event("a", 9, "stream_expired")])
    second = joined(quiet("a", 0, 20), incident("a", 20, 25), Output(shapes=[shape("a", 15)]))
    folder = save(joined(incident("a", 0, 9), first, second), tmp_path)
    lives = {
        each["stream"]["key"]: (each["stream"]["incidents"][0]["end"], each["shape"]["seq"])
        for each in data_of(folder)["details"]
    }
    assert lives == {"a": (8, 8), "a (2)": (24, 15)}


def test_of_many_streams_the_most_urgent_are_shown_and_all_are_counted(tmp_path):
    many = Output([warming(f"k{i}", 0) for i in range(500)])
    data = data_of(save(joined(many, incident("z", 0, 3)), tmp_path))
    assert len(data["details"]) == 200
    assert data["details"][0]["stream"]["key"] == "z"
    assert sum(data["overview"]["states"].values()) == 501


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("verdicts.jsonl", None, "give the --out folder of `stream-tme replay`"),
        ("shapes.jsonl", None, "shapes.jsonl: No such file"),
        ("events.jsonl", b'\n{"v":1,"key":"a","se', "events.jsonl, line 2, is no event"),
        ("verdicts.jsonl", b'{"v":2}', "line 1, is no verdict"),
        ("rejects.jsonl", b'{"key":"\xff"}', "line 1, is no reject"),
    ],
)
def test_damaged_results_are_named(results, name, text, complaint):
    (results / name).unlink() if text is None else (results / name).write_bytes(text)
    result = run(results)
    assert result.exit_code == 1
    assert complaint in result.output


@pytest.mark.parametrize(
    ("flag", "value", "complaint"),
    [
        ("--key", "c", "no stream named 'c'"),
        ("--out", "absent/report.html", "cannot write"),
        ("--out", "verdicts.jsonl", "must not take the place of results"),
    ],
)
def test_a_bad_flag_is_named(results, monkeypatch, flag, value, complaint):
    monkeypatch.chdir(results)
    result = run(".", flag, value)
    assert result.exit_code != 0
    assert complaint in result.output


@pytest.mark.parametrize("as_parquet", [False, True])
def test_traces_are_among_the_results_in_either_format(tmp_path, as_parquet):
    story = traced("a", 100, 103, missing=[51])
    with ResultsWriter(tmp_path, as_parquet=as_parquet) as results:
        results.write(story)
    assert list(read_batches(file_of(tmp_path, "traces"), Trace)) == [story.traces]
    flow, heat = data_of(tmp_path)["details"][0]["traces"]["100"]["variables"]
    assert (flow["unit"], flow["values"][:2], flow["values"][-1]) == ("l/s", [4.5, None], 7.25)
    assert (heat["unit"], heat["low"][0]) == (None, 3.5)


def test_each_life_of_a_stream_has_its_own_traces(tmp_path):
    expiry = Output(events=[event("a", 70, "stream_expired")])
    lives = [joined(quiet("a", 0, 50), traced("a", 50, stop)) for stop in (70, 60)]
    details = data_of(save(joined(lives[0], expiry, lives[1]), tmp_path))["details"]
    assert [each["traces"]["50"]["seqs"][-1] for each in details] == [69, 59]
    assert [each["stream"]["feedback_key"] for each in details] == ["a", "a"]


def test_a_trace_whose_lists_do_not_fit_is_named(tmp_path):
    story = traced("a", 100, 103)
    story.traces[0].seqs.pop()
    result = run(save(story, tmp_path))
    assert result.exit_code == 1
    assert "is damaged: its lists do not match" in result.output


def test_the_times_and_nulls_inside_lists_come_back_from_parquet(tmp_path):
    events = [opened("a", start) for start in (10, 20, 30)]
    events[1].similar = Precedent(3, time_of(3), "fault", "a seal"), Precedent(1, None, None, None)
    events[2].similar = (Precedent(20, time_of(20), None, None),)
    with ResultsWriter(tmp_path, as_parquet=True) as results:
        results.write(Output(events=events))
    assert list(read_batches(file_of(tmp_path, "events"), Event)) == [events]
