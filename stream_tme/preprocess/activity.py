"""Whether a stream has readings, or has fallen silent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Mask
from stream_tme.messages import Event, Place
from stream_tme.preprocess import tuning


@dataclass
class Activity:
    """It counts empty rows. Only the reader of a whole log can tell that rows do not come."""

    rows_read: int = 0
    read_at: str | None = None
    """The time of the last row with a reading."""
    empty_rows: int = 0
    most_empty_rows: int = 0
    is_silent: bool = False

    def follow(
        self, is_empty: Mask, key: str, seq: int, times: Sequence[str | None]
    ) -> list[Event]:
        """Through the rows from `seq` on."""
        if not (self.is_silent or self.empty_rows or np.count_nonzero(is_empty)):
            self.rows_read, self.read_at = self.rows_read + len(times), times[-1]
            return []
        events = []
        for i, time in enumerate(times):
            step = self._miss if is_empty[i] else self._read
            events += step(Place(key, seq + i, time))
        return events

    def fall_silent(self, at: Place, why: str) -> list[Event]:
        was_silent, self.is_silent = self.is_silent, True
        since = f" since {self.read_at}" if self.read_at else ""
        detail = f"no readings{since}: {why} for much longer than ever before"
        return [] if was_silent else [Event(*at, "stream_silent", detail=detail)]

    def _miss(self, at: Place) -> list[Event]:
        self.empty_rows += 1
        is_long = self.empty_rows > 2 * self.most_empty_rows + tuning.SILENT_ROWS
        is_known = self.rows_read >= tuning.SILENT_ROWS
        return self.fall_silent(at, "its rows have been empty") if is_long and is_known else []

    def _read(self, at: Place) -> list[Event]:
        detail = self.read_at and f"its first readings since {self.read_at}"
        events = [Event(*at, "stream_resumed", detail=detail)] if self.is_silent else []
        if self.rows_read:
            self.most_empty_rows = max(self.most_empty_rows, self.empty_rows)
        self.rows_read, self.read_at = self.rows_read + 1, at.time
        self.empty_rows, self.is_silent = 0, False
        return events
