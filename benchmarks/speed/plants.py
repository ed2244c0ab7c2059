"""Default settings on the healthy streams of the detection benchmark, beside HalfSpaceTrees."""

import gc
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees

from benchmarks.detection.data import Recording, load
from benchmarks.speed.timing import for_trees, score_and_learn, seconds
from benchmarks.tables import markdown_table
from stream_tme import Monitor
from stream_tme.river import TylerDetector

TREES, MONITOR, DETECTOR = "HalfSpaceTrees", "`Monitor.update_many`", "`TylerDetector`"
_SINGLY = "`Monitor.update`"
_TURNS = 5
_SINGLE_ROWS = 3000


def ratios(data: Path, contender: str) -> np.ndarray:
    """Its speed over that of the trees, by turn and stream."""
    return _rates(data)[contender] / _rates(data)[TREES]


def plants(data: Path) -> str:
    ours = MONITOR, DETECTOR, _SINGLY
    columns = [np.median(ratios(data, name), axis=0) for name in ours]
    trees = np.median(_rates(data)[TREES], axis=0)
    lines = [
        [f"`{each.name}`", len(each.variables), round(rate, -2), *(f"{x:.2f}" for x in figures)]
        for each, rate, *figures in zip(_recordings(data), trees, *columns, strict=True)
    ]
    return markdown_table(["stream", "variables", f"{TREES}, rows/s", *ours], lines)


@cache
def _recordings(data: Path) -> list[Recording]:
    return load(data, "healthy")


@cache
def _rates(data: Path) -> dict[str, np.ndarray]:
    by_stream = [_race(each) for each in _recordings(data)]
    return {name: np.array([each[name] for each in by_stream]).T for name in by_stream[0]}


def _race(recording: Recording) -> dict[str, list[float]]:
    """Rows a second, by turn. Each contender starts afresh, so the warm-up counts."""
    rows, names, times = recording.rows, recording.variables, recording.times
    table = pd.DataFrame(rows, columns=names)
    dicts, scaled = table.to_dict("records"), for_trees(table)
    first = dicts[:_SINGLE_ROWS]
    contenders = {
        TREES: (len(rows), lambda: score_and_learn(HalfSpaceTrees(seed=0), scaled)),
        MONITOR: (len(rows), lambda: Monitor().update_many(rows, names, times)),
        DETECTOR: (len(rows), lambda: score_and_learn(TylerDetector(), dicts)),
        _SINGLY: (len(first), partial(_update_singly, first)),
    }
    # Or each garbage collection would go through the benchmark's own rows.
    gc.collect()
    gc.freeze()
    rates = {name: [] for name in contenders}
    for _ in range(_TURNS):
        for name, (count, work) in contenders.items():
            rates[name].append(count / seconds(work))
    gc.unfreeze()
    return rates


def _update_singly(dicts: list[dict]) -> None:
    monitor = Monitor()
    for row in dicts:
        monitor.update(row)
