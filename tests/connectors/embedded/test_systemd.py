"""The unit is checked by systemd's own tool, and its command is run as a plain process."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support.servers import Mosquitto
from tests.support.service import COMMAND, EPOCH, Served

FOLDER = Path(__file__).parents[3] / "deploy" / "systemd"
UNIT = (FOLDER / "stream-tme.service").read_text()
PROGRAM, *ARGUMENTS = shlex.split(re.search(r"^ExecStart=(.*)", UNIT, re.MULTILINE)[1])


def test_systemd_finds_no_fault_with_it(tmp_path):
    with_all_lines = re.sub(r"^#(?=\w+=)", "", UNIT, flags=re.MULTILINE)
    (unit := tmp_path / "stream-tme.service").write_text(
        with_all_lines.replace(PROGRAM, sys.executable)
    )
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert unit.name not in checked.stderr


def test_its_command_serves_with_the_sample_settings(folder, tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as mosquitto:
        text = (FOLDER / "stream-tme.toml").read_text().replace(":9464", ":0")
        (config := tmp_path / "config").write_text(text.replace(":1883", f":{mosquitto.port}"))
        here = {"/etc/stream-tme.toml": config, "/var/lib/stream-tme": folder.data}
        command = [*COMMAND, *(here.get(each, each) for each in ARGUMENTS)]
        folder.workers.append(worker := Served(command, tmp_path / "log", {}))
        worker.await_log("a source is up")
        mosquitto.publish(
            (f"plant/pump/{name}", json.dumps({"time": EPOCH + 10 * row, "value": row}))
            for row in range(10)
            for name in ("flow", "heat")
        )
        folder.drain(20)
        worker.stop()
    assert {verdict.key for verdict in folder.output().verdicts} == {"pump"}
