import argparse
import sys
from ast import literal_eval
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import nullcontext
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from time import monotonic

from threadpoolctl import threadpool_limits

from benchmarks.detection import data, inputs, peers, report, simulated
from benchmarks.detection.ablation import VARIANTS, tuned
from benchmarks.detection.data import LABELLED, SETS, Recording
from benchmarks.detection.measures import Result, figures, judge
from benchmarks.detection.ours import monitored
from benchmarks.tables import rewrite_block

OURS = "stream-tme"
PEERS = {"forest": peers.random_cut_forest, "regression": peers.frozen_regression}
TITLES = {OURS: OURS, "forest": "Random Cut Forest", "regression": "Frozen regression"}
PARTS = {
    **{name: (name,) for name in SETS},
    "injected": ("healthy",),
    "labelled": LABELLED,
    "inputs": (),
    "simulated": (),
}
"""The sets that each part reads."""

Results = dict[str, list[Result]]


def main() -> None:
    options = _options()
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for block, table in _tables(pool, options):
            print(table, end="\n\n", flush=True)
            if options.write and block:
                rewrite_block("reference/detection.md", block, table)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Measure detection beside its peers.")
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds the data sets")
    add("--only", nargs="+", choices=PARTS, default=[*PARTS], help="run only these parts or sets")
    add("--runs", nargs="+", default=["*"], metavar="PATTERN", help="run only names that match")
    add(
        "--detectors",
        nargs="+",
        choices=[*TITLES, "ablation", *VARIANTS],
        default=[*TITLES, "ablation"],
        help="compare these; `ablation` stands for stream-tme and all its variants",
    )
    add("--seeds", type=int, default=3, help="draws of the injected faults (3; the forest 1)")
    add(
        "--set",
        nargs="+",
        type=_constant,
        default=[],
        metavar="NAME=VALUE",
        help="other values for constants of detector/tuning.py",
    )
    add("--detail", action="store_true", help="also each stream, set and run, for each detector")
    add("--jobs", type=int, help="processes (default: one for each core)")
    add("--write", action="store_true", help="rewrite the manual's tables")
    options = parser.parse_args()
    narrowing = ("only", "runs", "detectors", "seeds", "set")
    if options.write and any(getattr(options, x) != parser.get_default(x) for x in narrowing):
        parser.error("--write needs the whole benchmark, with its defaults")
    return options


def _constant(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    try:
        constant = float(value) if value == "inf" else literal_eval(value)
        with tuned(**{name: constant}):
            return name, constant
    except (AttributeError, SyntaxError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} gives no constant a value") from None


def _tables(pool: Executor, options: argparse.Namespace) -> Iterator[tuple[str | None, str]]:
    """Each as soon as it is known, with the block of the manual that it fills."""
    if sets := _load(options):
        chosen = {*options.detectors}
        if "ablation" in chosen:
            chosen |= {OURS, *VARIANTS}
        found = {name: _run(pool, name, sets, options) for name in TITLES if name in chosen}
        if found:
            yield "headline", report.headline({TITLES[x]: figures(found[x]) for x in found})
        variants = {name: _run(pool, name, sets, options) for name in VARIANTS if name in chosen}
        if variants:
            compared = ({OURS: found[OURS]} if OURS in found else {}) | variants
            yield "ablation", report.ablation({x: figures(each) for x, each in compared.items()})
        if options.write:
            yield from _parts(found[OURS])
        for name, results in (found | variants).items() if options.detail else ():
            yield None, f"## {name}"
            yield from ((None, table) for _, table in _parts(results, each_run=True))
    if "inputs" in options.only:
        recording = data.healthy(options.data, inputs.STREAM)
        table = partial(inputs.table, recording)
        yield "inputs", pool.submit(_tuned_table, table, dict(options.set)).result()
    if "simulated" in options.only:
        tables = {"calibration": simulated.calibration_table, "diffuse": simulated.diffuse_table}
        jobs = {
            x: pool.submit(_tuned_table, table, dict(options.set)) for x, table in tables.items()
        }
        yield from ((block, job.result()) for block, job in jobs.items())


def _parts(results: Results, each_run: bool = False) -> Iterator[tuple[str, str]]:
    if "healthy" in results:
        yield "streams", report.streams(results["healthy"])
    groups = {name: runs for name, runs in results.items() if name not in ("healthy", "tep")}
    if each_run:
        groups |= {f"{x}/{run.name}": [run] for x, runs in groups.items() for run in runs}
    if groups:
        # The headline has each set's AUC-PR already.
        yield "sets", report.labelled(groups, omitted=() if each_run else ("AUC-PR",))


def _load(options: argparse.Namespace) -> dict[str, list[Recording]]:
    wanted = [name for name in SETS if any(name in PARTS[part] for part in options.only)]
    sets: dict[str, list[Recording]] = {}
    for name in wanted:
        for run in data.load(options.data, name):
            if any(fnmatchcase(run.name, pattern) for pattern in options.runs):
                sets.setdefault(name, []).append(run)
    if wanted and not sets:
        raise SystemExit(f"no run is named {' or '.join(options.runs)}")
    return sets


def _run(
    pool: Executor, detector: str, sets: dict[str, list[Recording]], options: argparse.Namespace
) -> Results:
    began, constants = monotonic(), dict(options.set)
    draws = min(options.seeds, 1) if detector == "forest" else options.seeds
    seeds = {"healthy": draws if "injected" in options.only else 0}
    jobs = {
        name: [pool.submit(_judge, detector, run, seeds.get(name, 0), constants) for run in runs]
        for name, runs in sets.items()
    }
    try:
        results = {name: [job.result() for job in each] for name, each in jobs.items()}
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    print(f"{detector}: {monotonic() - began:.0f} s", file=sys.stderr)
    return results


def _judge(detector: str, recording: Recording, seeds: int, constants: dict[str, object]) -> Result:
    with tuned(**constants), VARIANTS.get(detector, nullcontext)():
        return judge(PEERS.get(detector, monitored), recording, seeds)


def _tuned_table(table: Callable[[], str], constants: dict[str, object]) -> str:
    with tuned(**constants):
        return table()


if __name__ == "__main__":
    main()
