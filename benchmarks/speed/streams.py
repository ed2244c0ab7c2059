"""Rows a second through `replay`, `TylerDetector` and `serve`, and the time to start."""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from precise import TylerCovariance
from river.anomaly import HalfSpaceTrees

from benchmarks.service import measure
from benchmarks.speed.timing import STREAM_TME, best_times, run, seconds, sensor_rows
from benchmarks.tables import markdown_table
from stream_tme.river import TylerDetector

_P, _WINDOW, _HOP = 50, 1000, 100
_FILE_ROWS, _LOOP_ROWS = 200_000, 10_000


def rows() -> str:
    table = _readings(_FILE_ROWS)
    head = table.drop(columns="time").head(_LOOP_ROWS)
    # HalfSpaceTrees needs values from 0 to 1, and is spared the scaler that would give them.
    dicts = ((head - head.min()) / (head.max() - head.min())).to_dict("records")
    loops = {
        "river `HalfSpaceTrees`, in memory": lambda: _score_and_learn(
            HalfSpaceTrees(seed=0), dicts
        ),
        "`precise` streaming Tyler, no scores": lambda: _learn_with_precise(head.to_numpy()),
        "`TylerDetector()`, a row at a time": lambda: _score_and_learn(TylerDetector(), dicts),
        "the same with the replay's window and hop": lambda: _score_and_learn(
            TylerDetector(window=_WINDOW, hop=_HOP), dicts
        ),
    }
    rates = {name: _LOOP_ROWS / best for name, best in best_times(loops, budget=4).items()}
    with TemporaryDirectory() as folder:
        file = Path(folder, "rows.csv")
        table.to_csv(file, index=False)
        best = min(_replay(file, Path(folder, f"out{turn}"), _FILE_ROWS) for turn in range(3))
        rates["`replay`, CSV to files, start-up included"] = _FILE_ROWS / best
    trees = next(iter(rates.values()))
    lines = [[name, rate, f"**{rate / trees:.1f}×**"] for name, rate in rates.items()]
    return markdown_table(["", "rows/s", "against HalfSpaceTrees"], lines)


def service() -> str:
    found = measure()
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


def startup() -> str:
    with TemporaryDirectory() as folder:
        file = Path(folder, "rows.csv")
        _readings(_WINDOW).to_csv(file, index=False)
        replay = partial(_replay, file, Path(folder, "out"), _WINDOW)
        commands = {
            "`python -c pass`": partial(run, sys.executable, "-c", "pass"),
            "`stream-tme --help`": partial(run, *STREAM_TME, "--help"),
            "import `tyler`": partial(run, sys.executable, "-c", "from stream_tme import tyler"),
            "`stream-tme replay` of one window": replay,
        }
        lines = [[name, f"{best:.2f} s"] for name, best in best_times(commands, 1.5).items()]
    return markdown_table(["command", "time"], lines)


def _readings(count: int) -> pd.DataFrame:
    values = (20 + sensor_rows(np.random.default_rng(0), count, _P)).round(4)
    table = pd.DataFrame(values, columns=[f"sensor_{column}" for column in range(_P)])
    table.insert(0, "time", pd.date_range("2024-01-01", periods=count, freq="s"))
    return table


def _replay(file: Path, out: Path, count: int) -> float:
    flags = ["--window", _WINDOW, "--hop", _HOP, "--out", out, "--overwrite"]
    taken = seconds(lambda: run(*STREAM_TME, "replay", file, *flags))
    with (out / "verdicts.jsonl").open("rb") as verdicts:
        assert sum(1 for _ in verdicts) == count
    return taken


def _score_and_learn(detector, dicts: list[dict]) -> None:
    for row in dicts:
        detector.score_one(row)
        detector.learn_one(row)


def _learn_with_precise(values: np.ndarray) -> None:
    estimator = TylerCovariance(r=1 / _WINDOW)
    for row in values:
        estimator.partial_fit(row)
