"""Rows that have been scored and wait to be learnt, and what an incident's rows would teach."""

from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Ints, Singles, rearranged
from stream_tme.detector import tuning
from stream_tme.detector.memory import Memory
from stream_tme.detector.memory_kernel import segment_means
from stream_tme.detector.statistics import DRIFT, OF_A_ROW, OF_A_VARIABLE, RESIDUAL, SIZE
from stream_tme.estimator.scatter import tyler_weights


def no_peaks(width: int) -> Floats:
    return np.full((width, len(OF_A_VARIABLE), 2), -np.inf)


def rearranged_first(array: Floats, columns: Ints, fill: float = np.nan) -> Floats:
    """As `rearranged`, where the variables run along the first axis."""
    return np.ascontiguousarray(rearranged(array.T, columns, fill).T)


@dataclass(slots=True, eq=False)
class Block:
    """Consecutive rows, the first of which has `seq`."""

    seq: int
    rows: Floats
    statistics: Singles
    """The joint ones of each row."""
    peaks: Floats
    """(width, statistics, 2): the highest value of each variable's statistics, on each side."""

    @classmethod
    def empty(cls, seq: int, width: int) -> "Block":
        return cls(
            seq, np.empty((0, width)), np.empty((0, len(OF_A_ROW)), np.float32), no_peaks(width)
        )

    @classmethod
    def joined(cls, parts: list["Block"]) -> "Block":
        rows, statistics = [x.rows for x in parts], [x.statistics for x in parts]
        peaks = np.maximum.reduce([each.peaks for each in parts])
        return cls(parts[0].seq, np.concatenate(rows), np.concatenate(statistics), peaks)

    @property
    def stop(self) -> int:
        return self.seq + len(self.rows)

    def add(self, rows: Floats, statistics: Floats) -> None:
        self.rows = np.concatenate([self.rows, rows])
        self.statistics = np.concatenate([self.statistics, statistics], dtype=np.float32)

    def copy(self) -> "Block":
        return Block(self.seq, self.rows.copy(), self.statistics.copy(), self.peaks.copy())

    def overlaps(self, start: int, stop: int) -> bool:
        return start < self.stop and self.seq < stop

    def between(self, start: int, stop: int) -> slice:
        return slice(max(start - self.seq, 0), max(stop - self.seq, 0))

    def memory(self) -> Memory:
        sizes = self.statistics[:, SIZE]
        weights = tyler_weights(np.exp(np.where(np.isnan(sizes), 0, sizes)))
        return Memory.of(self.rows, np.arange(self.seq, self.stop), weights)

    def rearrange(self, columns: Ints) -> None:
        self.rows = rearranged(self.rows, columns)
        self.peaks = rearranged_first(self.peaks, columns, -np.inf)


@dataclass(slots=True, eq=False)
class Lesson:
    """What the rows of an incident would teach, were it to become normal."""

    memory: Memory
    segments: Floats
    columns: Ints
    """Its variables."""
    peaks: Floats
    """Theirs."""

    @classmethod
    def empty(cls, width: int) -> "Lesson":
        return cls(Memory.empty(width), np.empty((width, 0)), np.empty(0, int), no_peaks(0))

    def add(self, block: Block, start: int, stop: int, columns: list[int]) -> None:
        """The block's rows between two seqs. Its segments and peaks count whole."""
        rows = block.memory()
        self.memory = self.memory.merged(rows[rows.is_between(start, stop)], tuning.ADOPTED_ROWS)
        segments = np.hstack([self.segments, segment_means(block.rows)])
        self.segments = np.ascontiguousarray(segments[:, -tuning.ADOPTED_ROWS // 3 :])
        peaks = block.peaks.copy()
        self.raise_peaks(peaks)
        self.columns, self.peaks = np.array(columns, int), peaks[columns]

    def raise_peaks(self, peaks: Floats, has_refitted: bool = False) -> None:
        """Raise those of all variables to its own. Under a new model its residuals mean nothing."""
        own = self.peaks.copy()
        if has_refitted:
            own[:, [RESIDUAL, DRIFT]] = -np.inf
        peaks[self.columns] = np.maximum(peaks[self.columns], own)

    def shrink(self, end: int) -> None:
        """To the little that is kept for a late answer, from the rows up to its last outlier."""
        self.memory = self.memory[self.memory.seqs <= end].oddest(tuning.EXAMPLES)
        self.segments = self.segments[:, : tuning.EXAMPLES].copy()

    def rearrange(self, columns: Ints) -> None:
        self.memory.rearrange(columns)
        self.segments = rearranged_first(self.segments, columns)
        self.peaks = self.peaks[np.isin(self.columns, columns)]
        self.columns = np.flatnonzero(np.isin(columns, self.columns))
