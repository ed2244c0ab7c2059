"""Reads a record that is just like the one before it without building a dictionary."""

from collections.abc import Collection, Sequence
from typing import Any

import msgspec
from msgspec.structs import astuple

from stream_tme.rows.documents import Fields

_PLAIN_VALUE = str | int | float | bool | None


class Shortcut:
    """For flat objects with exactly these fields, of which the `numeric` ones hold numbers."""

    def __init__(self, sources: Sequence[str], others: Sequence[str], numeric: Collection[str]):
        fields = [*sources, *others]
        attributes = [f"f{place}" for place in range(len(fields))]
        kinds: list[Any] = [float if field in numeric else _PLAIN_VALUE for field in fields]
        record = msgspec.defstruct(
            "Record",
            list(zip(attributes, kinds, strict=True)),
            rename=dict(zip(attributes, fields, strict=True)),
            forbid_unknown_fields=True,
            gc=False,
        )
        self._decode = msgspec.json.Decoder(record).decode
        self._width = len(sources)
        self._rest = [(field, place) for place, field in enumerate(fields) if field not in numeric]

    def read(self, data: bytes) -> tuple[Sequence[Any], Fields] | None:
        """The cells of the sources, and the fields that are not numeric. None if it differs."""
        try:
            cells = astuple(self._decode(data))
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        return cells[: self._width], {field: cells[place] for field, place in self._rest}
