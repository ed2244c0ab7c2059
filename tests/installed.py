"""Checks an installation: its kernels are compiled, and the demo finds its faults.

Run it with that installation's Python, on any platform. `--uncompiled` skips the first check.
"""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import import_module
from pathlib import Path

import stream_tme
import stream_tme_connectors


def check_kernels():
    names = [
        ".".join(source.relative_to(package.parent).with_suffix("").parts)
        for package in (Path(each.__file__).parent for each in (stream_tme, stream_tme_connectors))
        for source in package.rglob("*kernel.py")
    ]
    assert names, "no kernels were found"
    plain = [name for name in names if import_module(name).__file__.endswith(".py")]
    assert not plain, f"not compiled: {plain}. Install a C compiler, and then this package again"


def check_demo():
    command = shutil.which("stream-tme", path=sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as folder:
        assert b"incident: bearing temp" in subprocess.check_output([command, "demo"], cwd=folder)
        assert "pump-1" in Path(folder, "demo-results/report.html").read_text("utf-8")


if __name__ == "__main__":
    if "--uncompiled" not in sys.argv:
        check_kernels()
    check_demo()
