"""The public data sets, laid out as docs/reference/detection.md describes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

HEALTHY = "healthy"
FAULTY = ("BATADAL", "GECCO", "SKAB", "SMD", "ASD")
"""The labelled sets that are ranked by AUC-PR. TEP has a measure of its own."""
JUDGED_FROM = {
    HEALTHY: 500,
    "BATADAL": 500,
    "GECCO": 500,
    "SKAB": 400,
    "SMD": 5000,
    "ASD": 5000,
    "TEP": 500,
}


@dataclass(frozen=True)
class Recording:
    """`labels` and `causes` count from row `start`. A cause is (first, last, columns)."""

    name: str
    rows: np.ndarray
    start: int
    labels: np.ndarray
    causes: list[tuple[int, int, set[int]]] = field(default_factory=list)


Sets = dict[str, list[Recording]]


def load(folder: Path) -> Sets:
    sets = {}
    for name, start in JUDGED_FROM.items():
        home = folder / name.lower()
        paths = sorted(home.glob("*/[0-9]*.csv" if name == "SKAB" else "*.csv.gz"))
        if not paths:
            raise SystemExit(f"there are no {name} files in {home}")
        sets[name] = [_read(path, start) for path in paths]
    sets[HEALTHY].append(_read(folder / "skab/anomaly-free/anomaly-free.csv", JUDGED_FROM["SKAB"]))
    return sets


def _read(path: Path, start: int) -> Recording:
    table = pd.read_csv(path, sep=";" if path.suffix == ".csv" else ",")
    labels = table.filter(["label", "anomaly"]).any(axis=1).to_numpy()
    others = ["label", "anomaly", "changepoint", "time", "date", "datetime"]
    rows = np.ascontiguousarray(table.drop(columns=others, errors="ignore").to_numpy(float))
    name = path.name.split(".")[0]
    causes = _causes(path.with_name(f"{name}.causes.txt"))
    return Recording(name, rows, start, labels[start:], causes)


def _causes(path: Path) -> list[tuple[int, int, set[int]]]:
    causes = []
    for line in path.read_text().split() if path.exists() else []:
        rows, columns = line.split(":")
        first, last = map(int, rows.split("-"))
        causes.append((first, last, {int(column) - 1 for column in columns.split(",")}))
    return causes
