"""How far each followed file has been read.

A file is known by its content, which stays the same when it is renamed, copied or replaced by a
longer copy. Names and inodes are used again for other files.
"""

import time
import uuid
import zlib
from collections.abc import Iterable, Mapping
from typing import IO

import msgspec

_PREFIX = "file/"
_PROBE_BYTES = 1024
_LEAST_ANCHOR = 4096
_KEPT_SECONDS = 30 * 86400
"""After a file was last read. A share that is away for a while must not be read anew."""


class Bookmark(msgspec.Struct):
    """`anchor` and `offset` each come with the checksum of the bytes just before them."""

    head: int
    """How many bytes decided the file's form. 0 if it has the header of the file before it."""
    line: int = 1
    id: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)
    anchor: int = 0
    anchor_checksum: int = 0
    offset: int = 0
    checksum: int = 0
    inode: int = 0
    modified: float = 0.0
    read_at: float = 0.0

    def advance(self, file: IO[bytes], lines: bytes) -> dict[str, bytes]:
        """Past these bytes. Gives the cursor to store with their records."""
        is_first, self.offset = not self.offset, self.offset + len(lines)
        self.line, self.read_at = self.line + lines.count(b"\n"), time.time()
        # The file may be truncated at any time, so it is asked only for what `lines` lack.
        lacking = max(min(_PROBE_BYTES, self.offset) - len(lines), 0)
        file.seek(self.offset - len(lines) - lacking)
        self.checksum = zlib.crc32(lines[-_PROBE_BYTES:], zlib.crc32(file.read(lacking)))
        if is_first or self.offset <= _LEAST_ANCHOR:
            self.anchor, self.anchor_checksum = self.offset, self.checksum
        return {_PREFIX + self.id: msgspec.json.encode(self)}

    def is_in(self, file: IO[bytes], size: int) -> bool:
        """Also true of a copy that was made before the file had come so far."""
        if size < self.anchor or _checksum(file, self.anchor) != self.anchor_checksum:
            return False
        return size < self.offset or _checksum(file, self.offset) == self.checksum


class Bookmarks:
    def __init__(self, cursors: Mapping[str, bytes]) -> None:
        stored = (value for name, value in cursors.items() if name.startswith(_PREFIX))
        self.all = [msgspec.json.decode(value, type=Bookmark) for value in stored]

    @property
    def latest(self) -> Bookmark | None:
        return max(self.all, key=lambda each: each.read_at, default=None)

    def of(self, file: IO[bytes], size: int, inode: int) -> Bookmark | None:
        likeliest_first = sorted(self.all, key=lambda each: (each.inode != inode, -each.offset))
        return next((each for each in likeliest_first if each.is_in(file, size)), None)

    def forget_all_but(self, present: Iterable[str]) -> dict[str, None]:
        """Those that are old. Gives the cursors to delete."""
        kept, long_ago = set(present), time.time() - _KEPT_SECONDS
        gone = {each.id for each in self.all if each.read_at < long_ago} - kept
        self.all = [each for each in self.all if each.id not in gone]
        return {_PREFIX + id: None for id in gone}


def _checksum(file: IO[bytes], end: int) -> int:
    start = file.seek(max(end - _PROBE_BYTES, 0))
    return zlib.crc32(file.read(end - start))
