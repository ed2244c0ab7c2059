"""Clocks, and the rows that every part runs on."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

STREAM_TME = [sys.executable, "-P", "-m", "stream_tme_connectors"]
TURNS = 7
_LAUNCHER = """
import os, resource, subprocess, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
started = time.perf_counter()
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    peak: float
    """Resident bytes of the largest process."""


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_times(
    contenders: dict[str, Callable[[], object]], budget: float = 2.0
) -> dict[str, float]:
    """The least time of each, which is the one that a busy machine disturbed least.

    They take turns, so that all meet the same disturbances, until each has had `budget` seconds
    or thirty turns.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(30):
        for name, work in contenders.items():
            if sum(times[name]) < budget:
                times[name].append(seconds(work))
    return {name: min(each) for name, each in times.items()}


def spread(ratios: Sequence[float], digits: int = 1) -> str:
    """Their median, and their range."""
    low, middle, high = (f"{each:.{digits}f}" for each in np.quantile(ratios, [0, 0.5, 1]))
    return f"**{middle}** ({low} to {high})"


def run(*command: object) -> str:
    """A process's output. Settings in the caller's environment do not reach it."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith("STREAM_TME_")}
    # An installed package has its bytecode, so no run should have to compile it.
    clean.pop("PYTHONDONTWRITEBYTECODE", None)
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=clean)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return done.stdout


def cost(command: Sequence[object], cores: int) -> Cost:
    """A small process starts it, because a child's peak memory is at least its parent's."""
    return Cost(*map(float, run(sys.executable, "-c", _LAUNCHER, cores, *command).split()))


def for_trees(table) -> list[dict]:
    """HalfSpaceTrees needs values from 0 to 1 and no gaps. It is spared the work of making them."""
    scaled = (table - table.min()) / (table.max() - table.min())
    return scaled.ffill().fillna(0).to_dict("records")


def score_and_learn(detector, dicts: list[dict]) -> None:
    for row in dicts:
        detector.score_one(row)
        detector.learn_one(row)


def sensor_rows(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Rows with shape 0.7^|i − j| and the tails of Student's t on 5 degrees of freedom."""
    rows = rng.standard_normal((n, p))
    for column in range(1, p):
        rows[:, column] = 0.7 * rows[:, column - 1] + 0.51**0.5 * rows[:, column]
    rows /= np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    return rows
