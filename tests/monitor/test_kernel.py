import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np

import stream_tme
from stream_tme import Monitor, Settings
from stream_tme.monitor.scoring import kernel
from tests.support.sensors import readings

SCRIPT = """
import sys, msgspec, numpy as np
from stream_tme import Monitor, Settings
for _ in range(2):
    output = Monitor(Settings(window=200, angle=("x4",))).update_many(np.load("rows.npy"))
sys.stdout.buffer.write(msgspec.json.encode(output.verdicts))
"""


def test_the_kernel_was_compiled():
    assert kernel.IS_COMPILED, "install a C compiler, and then this package again"


def test_without_a_compiler_the_verdicts_are_the_same_and_it_says_so_once(tmp_path):
    rows = readings(900, 6, freedom=3)
    rows[:500, 2], rows[300:320, 1], rows[400] = 7, np.nan, np.nan
    rows[600:700, 0] += 12
    rows[450, 4] = 1.7e308
    np.save(tmp_path / "rows.npy", rows)
    compiled = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(stream_tme.__file__).parent, tmp_path / "stream_tme", ignore=compiled)
    plain = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, check=True
    )
    verdicts = Monitor(Settings(window=200, angle=("x4",))).update_many(rows).verdicts
    assert plain.stdout == msgspec.json.encode(verdicts)
    assert plain.stderr.count(b"Warning") == plain.stderr.count(b"without a C compiler") == 1
