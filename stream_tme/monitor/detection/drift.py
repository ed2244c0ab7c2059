"""Room for the drift that a window shows.

Along a direction that wanders, a window holds only a few independent looks, and its variance
understates how far the next rows will go. Such a direction shows itself by having most of its
variance between stretches of the window rather than within them. The room is made along that
direction alone, so a sensor that parts from others that drift together still stands out.
"""

import numpy as np

from stream_tme._arrays import Singles
from stream_tme.monitor.detection.gauge import Sample

_STRETCHES = 10
# A direction with a share r of its variance between stretches gets 140 r³ times as much again.
_ALLOWANCE = 140.0
_SHARPNESS = 3


def drifts_of(sample: Sample) -> Singles:
    """Vectors whose outer products are to be added to the sample's covariance."""
    length = len(sample.rows) // _STRETCHES
    used = sample[-length * _STRETCHES :]
    roots = np.sqrt(used.masses / length).reshape(_STRETCHES, length)
    means = np.vecmat(roots, used.rows.reshape(_STRETCHES, length, -1))
    means -= means.mean(axis=0)
    between, mixtures = np.linalg.eigh(means @ means.T)
    directions = mixtures.T @ means
    total = used.masses @ (used.rows @ directions.T).astype(np.float64) ** 2
    share = between.astype(np.float64) ** 2 / np.maximum(total, 1e-30)
    # Independent rows reach about this share, at the edge of Marchenko and Pastur's law.
    by_chance = 1 / (1 + len(used.rows) / (means.shape[1] ** 0.5 + _STRETCHES**0.5) ** 2)
    share = np.clip((share - by_chance) / (1 - by_chance), 0, 1)
    gains = np.sqrt(_ALLOWANCE * share ** (_SHARPNESS - 1))
    return directions * gains.astype(np.float32)[:, None]
