"""Writes the tutorials' data: a pump's readings once a minute, in three files."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

rng = np.random.default_rng(0)
load = rng.normal(50, 10, 4000)
flow = 2.0 * load + rng.normal(0, 2, 4000)
pressure = 3 + 0.05 * load + rng.normal(0, 0.05, 4000)
heat = 40 + 0.5 * load + rng.normal(0, 0.5, 4000)

# Twice the filter is flushed, which is normal. In between, a bearing runs hot.
pressure[3200:3260] -= 0.6
pressure[3800:3860] -= 0.6
heat[3500:3560] += 6

lines = [
    f"{datetime(2025, 3, 1) + timedelta(minutes=minute)},{','.join(map(str, row))}\n"
    for minute, row in enumerate(np.column_stack([load, flow, pressure, heat]).round(3))
]
files = {"history.csv": lines[:3000], "today.csv": lines[3000:3700], "later.csv": lines[3700:]}
for name, part in files.items():
    Path(name).write_text("time,load,flow,pressure,heat\n" + "".join(part))
    print(f"{name}: {len(part)} rows")
