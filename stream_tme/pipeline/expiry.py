"""Which streams the others have left behind, judged by the times in their records alone."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_tme.rows.block import NO_TIME, Block

_RECORDS_A_STEP = 64
_TIMES_A_ROUND = 16
_ROUNDS_TO_EXPIRE = 4


@dataclass
class ExpiryClock:
    """The clock of one ordered log of records.

    It moves in rounds, each of which takes in many different times, so monthly data never look
    idle and one wrong date moves nothing. A round adds at most a quarter of the limit, so neither
    does a burst of wrong dates expire anything.
    """

    counted: int = 0
    times: set[int] = field(default_factory=set)
    active: set[str] = field(default_factory=set)
    now: int | None = None
    elapsed: int = 0
    seen: dict[str, int] = field(default_factory=dict)
    """For each stream, what had elapsed by its last round."""
    oldest: int = 0

    def watch(self, key: str) -> None:
        if key not in self.seen:
            self.active.add(key)

    def forget(self, key: str) -> None:
        self.active.discard(key)
        self.seen.pop(key, None)

    def keep_only(self, live: Container[str], *, among: Block) -> None:
        """Forget the keys of a block that got no stream, of which there can be any number."""
        for run in among.runs:
            if run.content.key not in live:
                self.forget(run.content.key)

    def advance(self, block: Block, expire_after: float) -> list[tuple[int, list[str]]]:
        """The positions in the block before which streams expire, each with their keys."""
        runs = np.full(block.size, -1)
        for number, run in enumerate(block.runs):
            runs[run.positions] = number
        # A refused record has no run, and so takes the last of these.
        keys = np.array([*(run.content.key for run in block.runs), None], object)[runs].tolist()
        times = block.times().tolist()
        expiries, start = [], 0
        while start < block.size:
            stop = min(start + _RECORDS_A_STEP - self.counted, block.size)
            self._note(keys[start:stop], times[start:stop])
            is_over = not self.counted and len(self.times) >= _TIMES_A_ROUND
            if is_over and (idle := self._end_round(round(expire_after * 1e9))):
                expiries.append((stop, idle))
            start = stop
        return expiries

    def _note(self, keys: Sequence[str | None], times: Sequence[int]) -> None:
        self.active.update(key for key in set(keys) if key is not None)
        self.times.update(times)
        self.times.discard(NO_TIME)
        self.counted = (self.counted + len(times)) % _RECORDS_A_STEP

    def _end_round(self, limit: int) -> list[str]:
        now = sorted(self.times)[len(self.times) // 2]
        if self.now is not None:
            stride = limit // _ROUNDS_TO_EXPIRE
            self.elapsed += min(max(now - self.now, -stride), stride)
        for key in self.active:
            self.seen[key] = self.elapsed
        self.now, self.times, self.active = now, set(), set()
        self.oldest = min(self.oldest, self.elapsed)
        if self.elapsed - self.oldest <= limit:
            return []
        idle = sorted(key for key, seen in self.seen.items() if self.elapsed - seen > limit)
        for key in idle:
            del self.seen[key]
        self.oldest = min(self.seen.values(), default=self.elapsed)
        return idle
