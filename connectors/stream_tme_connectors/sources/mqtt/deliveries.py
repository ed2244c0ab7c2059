"""The last messages that were stored, to know one that the broker delivers again."""

import struct
import zlib
from collections.abc import Mapping

_PREFIX = "delivered/"
_ENTRY = struct.Struct(">HI")
"""A packet's id, and the checksum of its topic and payload."""
_ENTRIES_A_PAGE = 256
_PAGES = 16
"""They hold more than can be in flight. Only the last page is written again."""


class Deliveries:
    def __init__(self, cursors: Mapping[str, bytes]) -> None:
        names = (name for name in cursors if name.startswith(_PREFIX))
        self._pages = {int(name.removeprefix(_PREFIX)): cursors[name] for name in names}
        self._last = max(self._pages, default=0)
        self._changed: set[int] = set()
        self._checksums: dict[int, int] = {}
        for number in sorted(self._pages):
            self._checksums.update(_ENTRY.iter_unpack(self._pages[number]))

    def repeats(self, packet: int, content: bytes) -> bool:
        """Whether the last message with this id had the same content."""
        return self._checksums.get(packet) == zlib.crc32(content)

    def add(self, packet: int, content: bytes) -> None:
        checksum = self._checksums[packet] = zlib.crc32(content)
        if len(self._pages.get(self._last, b"")) == _ENTRIES_A_PAGE * _ENTRY.size:
            self._last += 1
            for old, was in _ENTRY.iter_unpack(self._pages.pop(self._last - _PAGES, b"")):
                if old != packet and self._checksums.get(old) == was:
                    del self._checksums[old]
            self._changed.add(self._last - _PAGES)
        self._pages[self._last] = self._pages.get(self._last, b"") + _ENTRY.pack(packet, checksum)
        self._changed.add(self._last)

    def take_changes(self) -> dict[str, bytes | None]:
        """The cursors to store with the records."""
        changed, self._changed = self._changed, set()
        return {f"{_PREFIX}{number}": self._pages.get(number) for number in changed}
