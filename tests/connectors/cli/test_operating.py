"""Settings by key, saved state, feedback incidents and cores, through the commands."""

import json
import operator
import os
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from stream_tme import Monitor
from stream_tme.messages import Event, Output
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme.storage.saved import decode_saved
from stream_tme_connectors.cli import main
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.processes import MonitorProcesses
from stream_tme_connectors.files.reader import open_input
from stream_tme_connectors.files.state import read_state
from stream_tme_connectors.incidents import IncidentLog
from tests.support import outputs

HEADER = "time,unit,flow,heat,load\n"
FAULTS = {"pump-1": [(300, 6), (520, 6)], "fan-1": [(420, 30)]}


def plant():
    """Two streams of 700 rows. In each fault the heat is so many deviations high for 15 rows."""
    rows = {}
    for seed, (key, faults) in enumerate(FAULTS.items()):
        rows[key] = np.random.default_rng(seed).standard_normal((700, 3))
        for start, size in faults:
            rows[key][start : start + 15, 1] += size + 4
    return [
        f"{1_700_000_000 + row},{key},{','.join(f'{x:.4f}' for x in rows[key][row])}\n"
        for row in range(700)
        for key in rows
    ]


LINES = plant()


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def replay(out, lines, *flags):
        (tmp_path / "in.csv").write_text(HEADER + "".join(lines))
        return run("replay", "in.csv", "--out", out, "--key", "unit", "--window", 200, *flags)

    return replay


def text(folder, kind):
    return Path(folder, f"{kind}.jsonl").read_text()


def messages(folder, kind, **wanted):
    found = map(json.loads, text(folder, kind).splitlines())
    return [each for each in found if wanted.items() <= each.items()]


def test_each_stream_runs_under_its_own_settings(replay, tmp_path):
    tables = '[streams."pump-*"]\nhop = 250\nignore = ["load"]\n[streams."pmp-2"]\nhop = 5\n'
    (tmp_path / "plant.toml").write_text(tables)
    result = replay("mixed", LINES, "--config", "plant.toml")
    assert '[streams."pmp-2"] matches no stream; there are: fan-1, pump-1' in result.stdout
    assert "pump-*" not in result.stdout
    replay("fan-1", LINES)
    replay("pump-1", LINES, "--hop", 250, "--ignore", "load")
    for key in FAULTS:
        for kind in ("verdicts", "shapes", "events"):
            assert messages("mixed", kind, key=key) == messages(key, kind, key=key) != []


@pytest.mark.parametrize("flags", [[], ["--interval", "2s"], ["--expire-after", "150s"]])
@pytest.mark.parametrize("cut", [101, 617, 851])
def test_two_parts_give_the_results_of_one_run(replay, cut, flags):
    lines = [line for row, line in enumerate(LINES) if row < 600 or "pump" in line]
    replay("whole", lines, *flags)
    replay("first", lines[:cut], "--save-state", "state", *flags)
    replay("second", lines[cut:], "--state", "state", *flags)
    assert ("stream_expired" in text("whole", "events")) == ("--expire-after" in flags)
    for kind in ("verdicts", "shapes", "events"):
        for key in FAULTS:
            parts = messages("first", kind, key=key) + messages("second", kind, key=key)
            assert parts == messages("whole", kind, key=key)


@pytest.mark.parametrize(
    "change",
    [
        "--false-alarm-rate=0.01",
        "--hop=7",
        "--window=90",
        "--window=900",
        "--threshold=0.3",
        "--ignore=load",
    ],
)
def test_a_changed_setting_carries_the_model_over(replay, change):
    replay("first", LINES[:500], "--save-state", "state")
    replay("second", LINES[500:], "--state", "state", change)
    verdicts = messages("second", "verdicts", key="fan-1")
    assert verdicts[0]["seq"] == 250
    assert {each["status"] for each in verdicts} == {"scored"}
    assert messages("second", "events", key="fan-1", type="incident_opened", start=420)
    assert ("load" in messages("second", "shapes")[-1]["names"]) == (change != "--ignore=load")


def test_a_change_that_would_lose_the_model_needs_consent(replay, tmp_path):
    replay("first", LINES[:500], "--save-state", "state")
    (tmp_path / "plant.toml").write_text('[streams."fan-*"]\ntransform = "diff"')
    flags = ["--state", "state", "--config", "plant.toml"]
    refused = replay("second", LINES[500:], *flags)
    assert (refused.exit_code, (tmp_path / "second").exists()) == (1, False)
    assert "--transform was none, and is diff now" in refused.stderr
    assert "of fan-1 would be lost" in refused.stderr
    assert "fan-1 lost the saved" in replay("second", LINES[500:], *flags, "--allow-reset").stdout
    first = {key: messages("second", "verdicts", key=key)[0]["status"] for key in FAULTS}
    assert first == {"pump-1": "scored", "fan-1": "warming"}


