"""A ration of processor time for readers, which keeps them from slowing the stream."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

_SHARE = 0.025
_BURST_SECONDS = 0.25
# Taking a connection and parsing its request happen before the clock starts.
_REQUEST_SECONDS = 0.0005
# However costly one answer was, the next comes before a scrape would time out.
_LONGEST_WAIT_SECONDS = 3.0


class Throttle:
    """Python runs one thread at a time, so readers wait once they have had their share of it."""

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        work_clock: Callable[[], float] = time.thread_time,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._clock, self._work_clock, self._sleep = clock, work_clock, sleep
        self._turn = threading.Lock()
        self._next_turn_at = -float("inf")

    @contextlib.contextmanager
    def spend(self) -> Iterator[None]:
        with self._turn:
            self._sleep(max(0.0, self._next_turn_at - self._clock()))
            started = self._work_clock()
            yield
            rest = (self._work_clock() - started + _REQUEST_SECONDS) / _SHARE
            now = self._clock()
            rested_since = max(self._next_turn_at, now - _BURST_SECONDS / _SHARE)
            self._next_turn_at = min(rested_since + rest, now + _LONGEST_WAIT_SECONDS)
