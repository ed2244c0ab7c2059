import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np

import stream_tme
from stream_tme import Monitor, Settings
from tests.installed import check_kernels
from tests.support.sensors import readings

PACKAGE = Path(stream_tme.__file__).parent
DESCRIBED = {
    "context": "x3,x6",
    "variables": {"x1": {"direction": "down"}, "x2": {"least_change": 3}},
}
SCRIPT = f"""
import sys, msgspec, numpy as np
from stream_tme import Monitor, Settings
for more in ({{}}, {DESCRIBED}):
    output = Monitor(Settings(window=200, angle="x4", **more)).update_many(np.load("rows.npy"))
    sys.stdout.buffer.write(msgspec.json.encode(output))
"""


def test_each_kernel_was_compiled():
    check_kernels()


def test_without_a_compiler_the_messages_are_the_same_and_it_says_so_once(tmp_path):
    rows = readings(900, 6, freedom=3)
    rows[:500, 2], rows[300:320, 1], rows[400] = 7, np.nan, np.nan
    rows[600:700, 0] += 12
    rows[750:800, 5] += 6
    rows[450, 4] = 1.7e308
    np.save(tmp_path / "rows.npy", rows)
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "stream_tme", ignore=compiled)
    plain = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, check=True
    )
    monitors = (Monitor(Settings(window=200, angle="x4", **more)) for more in ({}, DESCRIBED))
    assert plain.stdout == b"".join(msgspec.json.encode(x.update_many(rows)) for x in monitors)
    assert plain.stderr.count(b"Warning") == plain.stderr.count(b"without a C compiler") == 1
