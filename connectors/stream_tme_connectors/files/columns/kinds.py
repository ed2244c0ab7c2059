"""What one cell looks like."""

import re
from collections.abc import Sequence
from typing import Literal

from stream_tme.rows.numbers import MISSING, read_number
from stream_tme.rows.times import form_of
from stream_tme.rows.units import TWO_STATES, unit_of

Kind = Literal["missing", "number", "time", "text"]

_is_usual_number = re.compile(r"-?[0-9]{1,18}+(?:\.[0-9]{1,24}+)?+").fullmatch


def are_usual_numbers(cells: Sequence[str]) -> bool:
    """A quick way past `kind_of` for most columns."""
    return bool(cells) and all(map(_is_usual_number, cells))


def kind_of(cell: str, *, units: bool = False) -> Kind:
    """With `units`, a cell such as "21.5 °C" is a number."""
    if _is_usual_number(cell):
        return "number"
    if cell.strip().lower() in MISSING:
        return "missing"
    if read_number(cell, ".") is not None:
        return "number"
    if units and unit_of(cell) not in (None, TWO_STATES):
        return "number"
    return "time" if form_of(cell) else "text"