@pytest.mark.parametrize("flag", ["--state", "--save-state"])
@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda data: data[:-9], "damaged or cut short"),
        (lambda data: data[:17] + b"\x63" + data[18:], "a newer release saved it in format 99"),
        (lambda data: b"my notes", "not a saved state"),
    ],
)
def test_a_file_that_is_no_sound_state_is_left_alone(replay, tmp_path, flag, spoil, said):
    replay("first", LINES[:50], "--save-state", "state")
    (path := tmp_path / "state").write_bytes(data := spoil(path.read_bytes()))
    before = text("first", "verdicts")
    result = replay("first", LINES[50:], flag, "state", "--overwrite")
    assert (result.exit_code, path.read_bytes(), text("first", "verdicts")) == (1, data, before)
    assert said in result.stderr


def test_a_failed_save_keeps_the_old_state(replay, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    replay("first", LINES[:50], "--save-state", "kept/state")
    before = (tmp_path / "kept/state").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    result = replay("second", LINES[50:99], "--state", "kept/state", "--save-state", "kept/state")
    assert "cannot save the state to kept/state: No space" in result.stderr
    assert [path.read_bytes() for path in (tmp_path / "kept").iterdir()] == [before]


def test_the_command_and_python_take_each_others_states(replay, tmp_path):
    replay("first", LINES[:500], "--save-state", "state")
    monitor = Monitor.from_bytes((tmp_path / "state").read_bytes(), key="fan-1")
    (tmp_path / "state").write_bytes(monitor.to_bytes())
    replay("second", LINES[500:], "--state", "state")
    replay("whole", LINES)
    scores = [each["score"] for each in messages("second", "verdicts", key="fan-1")]
    assert scores == [each["score"] for each in messages("whole", "verdicts", key="fan-1")][250:]
    assert "only fan-1; check --key" in replay("other", LINES[::2], "--state", "state").stdout


def test_a_starting_state_is_taken_up_by_its_streams_first_record(replay, tmp_path):
    replay("first", LINES[:500], "--save-state", "state")
    pipeline = Pipeline(Settings(window=200))
    pipeline.starting_states = read_state(tmp_path / "state", pipeline.settings).streams
    record = Record(b'{"flow": 0, "heat": 0, "load": 1}', b"fan-1")
    verdicts = pipeline.process([record]).verdicts + pipeline.process([record]).verdicts
    assert [(each.seq, each.status) for each in verdicts] == [(250, "scored"), (251, "scored")]
    assert list(pipeline.keys) == ["fan-1"]


def listed(*flags):
    return [
        (x["key"], x["start"], x["answer"])
        for x in json.loads(run("incidents", "--json", *flags).stdout)
    ]


def answer(replay, content, out="answered", lines=LINES, *flags):
    Path("feedback").write_text(content)
    return replay(out, lines, "--feedback", "feedback", *flags)


@pytest.mark.parametrize(
    "content",
    [
        '{"key": "pump-1", "incident": 300, "as": "normal", "note": "a flush"}\n\n',
        '[{"key": "pump-1", "start": 300, "answer": "normal"}, {"start": 9, "answer": null}]',
        "key,incident,verdict,seq\npump-1,300,normal,\n",
    ],
)
def test_an_incident_called_normal_as_it_closes_does_not_come_back(replay, content):
    answer(replay, content.replace("normal", "fault"), "fault")
    assert "1 answer taken" in answer(replay, content).stdout
    assert ("pump-1", 520, None) in listed("fault")
    assert listed("answered") == [("fan-1", 420, None), ("pump-1", 300, "normal")]
    [closed] = messages("answered", "events", type="incident_closed", start=300)
    assert messages("answered", "events", type="incident_answered")[0]["seq"] == closed["seq"]


def test_the_events_of_a_live_run_reproduce_it(replay):
    live, output = Pipeline(Settings(window=200, key="unit")), Output()
    for number, line in enumerate(LINES):
        time, unit, *cells = line.split(",")
        row = dict(zip(("flow", "heat", "load"), map(float, cells), strict=True))
        output.extend(
            live.process([Record(json.dumps({"time": int(time), "unit": unit} | row).encode())])
        )
        if number == 900:
            output.extend(live.feedback("pump-1", 300, "normal"))
    lines = msgspec.json.Encoder().encode_lines
    answer(replay, lines(output.events).decode())
    assert messages("answered", "events", type="incident_answered")[0]["seq"] == 450
    for kind in ("verdicts", "events"):
        assert text("answered", kind) == lines(getattr(output, kind)).decode()


def test_an_incident_in_a_saved_state_can_be_answered(replay):
    replay("first", LINES[:1000], "--save-state", "state")
    answer(replay, "key,incident,as\npump-1,300,normal", "second", LINES[1000:], "--state", "state")
    assert listed("second") == [("pump-1", 300, "normal")]


def test_an_answer_that_fits_no_incident_is_reported(replay):
    result = answer(replay, "key,incident,as\npump-1,250,fault\npump-1,9999,fault\nfan-2,420,fault")
    assert "0 answers taken, 3 rejected, such as incident 250 of pump-1" in result.stdout
    rejected = messages("answered", "events", type="feedback_rejected")
    assert [each["start"] for each in rejected] == [250, 9999, 420]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('{"incident": 3, "as": "fault"}\n{"incident": 3, "as": "fine"}', "line 2: .*'fine'"),
        ('{"incident": 3, "as": "fault"}\n{"inc', "line 2: "),
        ('{"incident": 3, "as": "fault", "sq": 9}', "did you mean seq"),
        ("key,as\na,fault", "line 2: .*`incident`"),
        ("pump-1 300 normal", "names"),
        ("[3]", "item 1"),
    ],
)
def test_bad_feedback_is_named_before_anything_is_written(replay, content, said):
    result = answer(replay, content)
    assert (result.exit_code, Path("answered").exists()) == (1, False)
    assert re.search(said, result.stderr)


