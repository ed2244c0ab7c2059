"""When a task's streams are saved: often enough for a quick recovery, as far as the input pays."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from stream_tme.rows.block import Record

_STATE_BYTES_PER_INPUT_BYTE = 4.5
_REPLAY_SECONDS = 2.0
_WORK_PER_SAVING = 10
_SOONEST_SECONDS = 60.0
"""For a task with little to do."""
_LONGEST_REFIT_SECONDS = 60.0
_LONGEST_JOURNAL = 20_000


@dataclass(frozen=True)
class Retention:
    """What a journal may rely on of the input topic. It needs the records since the last save."""

    seconds: float = 0.0
    bytes: float = 0.0
    beginnings: dict[int, int] = field(default_factory=dict)
    most_bytes: float = math.inf
    """Beyond these a save cannot wait, for only a save lets the input be deleted."""


@dataclass
class Schedule:
    """Of the time since the last save, which took `saving` seconds."""

    offsets: dict[int, int] = field(default_factory=dict)
    saving: float = 0.0
    debt: float = 0.0
    """Bytes of state that were written before the input had paid for them."""
    saved_at: float = field(default_factory=time.monotonic)
    work_seconds: float = 0.0
    fit_seconds: float = 0.0
    input_bytes: int = 0
    oldest_record: float | None = None

    def note_input(self, records: list[Record], size: int) -> None:
        self.input_bytes += size
        if self.oldest_record is None:
            self.oldest_record = (records[0].timestamp_ms or 0) / 1000

    def is_due(self, steps: int, cost: Callable[[], int], tasks: int, kept: Retention) -> bool:
        """`cost` gives the bytes of the journal and of a save."""
        is_old = time.monotonic() - self.saved_at > _SOONEST_SECONDS
        is_long = self.work_seconds > max(_REPLAY_SECONDS / tasks, _WORK_PER_SAVING * self.saving)
        return bool(steps) and (
            ((is_old or is_long) and cost() + self.debt <= self._earned)
            or (is_old and self._may_lose_input(kept))
            or self.input_bytes > kept.most_bytes
            or steps >= _LONGEST_JOURNAL
            or self.fit_seconds > _LONGEST_REFIT_SECONDS
        )

    def next(self, offsets: dict[int, int], written: int, saving: float) -> "Schedule":
        """After a save. One that the input had not paid for at all, as after a crash, is free."""
        debt = max(self.debt + written - self._earned, 0) if self.input_bytes else 0
        return Schedule(dict(offsets), saving, min(debt, written))

    @property
    def _earned(self) -> float:
        return _STATE_BYTES_PER_INPUT_BYTE * self.input_bytes

    def _may_lose_input(self, kept: Retention) -> bool:
        return (
            time.time() - (self.oldest_record or 0) > kept.seconds
            or self.input_bytes > kept.bytes
            or any(kept.beginnings.get(number, 0) > at for number, at in self.offsets.items())
        )
