"""Reads a pipe as its lines arrive, so that `tail -f` can be followed."""

import os
import re
import select
import stat
import time
from typing import IO

# The first rows decide how the rest is read, so a writer gets longer to send those.
_SECONDS_FOR_THE_HEAD = 1.0
_SECONDS_FOR_A_PIECE = 0.1
_VALUE_IN_A_LINE = re.compile(rb"""[\n,;|\t =:\[]"?-?\d[\d.]*+(?:[,;|\t "}\]iu][^\n]*+)?[\r\n]""")
_RECORD_OR_TWO_LINES = re.compile(rb"[{=]|^\[|[\r\n]\s*\S")


class Pipe:
    """`is_paused` says that the last read ended because the writer had no more yet."""

    def __init__(self, descriptor: int) -> None:
        self.is_paused = False
        self._descriptor = descriptor
        self._is_head = True
        self._has_ended = False

    @classmethod
    def behind(cls, file: IO[bytes]) -> "Pipe | None":
        try:
            descriptor = file.fileno()
        except (OSError, ValueError):
            return None
        is_regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
        return cls(descriptor) if os.name == "posix" and not is_regular else None

    def read(self, size: int) -> bytes:
        """Empty only at the end. Ctrl-C, while it waits, is the end."""
        data = bytearray()
        patience = _SECONDS_FOR_THE_HEAD if self._is_head else _SECONDS_FOR_A_PIECE
        deadline: float | None = None
        self.is_paused = False
        while len(data) < size and not self._has_ended and not self.is_paused:
            try:
                wait = None if deadline is None else max(deadline - time.monotonic(), 0)
                if not select.select([self._descriptor], [], [], wait)[0]:
                    self.is_paused, deadline = not self._is_head or _has_a_row(data), None
                    continue
                data += (more := os.read(self._descriptor, size - len(data)))
            except KeyboardInterrupt:
                more = b""
            self._has_ended = not more
            deadline = deadline or time.monotonic() + patience
        self._is_head = False
        return bytes(data)

    @property
    def may_wait(self) -> bool:
        return not self._has_ended


def _has_a_row(data: bytearray) -> bool:
    return bool(_RECORD_OR_TWO_LINES.search(data) and _VALUE_IN_A_LINE.search(data))
