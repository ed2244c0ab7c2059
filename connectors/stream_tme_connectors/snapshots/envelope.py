"""The outer layer of the snapshot format: versioned, checksummed and cut into parts.

A record's key is `kind/checkpoint/part/name`. Its value is a header (magic, format version, number
of parts, CRC-32 of the entry's name and whole content) followed by a slice of the content.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stream_tme.storage import FORMAT_VERSION as FORMAT_VERSION
from stream_tme_connectors.errors import UserError

_MAGIC = b"STME"
_HEADER = struct.Struct(">4sHII")

Pair = tuple[bytes | None, bytes | None]
"""A record's key and value. No value deletes the key."""


class Damaged(ValueError):
    """An entry that cannot be trusted. The message says why."""


class Entry(NamedTuple):
    """The name of one piece of content, however many records hold it."""

    kind: str
    checkpoint: int
    name: str = ""

    def key(self, part: int) -> bytes:
        return f"{self.kind}/{self.checkpoint}/{part}/{self.name}".encode()

    @classmethod
    def of_key(cls, key: bytes) -> "Entry | None":
        try:
            kind, checkpoint, _, name = key.decode().split("/", 3)
            return cls(kind, int(checkpoint), name)
        except ValueError:
            return None


def seal(entry: Entry, content: bytes, max_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """Records whose key and value together take at most `max_bytes`."""
    room = max_bytes - _HEADER.size - len(entry.key(len(content)))
    starts = range(0, max(len(content), 1), room)
    header = _HEADER.pack(_MAGIC, FORMAT_VERSION, len(starts), _checksum(entry, content))
    for part, start in enumerate(starts):
        yield entry.key(part), header + content[start : start + room]


def unseal(entry: Entry, records: Mapping[bytes, bytes]) -> bytes:
    """Raises `Damaged`, or `UserError` for the work of a later release."""
    first = records.get(entry.key(0))
    if first is None:
        raise Damaged("it is missing")
    if len(first) < _HEADER.size or not first.startswith(_MAGIC):
        raise Damaged("it is not a snapshot")
    _, version, parts, checksum = _HEADER.unpack_from(first)
    if version > FORMAT_VERSION:
        raise UserError(
            f"the saved state has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "It was left untouched: run the later release again, or start afresh with a new --group"
        )
    slices = []
    for part in range(parts):
        if (value := records.get(entry.key(part))) is None:
            raise Damaged(f"part {part + 1} of {parts} is missing")
        slices.append(memoryview(value)[_HEADER.size :])
    content = b"".join(slices)
    if _checksum(entry, content) != checksum:
        raise Damaged("its checksum is wrong")
    return content


def _checksum(entry: Entry, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(entry.key(0)))
