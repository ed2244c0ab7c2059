"""The public data sets, laid out as docs/reference/detection.md describes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stream_tme_connectors.evaluation import recording

LABELLED = ("batadal", "gecco", "skab", "smd", "asd", "hrss", "jumpstarter", "cranfield")
"""The sets whose AUC-PR is averaged. That of `nasa` stands alone, and `tep` has its own measure."""
SETS = ("healthy", *LABELLED, "nasa", "tep")
_JUDGED_FROM = dict.fromkeys(SETS, 500) | {"skab": 400, "smd": 5000, "asd": 5000, "nasa": 0}
_TIMES = ["time", "date", "datetime"]
_LABELS = ["label", "anomaly"]


@dataclass(frozen=True)
class Recording(recording.Recording):
    """One run of one plant. Judging begins at row `start`."""

    start: int


def load(folder: Path, name: str) -> list[Recording]:
    """The runs of one set."""
    home = folder / name
    paths = sorted(home.glob("*/[0-9]*.csv" if name == "skab" else "*.csv.gz"))
    if not paths:
        raise SystemExit(f"there are no runs in {home}")
    recordings = [_read(path, home, _JUDGED_FROM[name]) for path in paths]
    if name == "healthy":
        clean = folder / "skab/anomaly-free/anomaly-free.csv"
        recordings.append(_read(clean, clean.parent, _JUDGED_FROM["skab"]))
    return recordings


def healthy(folder: Path, name: str) -> Recording:
    if not (path := folder / "healthy" / f"{name}.csv.gz").exists():
        raise SystemExit(f"there is no {path}")
    return _read(path, path.parent, _JUDGED_FROM["healthy"])


def _read(path: Path, home: Path, start: int) -> Recording:
    table = pd.read_csv(path, sep=";" if path.suffix == ".csv" else ",")
    readings = table.drop(columns=[*_TIMES, *_LABELS, "changepoint"], errors="ignore")
    dated = table.columns.intersection(_TIMES)
    times = pd.to_datetime(table[dated[0]] if len(dated) else [None] * len(table))
    return Recording(
        name=path.relative_to(home).as_posix().split(".")[0],
        variables=list(readings.columns),
        rows=np.ascontiguousarray(readings.to_numpy(float)),
        times=times.to_numpy("datetime64[ns]"),
        labels=table.filter(_LABELS).any(axis=1).to_numpy(),
        start=start,
    )
