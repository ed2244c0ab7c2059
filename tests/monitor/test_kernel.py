import json
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

import stream_tme
from stream_tme import Monitor, Settings
from tests.installed import check_kernels
from tests.support.sensors import readings

PACKAGE = Path(stream_tme.__file__).parent
DESCRIBED = {
    "context": "x3,x6",
    "variables": {"x1": {"direction": "down"}, "x2": {"least_change": 3}},
}
SCRIPT = """
import sys, json, msgspec, numpy as np
from stream_tme import Monitor, Settings
monitor = Monitor(Settings(**json.loads(sys.argv[1])))
sys.stdout.buffer.write(msgspec.json.encode(monitor.update_many(np.load("rows.npy"))))
"""


def faulty():
    rows = readings(900, 6, freedom=3)
    rows[:500, 2], rows[300:320, 1], rows[400] = 7, np.nan, np.nan
    rows[600:700, 0] += 12
    rows[750:800, 5] += 6
    rows[450, 4] = 1.7e308
    return rows


def wide_with_gaps():
    rows = readings(130, 42)
    rows[::7, 3] = rows[85:88, :38] = np.nan
    return rows


def mostly_zero_with_a_copy():
    random = np.random.default_rng(0)
    bursts = random.exponential(size=(500, 4)) * (random.random((500, 4)) < 0.1)
    return bursts[:, [0, 1, 2, 3, 0]] * [1, 1e300, 1e-300, 1, 2]


def test_each_kernel_was_compiled():
    check_kernels()


@pytest.mark.parametrize(
    ("made", "settings"),
    [
        (faulty, {"window": 200, "angle": "x4"}),
        (faulty, {"window": 200, "angle": "x4", **DESCRIBED}),
        (wide_with_gaps, {"window": 80, "hop": 25}),
        (mostly_zero_with_a_copy, {"window": 150, "expected": True}),
    ],
)
def test_without_a_compiler_the_messages_are_the_same_and_it_says_so_once(tmp_path, made, settings):
    np.save(tmp_path / "rows.npy", made())
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "stream_tme", ignore=compiled)
    command = [sys.executable, "-c", SCRIPT, json.dumps(settings)]
    plain = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert plain.stdout == msgspec.json.encode(Monitor(Settings(**settings)).update_many(made()))
    assert plain.stderr.count(b"Warning") == plain.stderr.count(b"without a C compiler") == 1
