"""The labelled public data sets, laid out as docs/explanation/detector.md describes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

WARMUP = {"SKAB": 400, "SMD": 5000, "ASD": 5000, "TEP": 500}


@dataclass(frozen=True)
class Recording:
    """`labels` and `causes` begin after the warm-up. A cause is (first, last, columns)."""

    name: str
    rows: np.ndarray
    warmup: int
    labels: np.ndarray
    causes: list[tuple[int, int, set[int]]] = field(default_factory=list)


def load(folder: Path, data_set: str) -> list[Recording]:
    home = folder / data_set.lower()
    paths = sorted(home.glob("*/[0-9]*.csv" if data_set == "SKAB" else "*.csv.gz"))
    if not paths:
        raise SystemExit(f"there are no {data_set} files in {home}")
    return [_read(path, data_set) for path in paths]


def _read(path: Path, data_set: str) -> Recording:
    if data_set == "SKAB":
        table = pd.read_csv(path, sep=";").drop(columns=["datetime", "changepoint"])
        labels = table.pop("anomaly")
    else:
        table = pd.read_csv(path)
        labels = table.pop("label")
    name, warmup = path.name.split(".")[0], WARMUP[data_set]
    rows = np.ascontiguousarray(table.to_numpy(float))
    causes = _causes(path.with_name(f"{name}.causes.txt"))
    return Recording(name, rows, warmup, labels.to_numpy(bool)[warmup:], causes)


def _causes(path: Path) -> list[tuple[int, int, set[int]]]:
    causes = []
    for line in path.read_text().split() if path.exists() else []:
        rows, columns = line.split(":")
        first, last = map(int, rows.split("-"))
        causes.append((first, last, {int(column) - 1 for column in columns.split(",")}))
    return causes
