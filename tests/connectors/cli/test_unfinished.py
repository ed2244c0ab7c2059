"""Results that were cut short are never shown as whole."""

import resource
import subprocess

import pytest
from click.testing import CliRunner

from stream_tme_connectors.cli import main
from tests.support.service import COMMAND, sensor_records, until

ROWS = b"".join(record.value + b"\n" for record in sensor_records(700))


def killed(command, out):
    with subprocess.Popen([*command, "-"], stdin=subprocess.PIPE) as process:
        process.stdin.write(ROWS)
        process.stdin.flush()
        until(lambda: (out / "events.jsonl").exists() and (out / "events.jsonl").stat().st_size)
        process.kill()


def out_of_disk(command, out):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    result = subprocess.run([*command, "-"], input=ROWS, capture_output=True, preexec_fn=limit)
    assert b"cannot write the results" in result.stderr
    assert not (out / "verdicts.jsonl").read_bytes().endswith(b"\n")


@pytest.mark.parametrize("cut_short", [killed, out_of_disk])
def test_report_and_incidents_say_so_until_a_replay_finishes(tmp_path, cut_short):
    def warnings():
        results = [CliRunner().invoke(main, [x, str(tmp_path)]) for x in ("report", "incidents")]
        assert [result.exit_code for result in results] == [0, 0]
        return ["results are unfinished" in result.stderr for result in results]

    replay = ["replay", "--out", str(tmp_path), "--window", "60"]
    cut_short([*COMMAND, *replay], tmp_path)
    assert warnings() == [True, True]
    assert CliRunner().invoke(main, [*replay, "--overwrite", "-"], input=ROWS).exit_code == 0
    assert warnings() == [False, False]
