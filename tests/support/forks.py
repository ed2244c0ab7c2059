"""Starts the command as a fork of a process that has its imports behind it.

A test's workers mostly live for a few seconds, and would spend a good part of that importing.
"""

import multiprocessing
import os
import subprocess
import sys
from multiprocessing import forkserver
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *("pytest", "scipy.linalg", "scipy.special", __name__),
        *(
            f"stream_tme_connectors.{name}"
            for name in [
                "__main__",
                "cli.serve",
                "embedded.service",
                "kafka.service",
                "kafka.access",
                "web",
            ]
        ),
    ]
)


class Forked:
    """As much of `subprocess.Popen` as tests use, for `python -P -c ...` or `-m ...`."""

    def __init__(self, command, stdout, stderr, environment):
        """The two outputs are paths."""
        # BLAS reads this as it is loaded, and threads of its own would not survive a fork.
        with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
            forkserver.ensure_running()
        arguments = [*map(str, command[2:])], str(stdout), str(stderr), environment
        self._process = _CONTEXT.Process(target=_run, args=arguments)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("stream-tme", timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(command, stdout, stderr, environment):
    for descriptor, path in [(1, stdout), (2, stderr)]:
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    how, program, *sys.argv[1:] = command
    exec(program if how == "-c" else f"from {program}.__main__ import run; run()", {})
