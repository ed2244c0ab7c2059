"""Rows that a stream has let in, and that its monitor has yet to see."""

from dataclasses import dataclass, field

from stream_tme._arrays import Floats, Times
from stream_tme.pipeline.merge import merge
from stream_tme.rows.block import Rows

_BESIDE_A_PART = 400
"""Bytes."""


@dataclass(eq=False)
class _Part:
    names: tuple[str, ...]
    values: Floats
    times: Times


@dataclass(eq=False)
class Backlog:
    parts: list[_Part] = field(default_factory=list)
    """Oldest first."""
    rows: int = 0
    bytes: int = 0

    def add(self, rows: Rows) -> None:
        # A view would keep alive the whole block that it came in.
        self.parts.append(_Part(rows.names, rows.values.copy(), rows.times.copy()))
        self.rows += len(rows.times)
        self.bytes += rows.values.nbytes + _BESIDE_A_PART

    def take(self, key: str, count: int) -> Rows:
        """The first so many rows, or all if there are fewer."""
        taken = []
        while self.parts and count:
            part = self.parts[0]
            taken.append(rows := Rows(key, part.names, part.values[:count], part.times[:count]))
            part.values, part.times = part.values[count:], part.times[count:]
            if not len(part.times):
                del self.parts[0]
                self.bytes -= _BESIDE_A_PART
            count -= len(rows.times)
            self.rows -= len(rows.times)
            self.bytes -= rows.values.nbytes
        return merge(taken)
