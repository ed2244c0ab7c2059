"""All that a stream has learnt. The model and the limits are made of it."""

from dataclasses import dataclass, replace

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, empty_rows
from stream_tme.detector import tuning
from stream_tme.detector.blocks import Lesson, rearranged_first
from stream_tme.detector.extremes import Extremes
from stream_tme.detector.memory import Memory
from stream_tme.detector.statistics import LEVELS, OF_A_ROW


@dataclass(eq=False)
class Past:
    memory: Memory
    arrivals: list[Memory]
    """Rows that join it before the next fit. Merging them one block at a time would be slow."""
    quarantined: Memory
    """Suspect rows. They join the memory late, so that a fault that goes on is not learnt."""
    extremes: Extremes
    history: dict[str, Singles]
    """The latest values of each joint statistic."""
    segments: Floats
    """(width, segments): each variable's means over the latest rows."""
    since: int
    """The seq of the row that it began with, moved on by each row that had nothing to teach."""

    def remember(self, rows: Memory, size: int, *, is_suspect: bool) -> None:
        """Those of the rows that a memory of this size has room for."""
        wanted = rows[rows.ranks <= self.memory.highest_rank_taken(size)]
        if is_suspect:
            self.quarantined = self.quarantined.merged(wanted, size)
        else:
            self.arrivals.append(wanted)

    def take_in(self, quarantined_before: int, size: int, spared_before: int) -> None:
        """The arrivals join the memory, and so do the quarantined rows from before a seq."""
        is_due = self.quarantined.seqs < quarantined_before
        new, self.arrivals = Memory.joined([self.quarantined[is_due], *self.arrivals]), []
        self.quarantined = self.quarantined[~is_due]
        self.memory = self.memory.merged(new, size, spared_before)

    def add_statistics(self, statistics: Singles) -> None:
        for (name, _), values in zip(OF_A_ROW, statistics.T, strict=True):
            parts = self.history.get(name, values[:0]), values[~np.isnan(values)]
            self.history[name] = np.concatenate(parts)[-tuning.CALIBRATION_ROWS :]

    def replace_statistics(self, statistics: Singles) -> None:
        """Those of which there are values, but for a block of the latest."""
        for (name, _), values in zip(OF_A_ROW, statistics.T, strict=True):
            if name in self.history and not np.isnan(values).all():
                self.history[name] = self.history[name][-tuning.BLOCK :]
        self.add_statistics(statistics)

    def add_segments(self, means: Floats) -> None:
        # A weekend of empty rows must not push out the working week.
        read = means[:, ~empty_rows(means.T)][:, -tuning.PAST_SEGMENTS :]
        gone = max(self.segments.shape[1] + read.shape[1] - tuning.PAST_SEGMENTS, 0)
        self.segments = np.ascontiguousarray(
            np.concatenate([self.segments[:, gone:], read], axis=1)
        )

    def adopt(self, lesson: Lesson, start: int, stop: int, size: int) -> None:
        """Learn its rows at once, rank them to stay, and pin a few examples for good."""
        rows = lesson.memory[np.arange(len(lesson.memory))]
        rows.ranks *= 0.7 * self.memory.highest_rank_taken(size) / rows.ranks.max(initial=1e-9)
        rows.ranks[np.isin(rows.seqs, rows.oddest(tuning.EXAMPLES).seqs)] = 0
        # What has been learnt of these rows so far lacks the incident's variables.
        self.forget(start, stop, np.ones(rows.rows.shape[1], bool))
        self.memory = self.memory.merged(rows, size)
        self.add_segments(lesson.segments)

    def forget(self, start: int, stop: int, variables: Mask) -> None:
        """These variables' readings between two seqs."""
        self.memory = self.memory.erase(start, stop, variables)
        self.arrivals = [each.erase(start, stop, variables) for each in self.arrivals]
        self.quarantined = self.quarantined.erase(start, stop, variables)

    def for_newcomer(self, now: int) -> "Past":
        """Its memory is as a young stream's, so that the newcomer's own rows soon take over."""
        memory = Memory.of(self.memory.rows, np.arange(-len(self.memory), 0), self.memory.weights)
        memory.ranks[self.memory.is_pinned[memory.seqs]] = 0
        none = Memory.empty(memory.rows.shape[1])
        return replace(self, memory=memory, arrivals=[], quarantined=none, since=self.since - now)

    def shift(self, offsets: Floats) -> None:
        self.memory.rows += offsets
        self.segments += offsets[:, None]
        peaks = self.extremes.highest()
        peaks[:, LEVELS] += offsets[:, None, None] * [1, -1]
        self.extremes.learn(peaks, 0)

    def rearrange(self, columns: Ints) -> None:
        for part in (self.memory, *self.arrivals, self.quarantined):
            part.rearrange(columns)
        self.extremes.rearrange(columns)
        self.segments = rearranged_first(self.segments, columns)
