"""The service without Kafka: its rate beside `replay`'s, and its size over a long run.

python -m benchmarks.embedded [--write] [--rows N] [--long-rows N]

Rates are of whole commands, start-up included, and the best of three.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme.rows.block import Record
from tests.support.embedded import FolderRig
from tests.support.servers import Mosquitto
from tests.support.service import run, sensor_records

SETTINGS = {"window": 1000, "hop": 100}
VARIABLES = 50
KEYS = [f"pump-{number}" for number in range(20)]
RETENTION = "64MiB"
_TURNS = 3
_SAMPLES = 6
_ROWS_A_WRITE = 500


def timed(work):
    """Seconds on the clock, and of the processes that the work has waited for."""

    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.monotonic(), usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as name:
        before = used()
        work(Path(name))
        return [now - then for now, then in zip(used(), before, strict=True)]


def served(folder, flag, rows):
    with FolderRig(folder) as rig:
        rig.settings = SETTINGS
        worker = rig.serve(flag)
        # Asking the store takes processor time from the service.
        while worker.process.poll() is None and rig.committed() < rows:
            time.sleep(0.1)
        worker.stop()


def rates(folder, rows):
    records = sensor_records(rows, p=VARIABLES, faults=False)
    (lines := folder / "rows.jsonl").write_bytes(b"".join(x.value + b"\n" for x in records))
    with (table := folder / "rows.csv").open("w") as file:
        print(*json.loads(records[0].value), sep=",", file=file)
        for record in records:
            print(*json.loads(record.value).values(), sep=",", file=file)
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    for name, path in [("JSON Lines", lines), ("CSV", table)]:

        def replay(out, path=path):
            run("replay", path, "--out", out, *flags).check_returncode()

        def serve(out, path=path):
            served(out, f"--follow={path}", rows)

        turns = [(*timed(replay), *timed(serve)) for _ in range(_TURNS)]
        replayed, replay_cpu, followed, serve_cpu = map(min, zip(*turns, strict=True))
        yield name, rows / replayed, rows / followed, replayed / followed, replay_cpu / serve_cpu


def mqtt_rate(folder, rows):
    """Of a backlog in the broker, from the subscription on."""
    records = sensor_records(rows, p=VARIABLES, faults=False)
    with Mosquitto(folder / "mosquitto") as mosquitto, FolderRig(folder) as rig:
        rig.settings, flag = SETTINGS, f"--mqtt=mqtt://{mosquitto.address}/#"
        (worker := rig.serve(flag)).await_log("a source is up")
        worker.stop()
        mosquitto.publish(("pump", each.value) for each in records)
        rig.serve(flag).await_log("a source is up")
        started = time.monotonic()
        rig.drain(rows)
        return rows / (time.monotonic() - started)


def long_run(folder, rows):
    def with_key(record: Record):
        return b'{"unit":"%s",%s\n' % (record.key, record.value[1:])

    with FolderRig(folder) as rig:
        rig.settings = SETTINGS | {"key": "unit"}
        worker = rig.serve("--follow=-", f"--retention={RETENTION}", stdin=subprocess.PIPE)
        writes = rows // len(KEYS) // _ROWS_A_WRITE // _SAMPLES
        for number in range(1, writes * _SAMPLES + 1):
            start = (number - 1) * _ROWS_A_WRITE
            records = sensor_records(_ROWS_A_WRITE, KEYS, p=10, start=start)
            worker.process.stdin.write(b"".join(map(with_key, records)))
            if number % writes == 0:
                worker.process.stdin.flush()
                rig.drain(sent := number * len(records))
                disk = sum(each.stat().st_size for each in rig.data.iterdir())
                memory = worker.metric("process_resident_memory_bytes")
                yield f"{sent:,}", memory / 2**20, disk / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the manual")
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--long-rows", type=int, default=3_000_000)
    given, blocks = parser.parse_args(), {}
    if given.rows:
        with tempfile.TemporaryDirectory() as name:
            header = ["file", "`replay`", "`serve --follow`", "ratio", "ratio by processor time"]
            table = markdown_table(header, rates(Path(name), given.rows))
            rate = mqtt_rate(Path(name), min(given.rows, 50_000))
            blocks["rates"] = f"{table}\n\nA backlog in Mosquitto is read at {rate:,.0f} rows/s."
    if given.long_rows:
        with tempfile.TemporaryDirectory() as name:
            header = ["rows so far", "MiB of memory", "MiB on disk"]
            blocks["long run"] = markdown_table(header, long_run(Path(name), given.long_rows))
    for name, text in blocks.items():
        print(text, end="\n\n")
        if given.write:
            rewrite_block("reference/embedded.md", name, text)


if __name__ == "__main__":
    main()
