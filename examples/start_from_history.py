"""Learn from history once, and judge the very first row of a later run."""

from pathlib import Path

import numpy as np

from stream_tme import Monitor

rng = np.random.default_rng(0)
history = rng.normal(50, 10, (3000, 1)) * [1, 2, 0.5] + rng.normal(size=(3000, 3))

monitor = Monitor(key="pump")
monitor.update_many(history, names=["load", "flow", "heat"])
Path("pump.state").write_bytes(monitor.to_bytes())

# Later, in another process. `replay --state` and `serve --state` take the same file.
monitor = Monitor.from_bytes(Path("pump.state").read_bytes())
[verdict] = monitor.update({"load": 50, "flow": 100, "heat": 36}).verdicts
cause = verdict.contributors[0]
print(f"row {verdict.seq}: {cause.name} is {cause.value:.0f}, not {cause.expected:.0f}")
