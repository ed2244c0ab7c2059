"""The choice of a threshold from the data."""

import math

from stream_tme._arrays import Floats


def chosen_level(sizes: Floats, p: int, noise: float, rule: str) -> float:
    return noise * math.sqrt(1.5 * math.log(p))
