"""Runs the commands of the deployment files as plain processes, since tests have no Docker."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from tests.deploy.files import DEPLOY, text
from tests.support.broker import free_port

_ADDRESS = re.compile(r"(?:kafka|stream-tme|0\.0\.0\.0|127\.0\.0\.1):(\d{4,5})")


class Network:
    """Puts a free port of 127.0.0.1 in the place of each address in a container."""

    def __init__(self):
        self._ports = defaultdict(free_port)

    def __call__(self, written):
        return _ADDRESS.sub(lambda found: f"127.0.0.1:{self._ports[found[1]]}", written)


def _outside_the_context(folder, names):
    """.dockerignore lets in what it lists with `!`, but for what it lists with `**/`."""
    rules = (DEPLOY.parent / ".dockerignore").read_text().splitlines()
    if Path(folder) == DEPLOY.parent:
        return [name for name in names if f"!{name}" not in rules]
    patterns = [rule.removeprefix("**/") for rule in rules if rule.startswith("**/")]
    return shutil.ignore_patterns(*patterns)(folder, names)


class Image:
    """The Dockerfile's build stage, run in `folder`. Dependencies come from this environment."""

    def __init__(self, folder):
        self._folder = folder
        prefix = folder / "opt"
        source = text("Dockerfile").replace("\\\n", "").replace("/opt/stream-tme", str(prefix))
        build, final = (
            [line.split(maxsplit=1) for line in stage.splitlines()[1:] if line[:1].isalpha()]
            for stage in source.split("\nFROM ")[1:]
        )
        self.final = dict(final)
        own = {name: value for name, value in os.environ.items() if "STREAM_TME" not in name}
        path = f"{Path(sys.executable).parent}{os.pathsep}{own['PATH']}"
        self.environment = own | {"PATH": path, "no_proxy": "127.0.0.1"}
        self._build(build, folder / "source")
        for assignment in self.final["ENV"].split():
            name, value = assignment.split("=")
            self.environment[name] = value.replace("$PATH", path)

    @contextlib.contextmanager
    def running(self, command, environment=None):
        """On leaving, the process gets SIGTERM, and must end well."""
        where = {"cwd": self._folder, "env": self.environment | (environment or {})}
        with subprocess.Popen(command, **where) as process:
            try:
                yield process
                process.terminate()
                assert process.wait(120) == 0
            finally:
                process.kill()

    def output(self, command):
        return subprocess.check_output(command, cwd=self._folder, env=self.environment, text=True)

    def _build(self, steps, workdir):
        # pip reads its negative options backwards: 0 turns isolation off.
        offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}
        for instruction, rest in steps:
            if instruction == "RUN":
                environment = self.environment | offline
                subprocess.run(shlex.split(rest), cwd=workdir, env=environment, check=True)
            elif instruction == "COPY":
                assert rest == ". ."
                shutil.copytree(DEPLOY.parent, workdir, ignore=_outside_the_context)
