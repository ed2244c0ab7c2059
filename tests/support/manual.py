"""Follows a page of the manual as a reader would."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.tables import DOCS
from tests.support.broker import HOST, free_port
from tests.support.http import answers, eventually

ROOT = DOCS.parent
_BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_USUAL_BROKER, _USUAL_PAGE = "127.0.0.1:9092", "127.0.0.1:9464"


def run_example(page, heading):
    """What the last of a section's Python and shell blocks prints, when all run in one folder."""
    text = (DOCS / page).read_text(encoding="utf-8")
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    with tempfile.TemporaryDirectory() as folder:
        shell = Shell(Path(folder))
        return [shell.run(*block) for block in _BLOCK.findall(section) if block[0] != "text"][-1]


def follow(page, shell, broker=None):
    """Run every block, and check that a `text` block's lines were printed; … stands for anything.

    The test's broker stands in for `make broker`, and free ports for the usual ones. Docker is not
    run, and the installation only in a fresh clone.
    """
    text, listen = (DOCS / page).read_text(encoding="utf-8"), f"{HOST}:{free_port()}"
    text = text.replace(_USUAL_PAGE, listen).replace(_USUAL_BROKER, broker or "")
    blocks, is_serving = _BLOCK.findall(text), False
    with contextlib.ExitStack() as running:
        for (language, code), (next_language, shown) in zip(
            blocks, [*blocks[1:], ("", "")], strict=True
        ):
            installs = "pip install" in code and not shell.is_fresh_clone
            if language == "text" or installs or code.startswith(("make broker", "docker")):
                continue
            if code.startswith("stream-tme serve"):
                running.enter_context(shell.background(code, STREAM_TME_LISTEN=listen))
                eventually(partial(answers, f"http://{listen}/readyz"))
                is_serving = True
            elif next_language != "text":
                shell.run(language, code)
            elif is_serving:
                eventually(partial(shell.expect, language, code, shown))
            else:
                shell.expect(language, code, shown)


class Shell:
    """In a fresh clone it uses that clone's .venv, and elsewhere the tests' own Python."""

    def __init__(self, folder):
        self.folder, self.is_fresh_clone = folder, (folder / "pyproject.toml").exists()
        programs = folder / ".venv/bin" if self.is_fresh_clone else Path(sys.executable).parent
        path = f"{programs}{os.pathsep}{os.environ['PATH']}"
        self._variables = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
        if self.is_fresh_clone:
            self._variables.pop("PYTHONPATH", None)
        else:
            (folder / "examples").symlink_to(ROOT / "examples")

    def run(self, language, code):
        command = ["python", "-c", code] if language == "python" else ["sh", "-ec", code]
        done = subprocess.run(
            command, cwd=self.folder, env=self._variables, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def expect(self, language, code, shown):
        printed = self.run(language, code)
        for line in shown.splitlines():
            pattern = ".*".join(" +".join(map(re.escape, x.split())) for x in line.split("…"))
            assert re.search(pattern, printed), f"{line!r} is not in:\n{printed}"

    @contextlib.contextmanager
    def background(self, code, **variables):
        command = shlex.split(code.replace("\\\n", ""))
        with subprocess.Popen(command, cwd=self.folder, env=self._variables | variables) as process:
            try:
                yield
            finally:
                process.kill()
