"""How the lines of a table are split into cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from stream_tme.rows.roles.sample import Kind, kind_of

SPACES = " "
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}


# WinCC marks its own stops and its count of lines with names such as $RT_OFF$.
_COMMENT = re.compile(r'\s*(?:#(?!N/?[ADV]\b|DIV/0|VALUE!|NUM!|NULL!|REF!)|//|% |```|"?\$RT_\w+\$)')
_DECLARED = re.compile(r'"?sep=(.)"?\W*', re.I)
_WORTH: dict[Kind, float] = {"number": 1, "missing": 1, "time": 0.01, "text": 0}
_CHARACTERS_JUDGED = 20_000


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed. With `SPACES`, any run of white space divides them."""
    if '"' in line:
        if delimiter == SPACES:
            line = line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(None if delimiter == SPACES else delimiter)
    return list(map(str.strip, cells))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def detect_delimiter(lines: Sequence[str]) -> str:
    """The one that Excel's first line declares, else the one that makes most text into values."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    judged: list[str] = []
    size = 0
    for line in reversed(lines):
        if line.strip(" \t,;|") and not is_comment(line):
            judged.append(line)
            if (size := size + len(line)) > _CHARACTERS_JUDGED and len(judged) > 4:
                break
    present = [each for each in DELIMITERS if any(each in line for line in judged)]
    return max(present, key=lambda delimiter: _merit(judged, delimiter), default=",")


def _merit(lines: list[str], delimiter: str) -> float:
    rows = [split(line, delimiter) for line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width == 1:
        return 0
    # Marks are not counted, so that a decimal comma is worth no more than a dividing one.
    cells = (cell for row in rows if len(row) == width for cell in row)
    merit = 1 + sum(sum(map(str.isalnum, cell)) * _worth(cell) for cell in cells)
    return 0.9 * merit if delimiter == SPACES else merit


def _worth(cell: str) -> float:
    kind = kind_of(cell, units_count=True)
    # Split at its spaces, a date such as 12 03 2024 would pass for three numbers.
    return 1 if kind == "time" and cell.partition(" ")[0].isdigit() else _WORTH[kind]
