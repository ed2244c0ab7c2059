"""Numbers and missing values as people write them. Files and records share these rules."""

import math
import re
from collections.abc import Iterable
from typing import Literal

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.rows import units
from stream_tme.rows.block import quoted

DecimalMark = Literal[".", ","]

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat", "null", "none", "nil", "\\n"),
        *("?", "-", "--", "---", "–", "—", ".", "<na>", "missing"),
        *("#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#null!", "#div/0!", "#value!", "#num!"),
        *("#ref!", "#name?", "#wert!", "(null)", "[null]", "<null>", "(blank)", "(empty)", "void"),
        *("undefined", "undef", "unknown", "unavailable", "not available", "not a number"),
        *("no data", "nodata", "no_data", "no value", "no reading", "n.d.", "n/d", "nd", "n.a"),
        *("k.a.", "n/v", "n/e", "invalid", "bad input", "i/o timeout", "comm fail", "pt created"),
        *("*", "**", "***", "****", "----", "-.-", "--.-", "---.-", "..", "...", "??", "???"),
        *("-1.#ind", "1.#ind", "1.#qnan", "-1.#qnan", "nan(ind)", "-nan(ind)"),
    ]
)

ANY_UNIT = "*"
"""For a column of many variables: a word is a state, and a known unit loses its prefix."""

_LONGEST_NUMBER = 400
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII | re.I)
_DRESSED = re.compile(
    r"(?P<before>[-+(]?)\s*[$€£¥]?\s*(?P<sign>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?\.?)(?:[ed](?P<power>[-+]?[0-9]+))?"
    r"\s*[$€£¥%]?(?P<after>[-)]?)",
    re.I,
)
_AS_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_has_plain_point = re.compile(r"-?[0-9]{1,99}\.[0-9]{1,99}").fullmatch
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:,\d\d)*(?:,\d{3})+|(?:['’\s]\d{3})+))(?:\.(\d*))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:['’\s]\d{3})+))(?:,(\d*))?"),
}


class Numbers:
    """Reads cells. `decimal` only settles forms such as 1,234 and 1.234: no others need it.

    >>> numbers = Numbers(missing=["-200"])
    >>> [numbers.read(text) for text in ["1.234,5", "$1,234.50", "-200.0", "n/a", "1,234", "ok"]]
    [1234.5, 1234.5, nan, nan, None, None]

    Cells that have a unit, or a word for a state, are read if it is of the kind of `unit`.

    >>> [Numbers(unit="W").read(text) for text in ["950 W", "1.2 kW", "3 V"]]
    [950.0, 1200.0, None]
    """

    def __init__(
        self,
        missing: Iterable[str] = (),
        decimal: DecimalMark | None = None,
        unit: str | None = None,
    ) -> None:
        self.decimal, self.unit = decimal, unit
        given = {text.strip().lower() for text in missing}
        self._missing = MISSING | given
        self._sentinels = {x for text in given if (x := read_number(text, ".")) is not None}

    def is_missing(self, text: str) -> bool:
        return text.strip().lower() in self._missing

    def read(self, text: str) -> float | None:
        """NaN for no reading, None for what is not a number."""
        if self.is_missing(text):
            return math.nan
        number = read_number(text, self.decimal)
        if number is None and self.unit is not None:
            return self._read_with_unit(text, self.unit)
        return math.nan if number in self._sentinels else number

    def without_sentinels(self, values: Floats) -> Floats:
        if not self._sentinels:
            return values
        return np.where(np.isin(values, list(self._sentinels)), np.nan, values)

    def _read_with_unit(self, text: str, wanted: str) -> float | None:
        if wanted in (units.TWO_STATES, ANY_UNIT) and text.strip().lower() in units.STATES:
            return units.STATES[text.strip().lower()]
        digits, unit = units.split_unit(text) or ("", "")
        if (number := read_number(digits, self.decimal)) is None:
            return None
        if number in self._sentinels:
            return math.nan
        if wanted == ANY_UNIT and units.is_known(unit):
            wanted = units.base_of(unit)[1]
        return units.converted(number, unit, wanted)


def read_number(text: str, decimal: DecimalMark | None = None) -> float | None:
    text = text.strip()
    if len(text) > _LONGEST_NUMBER:
        return None
    if decimal != "," and _PLAIN.fullmatch(text):
        return float(text)
    if (parts := _parts(text)) is None:
        return float(text) if _PLAIN.fullmatch(text) else None
    marks = _possible_marks(parts["digits"])
    if not marks:
        return None
    if len(marks) == 2 and decimal is None and "," in parts["digits"]:
        return None
    match = _FORMS[decimal if decimal in marks else marks[0]].fullmatch(parts["digits"])
    assert match is not None
    whole = re.sub(r"\D", "", match[1])
    number = float(f"0{whole}.{match[2] or 0}e{parts['power'] or 0}")
    is_negative = parts["before"] in ("-", "(") or "-" in (parts["sign"], parts["after"])
    return -number if is_negative else number


def why_not_a_number(name: str, text: str) -> str:
    return (
        f"{quoted(name)} is {quoted(text)}, which is not a number;"
        " if that means no reading, name it with --missing"
    )


def decimal_mark_of(text: str) -> DecimalMark | Literal["either"] | None:
    """What a cell says of its file's decimal mark. Whole numbers and words say nothing."""
    if _has_plain_point(text):
        return "either" if _EITHER.fullmatch(text.removeprefix("-")) else "."
    text = (
        quantity[0] if (quantity := units.split_unit(text)) and not _parts(text) else text.strip()
    )
    if len(text) > _LONGEST_NUMBER or (parts := _parts(text)) is None:
        return None
    if _EITHER.fullmatch(parts["digits"]):
        return ("," if "," in parts["digits"] else ".") if parts["power"] else "either"
    marks = _possible_marks(parts["digits"])
    return marks[0] if len(marks) == 1 else None


def _parts(text: str) -> re.Match[str] | None:
    parts = _DRESSED.fullmatch(text if text.isascii() else text.translate(_AS_ASCII))
    if parts is None or (parts["before"] == "(") != (parts["after"] == ")"):
        return None
    signs = parts["before"] + parts["sign"] + parts["after"].strip(")")
    return parts if len(signs) <= 1 else None


def _possible_marks(digits: str) -> list[DecimalMark]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
