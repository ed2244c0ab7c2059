"""Writes the plant tutorial's data: a pump's history, its maintenance log, and one more week."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

DAY, WEEK = 96, 7 * 96  # A row every 15 minutes.
ROWS = 17 * WEEK
rng = np.random.default_rng(1)
row = np.arange(ROWS)


def noise(size):
    return rng.normal(0, size, ROWS)


def when(row):
    return datetime(2025, 1, 6) + timedelta(minutes=15 * row)


# The pump is stopped on some weekends, and there is a heat wave in the eleventh week.
is_on = ~(np.isin(row // WEEK, [2, 6, 9, 14]) & (row % WEEK >= 5 * DAY))
ambient = 10 - 4 * np.cos(2 * np.pi * row / DAY) + noise(0.5)
ambient += 25 * np.exp(-(((row - 10.4 * WEEK) / DAY) ** 2))
load = is_on * (50 + noise(10))
readings = {
    "ambient": ambient,
    "load": load,
    "flow": is_on * (2 * load + noise(2)),
    "pressure": 1 + is_on * (2 + 0.05 * load) + noise(0.05),
    "heat": ambient + is_on * (30 + 0.5 * load) + noise(0.5),
    "vibration": is_on * (1 + 0.01 * load + noise(0.1)),
}

# Each failure builds up for two days, but for the last in the log, which gives no sign.
failures = [
    (31, "heat", 8, "Bearing replaced"),
    (59, "pressure", -0.6, "Seal leaking"),
    (87, "vibration", 0.22, "Coupling worn"),
    (95, "flow", 0, "Fuse blown"),
    (116, "vibration", 0.5, None),
]
log = ["Failed at,Work done"]
for day, name, size, work in failures:
    failed = day * DAY + 40
    readings[name][failed - 2 * DAY : failed] += np.linspace(0, size, 2 * DAY)
    if work:
        log.append(f"{when(failed):%d %b %Y %H:%M},{work}")

table = np.column_stack(list(readings.values())).round(3)
lines = [f"{when(row)},{','.join(map(str, cells))}" for row, cells in enumerate(table)]
header = f"time,{','.join(readings)}"
files = {
    "station.csv": [header, *lines[:-WEEK]],
    "maintenance.csv": log,
    "this-week.csv": [header, *lines[-WEEK:]],
}
for name, content in files.items():
    Path(name).write_text("\n".join(content) + "\n")
    print(f"{name}: {len(content) - 1} rows")
