"""What the detector needs to know of its stream, when it learns."""

from typing import NamedTuple

from stream_tme._arrays import Ints, Mask
from stream_tme.detector import tuning
from stream_tme.settings import Settings


class Roles(NamedTuple):
    angles: Ints
    is_input: Mask


class Stream(NamedTuple):
    now: int
    """The seq of the next row."""
    names: tuple[str, ...]
    roles: Roles
    absent: Mask
    settings: Settings

    @property
    def memory_rows(self) -> int:
        return max(tuning.MEMORY_ROWS, self.settings.window)

    def columns(self, names: list[str]) -> list[int]:
        wanted = set(names)
        return [column for column, name in enumerate(self.names) if name in wanted]
