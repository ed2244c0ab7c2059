"""Puts any number of readings in the order of their times, in bounded memory."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from stream_tme._arrays import Floats, Ints
from stream_tme_connectors.errors import UserError

READING = np.dtype([("time", "i8"), ("series", "i4"), ("value", "f8"), ("line", "i8")])
Entries = NDArray[Any]

_MOST_IN_MEMORY = 2**18
_READINGS_A_PART = 2**15


class TimeSorter:
    """A merge sort whose sorted runs wait in a temporary file, at 28 bytes a reading."""

    def __init__(self, stack: ExitStack) -> None:
        self.count = 0
        self._stack = stack
        self._unsorted: list[Entries] = []
        self._runs: list[tuple[int, int]] = []
        self._spilled = 0
        self._file: IO[bytes] | None = None

    def add(self, times: Ints, series: Ints | int, values: Floats, lines: Ints | int) -> None:
        readings = np.empty(len(times), READING)
        for name, column in zip(READING.names or (), (times, series, values, lines), strict=True):
            readings[name] = column
        self._unsorted.append(readings)
        self.count += len(readings)
        if self.count - self._spilled >= _MOST_IN_MEMORY:
            self._spill()

    def in_order(self) -> Iterator[Entries]:
        """In parts, none of which is empty."""
        if self._runs:
            self._spill()
        for merged in self._merged() if self._runs else [_sorted(self._unsorted)]:
            for start in range(0, len(merged), _READINGS_A_PART):
                yield merged[start : start + _READINGS_A_PART]

    def _merged(self) -> Iterator[Entries]:
        share = max(_MOST_IN_MEMORY // len(self._runs), 64)
        runs = self._runs
        while runs := [(start, stop) for start, stop in runs if start < stop]:
            heads = [self._load(start, min(share, stop - start)) for start, stop in runs]
            # No reading that is still in the file comes before the earliest of these ends.
            bound = min(head["time"][-1] for head in heads)
            taken = [head[: np.searchsorted(head["time"], bound, "right")] for head in heads]
            runs = [(start + len(x), stop) for (start, stop), x in zip(runs, taken, strict=True)]
            yield _sorted(taken)

    def _spill(self) -> None:
        try:
            if self._file is None:
                self._file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.seek(0, 2)
            self._file.write(_sorted(self._unsorted).tobytes())
        except OSError as error:
            raise UserError(f"cannot sort in a temporary file (TMPDIR): {error}") from error
        self._runs.append((self._spilled, self.count))
        self._unsorted, self._spilled = [], self.count

    def _load(self, start: int, count: int) -> Entries:
        assert self._file is not None
        self._file.seek(start * READING.itemsize)
        return np.frombuffer(self._file.read(count * READING.itemsize), READING)


def _sorted(parts: list[Entries]) -> Entries:
    readings = np.concatenate([np.empty(0, READING), *parts])
    return readings[np.argsort(readings["time"], kind="stable")]
