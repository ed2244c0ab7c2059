"""Rows a second through `replay`, `TylerDetector` and `serve`."""

from functools import cache, partial

import numpy as np
from precise import TylerCovariance
from river.anomaly import HalfSpaceTrees

from benchmarks.service import measure
from benchmarks.speed.replays import FILE_ROWS, WINDOW, on_cores, readings
from benchmarks.speed.timing import TURNS, for_trees, score_and_learn, seconds, spread
from benchmarks.tables import markdown_table
from stream_tme.river import TylerDetector

TREES = "river `HalfSpaceTrees`, in memory"
ON_ONE_CORE = "`replay`, CSV to files, start-up included, on one core"
ON_TWO_CORES = "the same on two cores"
_LOOP_ROWS = 10_000
_SERVED_ROWS = 100_000

served = cache(partial(measure, _SERVED_ROWS))


@cache
def rates() -> dict[str, np.ndarray]:
    """By turn. The host's speed drifts, so only those of one turn are to be compared."""
    head = readings(_LOOP_ROWS).drop(columns="time")
    dicts = for_trees(head)
    loops = {
        TREES: lambda: score_and_learn(HalfSpaceTrees(seed=0), dicts),
        "`precise` streaming Tyler, no scores": lambda: _learn_with_precise(head.to_numpy()),
        "`TylerDetector()`, a row at a time": lambda: score_and_learn(TylerDetector(), dicts),
    }
    turns = []
    for _ in range(TURNS):
        before = {name: seconds(loop) for name, loop in loops.items()}
        one, two = on_cores(FILE_ROWS)
        turn = {name: 2 * _LOOP_ROWS / (before[name] + seconds(x)) for name, x in loops.items()}
        replays = {ON_ONE_CORE: FILE_ROWS / one.seconds, ON_TWO_CORES: FILE_ROWS / two.seconds}
        turns.append(turn | replays)
    return {name: np.array([turn[name] for turn in turns]) for name in turns[0]}


def rows() -> str:
    lines = [[name, np.median(x), spread(x / rates()[TREES])] for name, x in rates().items()]
    return markdown_table(["", "rows/s", "against HalfSpaceTrees"], lines)


def service() -> str:
    found = served()
    shares = [found.serve_rate / bare for bare in (found.bare_rate, found.bare_msgspec_rate)]
    lines = [
        ["bare kafka-python loop, decoding with `json`", f"{found.bare_rate:,.0f} rows/s"],
        ["the same with `msgspec`", f"{found.bare_msgspec_rate:,.0f} rows/s"],
        ["`serve`, exactly once", f"{found.serve_rate:,.0f} rows/s"],
        ["`serve` against the two loops", f"**{shares[0]:.0%}** and {shares[1]:.0%}"],
        ["input to committed flag at half load, median", f"{1e3 * found.delay_median:.0f} ms"],
        ["the same, 99th percentile", f"{1e3 * found.delay_p99:.0f} ms"],
    ]
    return markdown_table(["", "measured"], lines)


def _learn_with_precise(values: np.ndarray) -> None:
    estimator = TylerCovariance(r=1 / WINDOW)
    for row in values:
        estimator.partial_fit(row)
