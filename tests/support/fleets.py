"""Simulated pumps of one make. Each has its own duty, and sensors that are a little off."""

import numpy as np

NAMES = ["load", "flow", "pressure", "heat", "vibration", "oil"]
NOISE = np.array([0, 2, 0.05, 0.5, 0.1, 1])


def pump(seed, rows, variety=0.5):
    """`variety` is how far pumps differ: in deviations of the load, and of each sensor's noise."""
    rng = np.random.default_rng(seed)
    swings = np.convolve(rng.normal(size=rows + 3), np.full(4, 0.5), "valid")
    load = 50 + 10 * (variety * rng.normal() + swings)
    errors = rng.normal(variety * rng.normal(size=len(NAMES)), 1, (rows, len(NAMES)))
    return [0, 0, 3, 40, 1, 30] + np.outer(load, [1, 2, 0.05, 0.5, 0.01, 0]) + NOISE * errors


def lines(readings, key, first_minute=0):
    """As (minute, line of CSV) under `HEADER`, so that sorting puts several pumps in time order."""
    minutes = first_minute + np.arange(len(readings))
    times = np.datetime64("2025-03-01T00:00") + minutes
    return [
        (minute, f"{time}:00,{key},{','.join(map(str, row))}\n")
        for minute, time, row in zip(minutes.tolist(), times, readings.round(3), strict=True)
    ]


def write(path, *pumps):
    """Each of the `pumps` is what `lines` gives."""
    header = f"time,pump,{','.join(NAMES)}\n"
    path.write_text(header + "".join(line for _, line in sorted(x for p in pumps for x in p)))
    return path
