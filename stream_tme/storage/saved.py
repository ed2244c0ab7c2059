"""Streams and the settings that shaped them, as the content of a state file.

It is a header (magic, format version, CRC-32 of the rest), followed by MessagePack.
"""

import dataclasses
import struct
import zlib
from collections.abc import Mapping
from typing import Any

from stream_tme.settings import Settings, flag
from stream_tme.storage import FORMAT_VERSION, records

_MAGIC = b"stream-tme state"
_HEADER = struct.Struct(f">{len(_MAGIC)}sHI")

_GIVE_ROWS_THEIR_MEANING = (
    *("preset", "transform", "volatility", "center", "standardize", "angle", "counter"),
    *("name", "value", "interval", "aggregate"),
)


@dataclasses.dataclass
class SavedStream:
    settings: dict[str, Any]
    state: bytes
    """As `encode_stream` gives it."""


@dataclasses.dataclass
class SavedState:
    streams: dict[str, SavedStream]
    clock: bytes | None = None
    """How long each has been idle, if a pipeline saved them."""


def encode_saved(
    streams: Mapping[str, tuple[Settings, bytes]], clock: bytes | None = None
) -> bytes:
    by_key = {
        key: {"settings": dataclasses.asdict(settings), "state": state}
        for key, (settings, state) in streams.items()
    }
    content = records.pack({"streams": by_key, "clock": clock})
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(content)) + content


def decode_saved(data: bytes) -> SavedState:
    """Raises `ValueError`, saying what is wrong."""
    if len(data) < _HEADER.size or data[: len(_MAGIC)] != _MAGIC:
        raise ValueError("it is not a saved state of stream-tme")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"a newer release saved it in format {version}, "
            f"and this one reads up to format {FORMAT_VERSION}"
        )
    if zlib.crc32(content := memoryview(data)[_HEADER.size :]) != checksum:
        raise ValueError("it is damaged or cut short: its checksum is wrong")
    with records.checked():
        return records.convert(records.unpack(content), SavedState)


def incompatible_changes(before: Mapping[str, Any], settings: Settings) -> str:
    """The changes that a stream's state cannot be carried through, in words. Empty if none.

    What was stored under these settings would mean something else. All others may change freely.
    """
    now = {name: getattr(settings, name) for name in _GIVE_ROWS_THEIR_MEANING if name in before}
    was = {name: tuple(v) if isinstance(v := before[name], list) else v for name in now}
    return "; ".join(
        f"{flag(name)} was {was[name]}, and is {now[name]} now"
        for name in now
        if was[name] != now[name]
    )
