"""The notices that wait for one receiver, and when they go: one by one, or as a summary."""

import math
from collections import deque
from collections.abc import Iterable

from stream_tme_connectors.notifications.notice import Notice

QUIET_SECONDS = 2.0
"""A storm shows only once its events have come, so the first waits for a lull."""
LONGEST_GATHERING_SECONDS = 10.0
STORM_NOTICES = 10
STORM_SECONDS = 300.0
"""More than so many notices in so long are a storm, which gets one summary in that time."""
URGENT_SECONDS = 60.0
"""Or in this time, if something critical waits."""
FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 300.0
MOST_NOTICES = 5000


class Backlog:
    """Times are seconds on any steady clock."""

    def __init__(self) -> None:
        self._waiting: dict[str, Notice] = {}
        self._first_at = self._last_at = self._summary_at = self._retry_at = -math.inf
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._sent_at: deque[float] = deque(maxlen=STORM_NOTICES)

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def is_full(self) -> bool:
        return len(self) >= MOST_NOTICES

    def add(self, notices: Iterable[Notice], now: float) -> None:
        for notice in notices:
            self._first_at, self._last_at = self._first_at if self._waiting else now, now
            self._waiting.setdefault(notice.id, notice)

    def due(self, now: float, *, at_once: bool = False) -> list[list[Notice]]:
        """The notices of each message that is to be sent now."""
        waiting = list(self._waiting.values())
        is_storm = self._is_storm(len(waiting))
        gathered = min(self._last_at + QUIET_SECONDS, self._first_at + LONGEST_GATHERING_SECONDS)
        pause = URGENT_SECONDS if any(each.is_urgent for each in waiting) else STORM_SECONDS
        due_at = max(gathered, self._retry_at, self._summary_at + pause if is_storm else -math.inf)
        if not waiting or (now < due_at and not at_once):
            return []
        return [waiting] if is_storm else [[each] for each in waiting]

    def sent(self, notices: list[Notice], now: float) -> None:
        if self._is_storm(len(notices)):
            self._summary_at = now
        for notice in notices:
            del self._waiting[notice.id]
            self._sent_at.append(now)
        self._retry_seconds = FIRST_RETRY_SECONDS

    def failed(self, now: float) -> float:
        """Tells how long it will be until the next attempt."""
        wait = self._retry_seconds
        self._retry_at, self._retry_seconds = now + wait, min(2 * wait, LONGEST_RETRY_SECONDS)
        return wait

    def _is_storm(self, more: int) -> bool:
        lately = sum(self._first_at - at < STORM_SECONDS for at in self._sent_at)
        return lately + more > STORM_NOTICES
