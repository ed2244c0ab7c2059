"""Which columns of a table of periods hold their starts, their ends and their streams."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from stream_tme.rows.block import quoted
from stream_tme.rows.times import form_of
from stream_tme.settings import Settings
from stream_tme_connectors.files.sheet import Line

_START = re.compile(r"\b(start\w*|beg[iau]n\w*|from|since|onset|fail\w*|down|occurr\w*|von)\b")
_END = re.compile(
    r"\b(end|ended|ende|to|until|till|finish\w*|stop|up|back|rest(or|art)\w*|repair\w*|fixed"
    r"|resolved|resumed|recovered|cleared|completed?|closed|bis|fin)\b"
)
_TIME = re.compile(r"\b(time\w*|date\w*|when|row|seq)\b")
_SURELY_A_TIME = re.compile(r"(start|end)( date| time)?")
_DURATION = re.compile(r"\b(duration|downtime|dauer)\b")
_KEY = re.compile(r"key|stream")
_ASSET = re.compile(r"(asset|machine|equipment|device|unit|host|tag)(id|name|no|number)?")
_NUMBER = re.compile(r"\d+(\.\d+)?")
_LINES_FOR_A_HEADER = 20


@dataclass
class Columns:
    """A start or an end has two columns if its date and its time of day stand apart."""

    headings: list[str]
    start: list[int] = field(default_factory=list)
    end: list[int] = field(default_factory=list)
    duration: int | None = None
    key: int | None = None
    remarks: list[int] = field(default_factory=list)

    def heading(self, column: int | None) -> str:
        return Line(0, self.headings).cell(column)

    def __str__(self) -> str:
        roles = {"start" if self.end else "time": self.start, "end": self.end}
        roles |= {"duration": [self.duration]} if self.duration is not None else {}
        roles |= {"stream": [self.key]} if self.key is not None else {}
        return ", ".join(
            f"the {role} in " + " and ".join(quoted(self.heading(x) or x + 1) for x in columns)
            for role, columns in roles.items()
            if columns
        )


def find_columns(
    lines: list[Line], settings: Settings, keys: Collection[str]
) -> tuple[Columns, list[Line]]:
    """Also the lines below the header."""
    header = _header(lines)
    body = [line for line in lines if line.number > header.number]
    width = max((len(line.cells) for line in lines), default=0)
    cells = [[cell for line in body if (cell := line.cell(i))] for i in range(width)]
    words = [_words(header.cell(i)) for i in range(width)]
    found = Columns(header.cells)
    found.duration = next((i for i, x in enumerate(words) if _is_duration(x, cells[i])), None)
    times = _times(cells, words, found.duration)
    starts = [each for each in times if not _is_end(words[each[0]])] or times
    dated = [each for each in starts if _form(cells[each[0]]) != "clock"]
    if dated:
        found.start = next((each for each in dated if _START.search(words[each[0]])), dated[0])
        others = [each for each in times if each != found.start]
        # Two times under headings in an unknown language are most likely a period.
        is_pair = len(times) == 2 and not any(_names_a_time(words[x[0]]) for x in times)
        ends = (x for x in others if _is_end(words[x[0]]) or is_pair or not header.cells)
        found.end = next(ends, [])
    free = [i for i in range(width) if i != found.duration and all(i not in x for x in times)]
    found.key = _key({i: cells[i] for i in free}, header, settings, keys)
    found.remarks = [i for i in free if i != found.key]
    return found, body


def squeezed(name: str) -> str:
    """So that the "Pump 7" of a log is the stream "pump-7"."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_plain_heading(cell: str) -> bool:
    """Of a column of times."""
    return bool(re.fullmatch(r"[\w ()/-]+", cell)) and _names_a_time(_words(cell))


def _header(lines: list[Line]) -> Line:
    """The fullest line of words. A title may stand above it, and so may the date of an export."""
    candidates, widest = [], 0
    for line in lines[:_LINES_FOR_A_HEADER]:
        width = sum(map(bool, line.cells))
        if any(form_of(cell) or _NUMBER.fullmatch(cell) for cell in line.cells):
            widest = max(widest, width)
        elif width > widest or (width == widest and all(map(is_plain_heading, line.cells))):
            candidates.append((width, line))
    return max(candidates, key=lambda each: each[0], default=(0, Line(0, [])))[1]


def _times(cells: list[list[str]], words: list[str], duration: int | None) -> list[list[int]]:
    """A date takes the time of day that follows it. Numbers are times only if nothing else is."""
    forms = {i: form for i, x in enumerate(cells) if i != duration and (form := _form(x))}
    if not forms:
        numeric = [i for i, x in enumerate(cells) if x and _NUMBER.fullmatch(x[0])]
        return [[i] for i in numeric if _names_a_time(words[i]) or not any(words)]
    # What cannot be read under such a heading must be an error, and no remark.
    sure = (i for i, x in enumerate(words) if cells[i] and _SURELY_A_TIME.fullmatch(x))
    forms = dict.fromkeys(sure, "stamp") | forms
    times: list[list[int]] = []
    for column, form in sorted(forms.items()):
        follows_a_date = times and len(times[-1]) == 1 and forms[times[-1][0]] == "date"
        if form == "clock" and follows_a_date:
            times[-1].append(column)
        else:
            times.append([column])
    return times


def _form(cells: list[str]) -> str | None:
    """That of most of a column's times, if a good part of its cells are times."""
    forms = Counter(filter(None, map(form_of, cells)))
    return forms.most_common(1)[0][0] if forms and 3 * forms.total() >= len(cells) else None


def _key(
    cells: dict[int, list[str]], header: Line, settings: Settings, keys: Collection[str]
) -> int | None:
    headings = {i: squeezed(header.cell(i)) for i in cells}
    field = squeezed(settings.key_field or "key")
    if named := [i for i, x in headings.items() if x == field or _KEY.fullmatch(x)]:
        return named[0]
    if not settings.key_field and len(keys) < 2:
        return None
    known = set(map(squeezed, keys))

    def merit(column: int) -> tuple[bool, int]:
        matches = sum(squeezed(cell) in known for cell in cells[column])
        # Streams may be numbered, and so may the lines of a log.
        is_asset = bool(_ASSET.fullmatch(headings[column]))
        return is_asset and (matches > 0 or not known), matches + is_asset

    best = max(cells, key=merit, default=None)
    return best if best is not None and any(merit(best)) else None


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))).lower()


def _is_end(words: str) -> bool:
    """A "failure end" is one, but not a "repair start"."""
    return bool(_END.search(words)) and not re.search(r"\b(start|beg[iau]n)", words)


def _is_duration(words: str, cells: list[str]) -> bool:
    is_moment = _form(cells) in ("stamp", "date") or _START.search(words) or _END.search(words)
    return bool(_DURATION.search(words)) and not is_moment


def _names_a_time(words: str) -> bool:
    return any(pattern.search(words) for pattern in (_START, _END, _TIME))
