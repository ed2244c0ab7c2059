"""Rows that a stream has had before, as when this week's export begins within last week's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from stream_tme.rows.block import NO_TIME, Block, Readings, Rows, Run
from stream_tme.rows.known import Known, Mark
from stream_tme_connectors.files.blocks.order import FIRST_REAL_TIME, paced


class Unseen:
    """Passes on what is new to the streams of a saved state, and marks how far they have come.

    Times alone do not make rows the same: two experiments may each count from the same start. So
    where an input has the time of a stream's first or latest row, it must have that row too.
    """

    def __init__(self, known: dict[str, Known]) -> None:
        self.skipped = 0
        self._spans = {key: (x.first, x.latest) for key, x in known.items() if x.first and x.latest}
        self._have_begun: set[str] = set()

    def among(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            is_new = np.ones(block.size, bool)
            for key, runs in _by_key(block).items() if self._spans else ():
                if key in self._spans and (key in self._have_begun or self._is_the_same(key, runs)):
                    is_new[self._seen(key, runs)] = False
            self.skipped += int((~is_new).sum())
            unseen = block if is_new.all() else block.only(np.flatnonzero(is_new))
            for key, runs in _by_key(unseen).items():
                _mark(block.known.get(key, Known()), runs)
            yield unseen

    def _is_the_same(self, key: str, runs: list[Run]) -> bool:
        times = np.concatenate([run.content.times.view(np.int64) for run in runs])
        covered = [x for x in self._spans[key] if times.min() <= x.time <= times.max()]
        is_confirmed = all(any(_agree(x, mark) for x in _at(mark.time, runs)) for mark in covered)
        if not is_confirmed or not (covered or times.min() > FIRST_REAL_TIME):
            del self._spans[key]
            return False
        # Rows from before the span say nothing of those in it.
        if times.max() >= self._spans[key][0].time:
            self._have_begun.add(key)
        return True

    def _seen(self, key: str, runs: list[Run]) -> list[int]:
        (first, latest), seen = self._spans[key], []
        for positions, content in runs:
            times = content.times.view(np.int64)
            is_seen = (times >= first.time) & (times <= latest.time)
            for row in np.flatnonzero(times == latest.time).tolist():
                is_seen[row] = not cells_of(content, row).keys().isdisjoint(latest.readings)
            seen += positions[is_seen].tolist()
        return seen


def cells_of(content: Rows | Readings, row: int) -> dict[str, float]:
    names = [content.names[row]] if isinstance(content, Readings) else content.names
    values = np.atleast_1d(content.values[row]).tolist()
    return {name: value for name, value in zip(names, values, strict=True) if value == value}


def _by_key(block: Block) -> dict[str, list[Run]]:
    by_key = defaultdict(list)
    for run in sorted(block.runs, key=lambda run: run.positions[0]):
        by_key[run.content.key].append(run)
    return by_key


def _at(time: int, runs: list[Run]) -> Iterator[dict[str, float]]:
    for _, content in runs:
        for row in np.flatnonzero(content.times.view(np.int64) == time).tolist():
            yield cells_of(content, row)


def _agree(cells: dict[str, float], mark: Mark) -> bool:
    shared = cells.keys() & mark.readings.keys()
    return bool(shared) and all(cells[name] == mark.readings[name] for name in shared)


def _mark(known: Known, runs: list[Run]) -> None:
    times = np.concatenate([run.content.times.view(np.int64) for run in runs])
    # One wrong date must not make all the rows before it count as seen.
    if len(times := times[(times == paced(times)) & (times != NO_TIME)]):
        if not known.first or times[0] < known.first.time:
            known.first = Mark(int(times[0]), next(_at(times[0], runs)))
        if not known.latest or known.latest.time != times[-1]:
            known.latest = Mark(int(times[-1]), {})
        for cells in _at(times[-1], runs):
            known.latest.readings |= cells
