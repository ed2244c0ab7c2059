# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Reads flat JSON objects whose fields are known, with no Python object for each number.

It declines whatever is at all unusual, and msgspec then has the last word. Without a compiler it
declines everything. In Cython's pure Python mode.
"""

from collections.abc import Sequence
from typing import Any

import cython
import msgspec
import numpy as np

if cython.compiled:
    from cython.cimports.libc.math import fma

Index = cython.typedef(cython.Py_ssize_t)
Digits = cython.typedef(cython.ulonglong)
Text = cython.typedef(cython.p_const_uchar)
"""It ends in a zero byte, at which every loop here stops."""
Cell = cython.struct(number=cython.double, start=Index, stop=Index)
Cells = cython.typedef(cython.pointer(Cell))

NULL = cython.declare(cython.double, float("nan"))
NO_NUMBER = cython.declare(cython.double, float("inf"))
LONGEST_NUMBER = cython.declare(Index, 40)
EXACT_BELOW = cython.declare(Digits, 2**53)
FULL = cython.declare(Digits, 10**18)
"""Digits beyond these are dropped, before they could overflow."""
TENS = cython.declare(cython.double[23], [float(10**power) for power in range(23)])
"""All that are exact."""

_decode = msgspec.json.Decoder().decode


@cython.final
@cython.cclass
class Stencil:
    """For objects of up to `longest` bytes that have just these fields, in this order."""

    places: dict  # type: ignore[type-arg]
    names: bytes
    longest: Index

    def __init__(self, fields: Sequence[str], longest: int) -> None:
        self.places = {field: place for place, field in enumerate(fields)}
        self.names = b"\0".join(map(msgspec.json.encode, fields))
        self.longest = longest

    def read(self, data: bytes | None) -> "Flat | None":
        if not cython.compiled or data is None or len(data) > self.longest:
            return None
        text: Text = data
        name: Text = self.names
        room = bytearray(len(self.places) * cython.sizeof(Cell))
        cells: Cells = cython.cast(Cells, cython.cast(cython.p_char, room))
        at: Index = 0
        for place in range(len(self.places)):
            if text[at] != (ord(",") if place else ord("{")):
                return None
            at = _after_spaces(text, at + 1)
            while name[0] and name[0] == text[at]:
                name, at = name + 1, at + 1
            at = _after_spaces(text, at)
            if name[0] or text[at] != ord(":"):
                return None
            cells[place].start = _after_spaces(text, at + 1)
            if not _scan(text, cells + place):
                return None
            name, at = name + 1, _after_spaces(text, cells[place].stop)
        if not at or text[at] != ord("}") or _after_spaces(text, at + 1) != len(data):
            return None
        flat: Flat = Flat.__new__(Flat)
        flat.data, flat.places, flat.room, flat.cells = data, self.places, room, cells
        return flat


@cython.final
@cython.no_gc
@cython.cclass
class Flat:
    """It stands for the dict that msgspec would have made."""

    data: bytes
    places: dict  # type: ignore[type-arg]
    room: bytearray
    cells: Cells

    def __getitem__(self, field: str) -> Any:
        cell: Cells = self.cells + cython.cast(Index, self.places[field])
        return _decode(self.data[cell.start : cell.stop])

    def get(self, field: str) -> Any:
        return self[field] if field in self.places else None


def numbers_in(records: Sequence[Any], fields: Sequence[str]) -> Any:
    """A row for each `Flat` or dict, with NaN for null, and infinity for what is no number."""
    values = np.empty((len(records), len(fields)))
    rows: cython.double[:, ::1] = values
    columns: cython.longlong[::1] = np.empty(len(fields), np.int64)
    places = None
    row: Index
    column: Index
    for row, record in enumerate(records):
        if not isinstance(record, Flat):
            for column, field in enumerate(fields):
                rows[row, column] = _number(record[field])
            continue
        flat: Flat = record
        if flat.places is not places:
            places = flat.places
            for column, field in enumerate(fields):
                columns[column] = places[field]
        for column in range(rows.shape[1]):
            rows[row, column] = flat.cells[columns[column]].number
    return values


@cython.cfunc
def _number(cell: object) -> float:
    if type(cell) is float or (type(cell) is int and cell.bit_length() < 1000):
        return float(cell)
    return NULL if cell is None else NO_NUMBER


@cython.cfunc
@cython.exceptval(check=False)
def _after_spaces(text: Text, at: Index) -> Index:
    while text[at] <= ord(" ") and text[at] in b" \t\r\n":
        at += 1
    return at


@cython.cfunc
def _scan(text: Text, cell: Cells) -> cython.bint:
    """Fill in a cell from its start. False if it is declined."""
    at: Index = cell.start
    if text[at] == ord("-") or _is_digit(text[at]):
        return _scan_number(text, cell)
    cell.number = NULL if text[at] == ord("n") else NO_NUMBER
    if text[at] == ord('"'):
        at += 1
        # Brackets may be JSON within a text, which is for the envelopes to judge.
        while ord(" ") <= text[at] <= ord("~") and text[at] not in b'"\\{[':
            at += 1
        cell.stop = at + 1
        return text[at] == ord('"')
    while ord("a") <= text[at] <= ord("z"):
        at += 1
    cell.stop = at
    return text[cell.start : at] in (b"null", b"true", b"false")


@cython.cfunc
def _scan_number(text: Text, cell: Cells) -> cython.bint:
    is_negative: cython.bint = text[cell.start] == ord("-")
    first: Index = cell.start + is_negative
    digits: Digits = 0
    point: Index = _after_digits(text, first, cython.address(digits))
    if point == first or (text[first] == ord("0") and point > first + 1):
        return False
    at: Index = point
    if text[at] == ord(".") and _is_digit(text[at + 1]):
        at = _after_digits(text, at + 1, cython.address(digits))
    decimals: Index = max(at - point - 1, 0)
    if text[at] in b"eE":
        sign: Index = at + 1
        first = sign + (text[sign] in b"+-")
        power: Digits = 0
        at = _after_digits(text, first, cython.address(power))
        if at == first or power > 99:
            return False
        decimals += (1 if text[sign] == ord("-") else -1) * cython.cast(Index, power)
    cell.stop = at
    if at - cell.start > LONGEST_NUMBER:
        return False
    size: float = _quotient(digits, TENS[decimals]) if 0 <= decimals <= 22 else NULL
    if size != size:
        size = float(text[cell.start + is_negative : at])
    # The whole number -0 is plain zero.
    cell.number = -size if is_negative and (digits or at > point) else size
    return True


@cython.cfunc
@cython.exceptval(check=False)
def _after_digits(text: Text, at: Index, number: cython.pointer(Digits)) -> Index:
    """They are appended to the number."""
    digits: Digits = number[0]
    while _is_digit(text[at]):
        if digits < FULL:
            digits = 10 * digits + (text[at] - ord("0"))
        at += 1
    number[0] = digits
    return at


@cython.cfunc
@cython.exceptval(check=False)
def _is_digit(byte: cython.uchar) -> cython.bint:
    return ord("0") <= byte <= ord("9")


@cython.cfunc
@cython.exceptval(check=False)
def _quotient(digits: Digits, divisor: float) -> float:
    """Correctly rounded, or NaN where that is not certain."""
    if digits < EXACT_BELOW:
        return digits / divisor
    # Both parts are exact as floats, and so is the remainder of the larger one's division.
    low: Digits = digits % 2**11
    high: float = digits - low
    rough: float = high / divisor
    rest: float = (fma(-rough, divisor, high) + low) / divisor
    is_certain: cython.bint = rough + rest * (1 - 1e-12) == rough + rest * (1 + 1e-12)
    return rough + rest if is_certain and digits < FULL else NULL
