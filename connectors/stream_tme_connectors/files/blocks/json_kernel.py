# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Columns as a JSON object for each row, in msgspec's bytes. In Cython's pure Python mode."""

from typing import Any

import cython
import msgspec
import numpy as np

if cython.compiled:
    from cython.cimports.libc.math import llrint
    from cython.cimports.libc.string import memcpy

Index = cython.typedef(cython.Py_ssize_t)

LONGEST_DECIMAL = cython.declare(Index, 18)

_encode = msgspec.json.Encoder().encode


def as_objects(columns: dict[str, Any], count: int) -> list[bytes]:
    """Each column is a list or an array of floats, with so many cells."""
    if not cython.compiled:
        lists = [x if isinstance(x, list) else x.tolist() for x in columns.values()]
        return [_encode(dict(zip(columns, x, strict=True))) for x in zip(*lists, strict=True)]
    if any([len(each) != count for each in columns.values()]):  # noqa: C419
        raise ValueError("the columns differ in length")
    labels = [b"," * bool(place) + _encode(name) + b":" for place, name in enumerate(columns)]
    lists = [x if isinstance(x, list) else None for x in columns.values()]
    arrays = [np.zeros(count) if isinstance(x, list) else x for x in columns.values()]
    numbers: cython.double[:, ::1] = np.ascontiguousarray(np.transpose(arrays))
    line: Line = Line()
    objects = []
    for row in range(numbers.shape[0]):
        line.put(b"{")
        for column in range(numbers.shape[1]):
            line.put(labels[column])
            if lists[column] is not None:
                line.put(_encode(lists[column][row]))
            elif not line.put_if_short(numbers[row, column]):
                line.put(_encode(numbers[row, column]))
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
