# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""A dict's readings as a row of numbers. It is in Cython's pure Python mode."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import isinf

NAN = cython.declare(cython.double, float("nan"))
_SCALARS = np.floating, np.int64, np.int32

Vector = cython.typedef(cython.double[::1])


@cython.final
@cython.cclass
class Packing:
    keys: list[Any]
    array: object
    cells: Vector

    def __init__(self, keys: Any) -> None:
        self.keys = list(keys)
        self.cells = self.array = np.empty(len(self.keys))

    def run(self, x: Any) -> bytes | None:
        """With NaN for no reading. None unless `x` is a dict of known keys and plain numbers."""
        if type(x) is not dict or not x:
            return None
        readings: dict[Any, Any] = x
        unknown: cython.Py_ssize_t = len(readings)
        for j in range(self.cells.shape[0]):
            reading = readings.get(self.keys[j])
            if reading is None:
                self.cells[j] = NAN
                unknown -= self.keys[j] in readings
            elif isinstance(reading, float) or _is_number(reading):
                self.cells[j] = reading
                unknown -= 1
                if isinf(self.cells[j]):
                    return None
            else:
                return None
        return None if unknown else self.array.tobytes()


def _is_number(reading: Any) -> bool:
    """Of a kind that is sure to convert."""
    return abs(reading) < 1e308 if isinstance(reading, int) else isinstance(reading, _SCALARS)
