"""A simulated building, whose sensors follow the weather and a set point."""

import numpy as np
from scipy.signal import lfilter

from stream_tme import Monitor, Settings

NAMES = ["outdoor", "set point", "supply", "power", "flow", "vibration"]
OUTDOOR, SET_POINT, SUPPLY, POWER, FLOW, VIBRATION = range(len(NAMES))
INPUTS = "outdoor,set point"
START = np.datetime64("2025-03-03T00:00", "ns")


def building(n, *, warmer=0.0, set_point=20.0, seed=0):
    """The supply lags behind its set point. Noise: 0.1 in the supply, 0.4 in the flow."""
    noise = np.random.default_rng(seed).standard_normal((6, n))
    outdoor = 10 + 5 * np.sin(np.arange(n) / 50) + 0.3 * noise[0] + warmer
    wanted, load = np.broadcast_to(set_point, n), noise[1]
    supply = 20 + lfilter([0.2], [1, -0.8], wanted - 20) + 0.05 * outdoor + 0.1 * noise[2]
    power = 50 + 2 * outdoor + 0.03 * outdoor**2 + 3 * load + 0.5 * noise[3]
    flow, vibration = 20 + 2 * load + 0.4 * noise[4], 1 + 0.2 * load + 0.05 * noise[5]
    return np.column_stack([outdoor, wanted, supply, power, flow, vibration])


def minutes(n):
    return START + np.arange(n) * np.timedelta64(1, "m")


def judged(rows, **settings):
    return Monitor(Settings(hop=500, **settings)).update_many(rows, NAMES, minutes(len(rows)))


def openings(output):
    """Each incident's start, to the nearest ten rows, and its leading variable."""
    opened = (event for event in output.events if event.type == "incident_opened")
    return [(round(each.start, -1), each.contributors[0].name) for each in opened]
