"""Score one row at a time in a river pipeline."""

import random

from river import compose

from stream_tme.river import TylerDetector

detector = TylerDetector(window=300)
model = compose.Discard("id") | detector

rng = random.Random(0)
for index in range(600):
    load = rng.gauss(50, 10)
    x = {"id": index, "load": load, "heat": 2 * load + rng.gauss(0, 2)}
    if index == 550:
        x |= {"load": 60, "heat": 80}  # Each is ordinary alone.
    if (score := model.score_one(x)) > detector.threshold:
        print(f"row {index} is an outlier, with a score of {score:.1f}")
    model.learn_one(x)
