"""Time and memory as p, n and the number of streams grow. Each case gets a process of its own."""

import json
import re
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.timing import run, sensor_rows
from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings

_CASES = [
    *[(p, 1000, 1) for p in (20, 200, 800, 2000)],
    *[(200, n, 1) for n in (100, 10_000)],
    (2000, 10_000, 1),
    *[(50, 1000, streams) for streams in (1, 10, 100, 1000)],
]
_HOPS, _HOPS_WHEN_DEAR = 50, 3
"""After the first window. The long memory is full, and has rows waiting, after a few windows."""


class Footprint(NamedTuple):
    """Of one stream. A unit is a window and a p × p matrix."""

    hop_seconds: float
    peak: float
    units: float
    long_memory_units: float


def footprint(p: int, n: int, streams: int) -> Footprint:
    hop, peak, long_memory = json.loads(run(sys.executable, "-m", __name__, p, n, streams))
    unit = 8 * (n * p + p * p)
    return Footprint(hop, peak / streams, peak / streams / unit, long_memory / unit)


def growth() -> str:
    lines = []
    for p, n, streams in _CASES:
        hop, peak, units, long_memory = footprint(p, n, streams)
        memory = [peak / 1e6, f"**{units:.1f}**", f"{long_memory:.1f}"]
        lines.append([p, n, streams, 1e3 * hop, n / 10 / hop, *memory])
    header = ["p", "n", "streams", "ms a hop", "rows/s", "peak MB a stream", "in units"]
    return markdown_table([*header, "of which long memory"], lines)


def _measure(p: int, n: int, streams: int) -> tuple[float, int, int]:
    """A hop's median seconds, peak resident bytes above idle, and a long memory's bytes."""
    rng = np.random.default_rng(0)
    # Idle is after the libraries' first use, which loads code that no further stream pays for.
    Monitor(Settings(window=40)).update_many(sensor_rows(rng, 100, 5))
    idle = _resident("VmRSS")
    monitors = [Monitor(Settings(window=n, hop=n // 10)) for _ in range(streams)]
    times = []
    long_memory = 0
    for turn in range(10 + (_HOPS if n * p * streams < 1e7 else _HOPS_WHEN_DEAR)):
        for monitor in monitors:
            block = sensor_rows(rng, n // 10, p)
            started = time.perf_counter()
            monitor.update_many(block)
            if turn >= 10:
                times.append(time.perf_counter() - started)
        long_memory = max(long_memory, _long_memory_bytes(monitors[0]))
    return statistics.median(times), _resident("VmHWM") - idle, long_memory


def _long_memory_bytes(monitor: Monitor) -> int:
    """Its rows, those that wait to join them, its segments and its precision matrix."""
    if (detector := monitor.state.detector) is None:
        return 0
    parts = [
        detector.past.memory,
        *detector.past.arrivals,
        detector.past.quarantined,
        *detector.blocks,
    ]
    rows = sum(part.rows.nbytes for part in parts)
    return rows + detector.past.segments.nbytes + detector.model.precision.nbytes


def _resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


if __name__ == "__main__":
    print(json.dumps(_measure(*map(int, sys.argv[1:]))))
