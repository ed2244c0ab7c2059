"""Runs trials, on several cores if they are long, and shows how far they have come."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing.sharedctypes import Synchronized

import click

from stream_tme_connectors.cores import usable_cores
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.evaluation.trials import Result, Trial

_ROWS_WORTH_MORE_CORES = 200_000
_MOST_JOBS_UNASKED = 8
_ROWS_BETWEEN_LOGGED_LINES = 100_000
_rows_done: "Synchronized[int]"
"""In a worker: the count that it shares with the others."""


def run_all(trials: Sequence[Trial], title: str, jobs: int | None = None) -> list[Result]:
    work = sum(each.work for each in trials)
    if jobs is None:
        jobs = min(usable_cores(), _MOST_JOBS_UNASKED) if work > _ROWS_WORTH_MORE_CORES else 1
    with _progress(title, work) as advance:
        if (jobs := min(jobs, len(trials))) == 1:
            return [each.run(advance) for each in trials]
        try:
            return _in_processes(trials, jobs, advance)
        except BrokenExecutor as error:
            raise UserError("a process was killed, perhaps for memory: try --jobs 1") from error


def _in_processes(
    trials: Sequence[Trial], jobs: int, advance: Callable[[int], None]
) -> list[Result]:
    # Arrow has started threads by now, so a fork would not be safe.
    context = multiprocessing.get_context("spawn")
    done, shown = context.Value("q", 0), 0
    with ProcessPoolExecutor(jobs, context, _start_worker, (done,)) as pool:
        try:
            longest_first = sorted(range(len(trials)), key=lambda index: -trials[index].work)
            futures = {index: pool.submit(_run, trials[index]) for index in longest_first}
            while wait(futures.values(), timeout=0.2).not_done:
                advance((now := done.value) - shown)
                shown = now
            return [futures[index].result() for index in range(len(trials))]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _start_worker(done: "Synchronized[int]") -> None:
    """It ends quietly with the command, however that is stopped."""
    global _rows_done
    _rows_done = done
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(trial: Trial) -> Result:
    def advance(rows: int) -> None:
        with _rows_done.get_lock():
            _rows_done.value += rows

    return trial.run(advance)


@contextmanager
def _progress(title: str, work: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. A log gets the title, and a line for each tenth of a long task."""
    stride = max(work // 10, _ROWS_BETWEEN_LOGGED_LINES)
    with click.progressbar(range(work), label=title, file=sys.stderr) as bar:
        done = 0

        def advance(rows: int) -> None:
            nonlocal done
            bar.update(rows)
            if done // stride < (done := done + rows) // stride and not sys.stderr.isatty():
                click.echo(f"{title}: {done / work:.0%}", err=True)

        yield advance
        bar.update(work - done)
