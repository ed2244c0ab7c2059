"""`replay` as a process: its start-up, its use of cores, and its growth with the file."""

import os
import sys
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.speed.timing import STREAM_TME, Cost, best_times, cost, run, sensor_rows
from benchmarks.tables import markdown_table

P, WINDOW, HOP, FILE_ROWS = 50, 1000, 100, 200_000
FLAGS = ["--window", str(WINDOW), "--hop", str(HOP), "--overwrite"]
_KEYS = 20
_FOLDER = TemporaryDirectory()


def readings(count: int) -> pd.DataFrame:
    values = (20 + sensor_rows(np.random.default_rng(0), count, P)).round(4)
    table = pd.DataFrame(values, columns=[f"sensor_{column}" for column in range(P)])
    table.insert(0, "time", pd.date_range("2024-01-01", periods=count, freq="s"))
    return table


@cache
def csv_file(count: int, keys: int = 0) -> Path:
    table = readings(count)
    if keys:
        table.insert(1, "unit", [f"pump-{row % keys}" for row in range(count)])
    path = Path(_FOLDER.name, f"{count}-{keys}.csv")
    table = pa.Table.from_pandas(table.astype({"time": str}), preserve_index=False)
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    return path


def replay(count: int, keys: int = 0, *, cores: int) -> Cost:
    out = Path(_FOLDER.name, f"on-{cores}")
    flags = [*FLAGS, "--out", out, *(["--key", "unit"] if keys else [])]
    taken = cost([*STREAM_TME, "replay", csv_file(count, keys), *flags], cores)
    assert (out / "verdicts.jsonl").read_bytes().count(b"\n") == count
    return taken


def on_cores(count: int, keys: int = 0) -> tuple[Cost, Cost]:
    """On one core and on two, whose results must be the same."""
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("this benchmark needs two cores")
    one, two = (replay(count, keys, cores=cores) for cores in (1, 2))
    for path in Path(_FOLDER.name, "on-1").iterdir():
        assert path.read_bytes() == Path(_FOLDER.name, "on-2", path.name).read_bytes(), path.name
    return one, two


def second_core_gains(turns: int) -> list[float]:
    costs = (on_cores(FILE_ROWS, _KEYS) for _ in range(turns))
    return [one.seconds / two.seconds for one, two in costs]


def tenfold() -> str:
    def line(label: str, small: Cost, large: Cost) -> list[object]:
        times = f"{small.seconds:.2f} to {large.seconds:.2f} s"
        peaks = f"{small.peak / 1e6:.0f} to {large.peak / 1e6:.0f} MB"
        longer, larger = large.seconds / small.seconds, large.peak / small.peak
        return [label, times, f"**{longer:.1f}×**", peaks, f"**{larger:.1f}×**"]

    few_rows, few_keys = FILE_ROWS // 10, _KEYS // 10
    lines = [
        line(
            f"{few_rows:,} to {FILE_ROWS:,} rows",
            replay(few_rows, cores=1),
            replay(FILE_ROWS, cores=1),
        ),
        line(
            f"{few_keys} to {_KEYS} streams of {FILE_ROWS // _KEYS:,} rows",
            replay(few_rows, few_keys, cores=1),
            replay(FILE_ROWS, _KEYS, cores=1),
        ),
    ]
    return markdown_table(["ten times the job", "time", "growth", "peak memory", "growth"], lines)


def startup() -> str:
    commands = {
        "`python -c pass`": partial(run, sys.executable, "-c", "pass"),
        "`stream-tme --help`": partial(run, *STREAM_TME, "--help"),
        "import `tyler`": partial(run, sys.executable, "-c", "from stream_tme import tyler"),
    }
    times = best_times(commands, 0.7)
    times["`stream-tme replay` of one window"] = min(
        replay(WINDOW, cores=2).seconds for _ in range(9)
    )
    return markdown_table(["command", "time"], [[name, f"{x:.2f} s"] for name, x in times.items()])
