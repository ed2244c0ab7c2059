"""What streams remember, as bytes that every later release can open.

`schema` names what is stored, `records` follows it to and from objects, `format1` to `format3`
upgrade older states, and `saved` wraps streams and their settings for a file.
"""

from typing import Any, TypeVar

from stream_tme.storage import format1, format2, format3, records, schema

FORMAT_VERSION = 4

State = TypeVar("State")


def encode_stream(monitor: object, intake: object | None = None) -> bytes:
    """A monitor's state, and what its stream remembers of its input, if it has any."""
    stream = {"format": FORMAT_VERSION, "monitor": schema.MONITOR.stored(monitor)}
    return records.pack(stream | {"intake": schema.INTAKE.stored(intake) or {}})


def decode_stream(data: bytes, kind: type[State]) -> State:
    """As a `kind`, with the fields `monitor` and, if wanted, `intake`. Raises `ValueError`."""
    with records.checked():
        stream: dict[str, Any] = records.unpack(data)
        version = stream.get("format", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"it has format {version}, and this release reads up to {FORMAT_VERSION}"
            )
        if version == 1:
            stream["monitor"] = format1.upgraded(stream["monitor"])
        if version <= 2:
            stream["monitor"] = format2.upgraded(stream["monitor"])
        if version <= 3:
            stream["monitor"] = format3.upgraded(stream["monitor"])
        return records.convert(schema.STREAM.restored(stream), kind)
