import itertools
import re
import shlex
import subprocess
import sys

from click.testing import CliRunner
from rich.console import Console

from stream_tme.messages import Output
from stream_tme_connectors.cli import main
from stream_tme_connectors.demo import findings, pumps
from tests.support.http import eventually, get_json, request
from tests.support.outputs import incident, joined, quiet


def told(output):
    console = Console(width=200)
    with console.capture() as capture:
        console.print(*findings.of_pumps(output), sep="\n")
    return " ".join(capture.get().split())


def test_it_finds_each_fault_and_can_be_run_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report, runs = tmp_path / "demo-results" / "report.html", []
    for _ in range(2):
        result = CliRunner().invoke(main, ["demo"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        runs.append((result.output, report.read_bytes()))
    assert runs[0] == runs[1]
    for fault in pumps.FAULTS:
        assert re.search(rf"{fault.kind} +[\d,]+ +(incident|stuck): {fault.sensor}", result.output)
    assert "rejected: malformed" in result.output
    assert re.search(r"201\d-\d\d-\d\d +[\d.]+ +[A-Z]+ +[+-][\d.]+%", result.output)
    assert result.output.endswith(f"Report: {report}\n")


def test_misses_wrong_blame_and_false_alarms_are_told():
    assert told(Output()).count("missed") == len(pumps.FAULTS) + 1
    wrong = incident("pump-1", 1210, 1220, blames="flow", severity="warning")
    text = told(joined(wrong, quiet("pump-4", 0, 89), incident("pump-4", 89, 99)))
    assert "bearing temp: offset 1,200 incident: flow (warning) 1,210" in text
    assert "Outside the faults: 1 alarm, and 10 of 100 rows flagged" in text


def test_the_pumps_run_on_past_a_cycle():
    last, first = itertools.islice(pumps.ticks(), pumps.CYCLE_ROWS - 1, pumps.CYCLE_ROWS + 1)
    assert b"09:06:39" in last[0].value
    assert b"09:06:40" in first[0].value


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    result = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "file" / "out")])
    assert result.exit_code == 1
    assert "file/out" in result.stderr


def test_live_keeps_the_page_running_until_it_is_stopped(tmp_path):
    def is_scoring():
        overview = get_json(f"{url}/api/streams")
        assert overview["scored"] > 0
        assert {stream["key"] for stream in overview["streams"]} == set(pumps.PUMPS)

    command = [sys.executable, "-m", "stream_tme_connectors", "demo", "--live"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[2] for line in demo.stdout if line.startswith("Live page:"))
            eventually(is_scoring)
            assert 'stream_tme_score{stream="pump-4"}' in request(f"{url}/metrics")[1]
            command = get_json(f"{url}/api/group/stream", key="pump-4")["feedback_command"]
            answer = [*shlex.split(command)[1:], "--incident=7", "--as=normal", "--wait=120s"]
            assert "was rejected" in CliRunner().invoke(main, answer).stderr
            demo.terminate()
            assert demo.wait(120) == 0
        finally:
            demo.kill()
