"""Find the incidents in a pandas frame, and label its rows."""

import numpy as np
import pandas as pd

from stream_tme import Monitor, read_shape

rng = np.random.default_rng(0)
load = rng.normal(50, 10, (2000, 1))
frame = pd.DataFrame(
    load * [1, 2, 0.5] + rng.normal(size=(2000, 3)),
    index=pd.date_range("2025-03-01", periods=2000, freq="min"),
    columns=["load", "flow", "heat"],
)
frame.loc["2025-03-02 01:00":"2025-03-02 02:00", "heat"] += 10

output = Monitor().update_many(frame)

frame["score"] = [verdict.score for verdict in output.verdicts]
print(frame.nlargest(3, "score").round(1))
for event in output.events:
    if event.type == "incident_opened":
        print(f"incident at {frame.index[event.start]} in {event.contributors[0].name}")

shape = read_shape(output.shapes[-1])
print(pd.DataFrame(shape.correlation, shape.names, shape.names).round(2))
