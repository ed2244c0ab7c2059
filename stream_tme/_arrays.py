"""Names for the array types that the package passes around, and the range of their floats."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]
"""UTC instants in nanoseconds. NaT stands for a row that has no time."""

SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)
