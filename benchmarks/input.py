"""What reading costs, and how a replay grows with its file: `python -m benchmarks.input`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme import Settings
from stream_tme.rows.records import RecordDecoder
from stream_tme.rows.roles.reading import follow
from stream_tme.rows.roles.roles import Roles
from stream_tme_connectors.files.reader import open_input

VARIABLES, ROWS, RECORDS_A_POLL = 50, 200_000, 500
LONG = ("--name", "sensor", "--value", "value", "--interval", "1s")

# Measured in a small process of its own: a child starts with its parent's peak memory.
PEAK_OF_A_COMMAND = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_file(path: Path, rows: int) -> str:
    values = np.random.default_rng(0).standard_normal((VARIABLES, rows)).round(6)
    columns = {f"s{index}": column for index, column in enumerate(values)}
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(rows)
    pyarrow.csv.write_csv(pa.table({"time": times, **columns}), path)
    return str(path)


def write_by_sensor(path: Path, rows: int) -> str:
    """The same number of readings, one to a line, with one sensor after another."""
    rng, times = np.random.default_rng(0), np.datetime64("2024-01-01T00:00:00") + np.arange(rows)
    schema = pa.schema({"time": pa.timestamp("s"), "sensor": pa.string(), "value": pa.float64()})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for index in range(VARIABLES):
            columns = [times, [f"s{index}"] * rows, rng.standard_normal(rows).round(6)]
            writer.write(pa.table(columns, schema=schema))
    return str(path)


def microseconds(work: Callable[[], object], rows: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(3)) / rows * 1e6


def costs(long_file: str, short_file: str) -> str:
    def read_file() -> None:
        with open_input(long_file, Settings()) as source:
            for _ in source.blocks():
                pass

    def read_with_arrow() -> None:
        pyarrow.csv.read_csv(long_file, pyarrow.csv.ReadOptions(use_threads=False))

    with open_input(short_file, Settings()) as source:
        records = list(source.records())
    decoder, roles, count = RecordDecoder(Settings()), Roles(), len(records)

    def read_records() -> None:
        for start in range(0, count, RECORDS_A_POLL):
            for run in decoder.decode(records[start : start + RECORDS_A_POLL]).runs:
                list(follow(*run, roles, lambda: VARIABLES))

    def decode_with(decode: Callable[[bytes], object]) -> float:
        return microseconds(lambda: all(decode(record.value) for record in records), count)

    from_file, from_records = microseconds(read_file, ROWS), microseconds(read_records, count)
    rows = [
        ["CSV to rows", from_file, "Arrow's parser alone", microseconds(read_with_arrow, ROWS)],
        ["JSON records to rows", from_records, "`json.loads` alone", decode_with(json.loads)],
        ["", None, "msgspec to a dictionary", decode_with(msgspec.json.decode)],
    ]
    return markdown_table(["work", "µs a row", "for comparison", "µs a row"], rows)


def replay(file: str, *flags: str) -> tuple[float, float]:
    """Seconds, start-up included, and peak MiB."""
    command = [
        sys.executable,
        "-m",
        "stream_tme_connectors",
        "replay",
        file,
        "--out",
        file + ".out",
        *flags,
    ]
    started = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", PEAK_OF_A_COMMAND, *command, "--window", "1000"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    return time.perf_counter() - started, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/input.md")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = {rows: write_file(Path(folder, f"{rows}.csv"), rows) for rows in (ROWS // 10, ROWS)}
        growth = [[f"{rows:,} rows", *replay(file)] for rows, file in files.items()]
        for rows in files:
            file = write_by_sensor(Path(folder, f"{rows}-long.csv"), rows)
            growth.append(
                [f"{rows * VARIABLES:,} readings, sorted by sensor", *replay(file, *LONG)]
            )
        text = costs(files[ROWS], files[ROWS // 10])
    text += "\n\n" + markdown_table(["replayed", "seconds", "peak MiB"], growth)
    print(text)
    if arguments.write:
        rewrite_block("reference/input.md", "cost", text)


if __name__ == "__main__":
    main()
