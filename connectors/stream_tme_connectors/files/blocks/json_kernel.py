# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Columns as a JSON object for each row, in msgspec's bytes. In Cython's pure Python mode."""

from typing import Any

import cython
import msgspec

if cython.compiled:
    from cython.cimports.libc.math import llrint
    from cython.cimports.libc.string import memcpy

Index = cython.typedef(cython.Py_ssize_t)

LONGEST_DECIMAL = cython.declare(Index, 18)

_encode = msgspec.json.Encoder().encode


def as_objects(columns: dict[str, list[Any]], count: int) -> list[bytes]:
    """Each column must have so many cells."""
    if not cython.compiled:
        return [_encode({x: cells[row] for x, cells in columns.items()}) for row in range(count)]
    if any([len(cells) != count for cells in columns.values()]):  # noqa: C419
        raise ValueError("the columns differ in length")
    labels = [b"," * bool(place) + _encode(name) + b":" for place, name in enumerate(columns)]
    lists, objects = list(columns.values()), []
    line: Line = Line()
    row: Index
    for row in range(count):
        line.put(b"{")
        for column in range(len(lists)):
            line.put(labels[column])
            cell = cython.cast(list, lists[column], typecheck=True)[row]
            if not (type(cell) is float and line.put_if_short(cell)):
                line.put(_encode(cell))
        line.put(b"}")
        objects.append(line.take())
    return objects


@cython.final
@cython.cclass
class Line:
    room: bytearray
    size: Index

    def __init__(self) -> None:
        self.room, self.size = bytearray(), 0

    @cython.cfunc
    def take(self) -> bytes:
        size, self.size = self.size, 0
        return cython.cast(cython.p_char, self.room)[:size]

    @cython.cfunc
    def put(self, data: bytes) -> cython.void:
        memcpy(self._grown(len(data)), cython.cast(cython.p_char, data), len(data))

    @cython.cfunc
    def put_if_short(self, number: float) -> cython.bint:
        """If 15 digits give the number back, they are its shortest form, less their last zeros."""
        if not 1e-3 <= abs(number) < 1e7 or (digits := llrint(abs(number) * 1e8)) / 1e8 != abs(
            number
        ):
            return False
        decimals: Index = 8
        while decimals > 1 and digits % 10 == 0:
            digits, decimals = digits // 10, decimals - 1
        text = cython.declare(cython.char[18])
        at: Index = LONGEST_DECIMAL
        while digits or decimals >= 0:
            text[at - 1], digits = ord("0") + digits % 10, digits // 10
            at, decimals = at - 1, decimals - 1
            if not decimals:
                text[at - 1], at = ord("."), at - 1
        if number < 0:
            text[at - 1], at = ord("-"), at - 1
        memcpy(self._grown(LONGEST_DECIMAL - at), cython.address(text[at]), LONGEST_DECIMAL - at)
        return True

    @cython.cfunc
    def _grown(self, more: Index) -> cython.p_char:
        """Where so many more bytes go."""
        self.size += more
        if self.size > len(self.room):
            self.room += bytes(self.size)
        return cython.cast(cython.p_char, self.room) + self.size - more