def test_incidents_are_listed_worst_first(replay):
    replay("out", LINES[:864])
    assert listed("out") == [("fan-1", 420, None), ("pump-1", 300, None)]
    assert listed("out", "--key", "fan-1") == [("fan-1", 420, None)]
    header, still_open, closed = map(str.split, run("incidents", "out").stdout.splitlines())
    assert (header[4], still_open[4]) == ("STATUS", "open")
    assert closed[:2] + closed[6:8] == ["pump-1", "300", "-", "heat"]
    assert "has no events.jsonl" in run("incidents", ".").stderr
    assert "or --bootstrap and --topic" in run("incidents").stderr


def test_closed_incidents_go_by_peak_unless_they_were_called_normal():
    log = IncidentLog(Event("a", 9, None, "incident_closed", start=x, peak=x) for x in (4, 9, 6))
    log.add(Event("a", 9, None, "incident_answered", start=9, answer="normal"))
    assert [each.start for each in log.worst_first()] == [6, 4, 9]


def test_critical_incidents_lead_the_list_and_an_adoption_says_what_moved(tmp_path):
    older = outputs.incident("old", 0, 5, peak=99)
    folder = outputs.save(outputs.joined(outputs.overlapping("a"), older), tmp_path)
    found = json.loads(run("incidents", folder, "--json").stdout)
    assert list(map(operator.itemgetter("start", "status", "severity", "detail"), found)) == [
        (10, "open", "critical", None),
        (40, "open", "warning", None),
        (0, "closed", None, None),
        (20, "new_regime", "warning", "flow moved from 4.5 to 7.25"),
    ]
    assert re.search(r"flow +warning +flow moved from", run("incidents", folder).stdout)


def test_an_incident_of_a_streams_earlier_life_is_kept_apart():
    kinds = [
        "incident_opened",
        "stream_expired",
        "incident_opened",
        "incident_closed",
        "new_regime",
    ]
    log = IncidentLog(Event("a", 9, None, kind, start=5) for kind in kinds)
    assert sorted(each.status for each in log.worst_first()) == ["abandoned", "new_regime"]


@pytest.mark.parametrize(
    "flags",
    [
        "--feedback feedback --expire-after 60s",
        "--interval 1s --state state --max-streams 2",
        "--max-memory 3MiB",
    ],
)
def test_results_are_the_same_on_any_number_of_cores(replay, flags, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 4000)
    lines = [x.replace("fan-1", "fan-2") if row > 700 else x for row, x in enumerate(LINES)]
    lines[900] = "1700000450,pump-1,0.5,broken,0.1\n"
    Path("feedback").write_text("key,incident,as\npump-1,300,normal")
    replay("first", lines[:100], "--interval", "1s", "--save-state", "state")
    for jobs in "13":
        result = replay(
            jobs, lines[100:], *flags.split(), "--jobs", jobs, "--save-state", f"{jobs}/state"
        )
        assert result.exit_code == 0
    for kind in ("verdicts", "shapes", "events", "rejects"):
        assert text("1", kind) == text("3", kind) != ""
    one, three = (decode_saved(Path(jobs, "state").read_bytes()).streams for jobs in "13")
    assert one == three


def test_a_worker_process_that_dies_is_reported():
    with MonitorProcesses(Settings(), 1) as processes:
        waiting = processes.monitor_for("a").submit(operator.truediv, 0)
        with pytest.raises(UserError, match="a worker process ended with status 1"):
            waiting()


def test_a_file_of_many_streams_is_read_in_growing_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 4000)
    lines = [line.replace("-1,", f"-{row % 50},") for row, line in enumerate(LINES)]
    (path := tmp_path / "in.csv").write_text(HEADER + "".join(lines))
    with open_input(str(path), Settings(key="unit")) as source:
        sizes = [block.size for block in source.blocks()]
    assert sum(sizes) == len(lines)
    assert max(sizes) > 3 * sizes[0]
