"""Measure speed and memory beside the peers. Run it on Linux, on an otherwise idle machine."""

import argparse
import os
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import fits, growth, headline, plants, replays, stages, streams
from benchmarks.tables import rewrite_block

WHOLE_PATH = {
    "headline": headline.headline,
    "plants": plants.plants,
    "stages": stages.stages,
    "rows": streams.rows,
    "service": streams.service,
    "tenfold": replays.tenfold,
    "startup": replays.startup,
}
PARTS = WHOLE_PATH | {
    "cold": fits.cold,
    "warm": fits.warm,
    "refit": fits.refit,
    "growth": growth.growth,
}
OF_REAL_STREAMS = "headline", "plants"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument("--data", type=Path, help="the folder of the detection benchmark's data")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(WHOLE_PATH)}")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads for every contender")
    parser.add_argument("--write", action="store_true", help="update docs/reference/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part named {min(unknown)!r}")
    if arguments.write and arguments.threads != 1:
        parser.error("the manual's figures are for one thread")
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = str(arguments.threads)
    for name in arguments.parts or (WHOLE_PATH if arguments.quick else PARTS):
        given = [arguments.data] if name in OF_REAL_STREAMS else []
        if is_partial := None in given:
            print(f"{name}: the real streams need --data, so the manual keeps its table\n")
            if name == "plants":
                continue
        started = time.perf_counter()
        with threadpool_limits(arguments.threads):
            table = PARTS[name](*given)
        print(f"{name} (took {time.perf_counter() - started:.0f} s)\n\n{table}\n", flush=True)
        if arguments.write and not is_partial:
            rewrite_block("reference/performance.md", name, table)


if __name__ == "__main__":
    main()
