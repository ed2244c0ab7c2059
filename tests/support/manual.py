"""Runs the examples of the manual as a reader would."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import DOCS


def run_example(page, heading):
    """What the last of a section's Python and shell blocks prints, when all run in one folder."""
    text = (DOCS / page).read_text(encoding="utf-8")
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    shells = {"python": sys.executable, "sh": "sh"}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        for language, code in re.findall(r"```(python|sh)\n(.*?)```", section, re.DOTALL):
            done = subprocess.run(
                [shells[language], "-c", code],
                cwd=folder,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                raise RuntimeError(f"the example failed:\n{code}\n{done.stderr}")
    return done.stdout
