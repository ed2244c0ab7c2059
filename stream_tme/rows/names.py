"""What the name of a field says about it, and which fields a setting refers to."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from stream_tme.rows.block import Unreadable
from stream_tme.rows.times import form_of

LONGEST_NAME = 1000
QUALIFIER = "\x1f"
"""In the name of a field, it comes before what tells that field from others of the same name."""

_TIME_WORDS = ["timestamp", "datetime", "time", "date", "epoch"]
_TIME = re.compile(
    rf"(?:event|unix|utc|gmt|local|elapsed)?({'|'.join(_TIME_WORDS)})"
    r"(?:utc|gmt|local|iso|s|sec|secs|seconds|ms|millis|us|ns|min|h)?"
)
_SURELY_TIME = re.compile(r"(?i:ts|dt|.*(?:[_. ]at|[_. ]ts|timestamp))|.*[a-z](?:At|Ts)")
_MAYBE_TIME = re.compile(r"(?:.*\.)?[tTE]|(?i:.*time)")
_IDENTIFIER = re.compile(
    r"(?i:(?:.*[_. -])?(?:id|seq|seqno|sequence)|(?:row|record)(?:[_ ]?(?:id|no|num|number))?)"
    r"|index|idx|Unnamed: 0|.*[a-z](?:Id|ID)"
)


def plain(name: str) -> str:
    """A name without what people do not see or mind: case, and runs of spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find(wanted: str, names: Sequence[str]) -> str | None:
    """The field that a setting refers to. "host" finds "tags.host" if no other ends so.

    >>> find("flow  RATE", ["Flow Rate", "flow"]), find("host", ["tags.host", "ghost"])
    ('Flow Rate', 'tags.host')
    """
    if wanted in names:
        return wanted
    for simplify in (plain, _squeezed, _last_part):
        found = [name for name in names if simplify(name) in (plain(wanted), _squeezed(wanted))]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def find_all(wanted: Iterable[str], names: Sequence[str]) -> set[str]:
    """The fields that a list refers to. The name of a nested object stands for all it holds."""
    found = set()
    for each in wanted:
        if (name := find(each, names)) is not None:
            found.add(name)
        inside = plain(each) + "."
        found.update(name for name in names if plain(name).startswith(inside))
    return found


def find_each(wanted: str | None, names: Sequence[str]) -> list[str]:
    """The field that a setting refers to, or the several: parts of a time, or a bid and an ask."""
    for parts in ([wanted], wanted.split(",")) if wanted else ():
        found = [name for part in parts if (name := find(part.strip(), names)) is not None]
        if len(found) == len(parts):
            return found
    return []


def put(named: dict[str, Any], name: str, value: Any, marks: str = "") -> None:
    """Nothing is overwritten: a second "a" becomes "a (2)". `marks` follow the name."""
    free, count = name + marks, 1
    while free in named:
        count = count + 1 if count < 99 else max(len(named), count + 1)
        free = f"{name} ({count}){marks}"
    named[free] = value


def put_reading(row: dict[str, Any], name: str, value: Any, unit: object, kind: str = "") -> None:
    """Its unit and its kind, such as "sum", go into its field. To repeat it changes nothing."""
    marks = QUALIFIER.join(["", kind, unit if type(unit) is str else ""])
    if row.get(name + marks, ...) != value:
        put(row, name, value, marks)


def checked(name: str, what: str) -> str:
    if len(name) > LONGEST_NAME:
        raise too_long(what)
    return name


def too_long(what: str) -> Unreadable:
    return Unreadable("limit", f"{what} has over {LONGEST_NAME} characters")


def select(wanted: str, names: Sequence[str]) -> dict[str, str]:
    """The fields in the object or layer that the `fields` setting names, and their names in it.

    >>> select("close", ["Close.A", "Open.A"]), select("close", ["A.Close", "A.Open"])
    ({'Close.A': 'A'}, {'A.Close': 'A'})
    """
    part = re.escape(" ".join(wanted.split()))
    for pattern in (rf"{part}\.(.*)", rf".*?\.{part}\.(.*)", rf"(.*)\.{part}"):
        matches = (re.fullmatch(pattern, " ".join(x.split()), re.I | re.S) for x in names)
        found: dict[str, str] = {}
        for source, match in zip(names, matches, strict=True):
            if match:
                put(found, match[1], source)
        if found:
            return {source: name for name, source in found.items()}
    return {}


def named_as_time(names: Iterable[str]) -> list[str]:
    """The fields whose names plainly say that they are times, the likeliest first."""
    ranks = {x: (x.count("."), _TIME_WORDS.index(word)) for x in names if (word := _time_word(x))}
    return sorted(ranks, key=ranks.__getitem__)


def is_surely_time(name: str) -> bool:
    """A name such as "time" or "created_at", under which a number like an epoch is one."""
    return bool(_time_word(name) or _SURELY_TIME.fullmatch(name.rpartition(".")[2]))


@lru_cache(maxsize=4096)
def has_a_times_name(name: str) -> bool:
    """Also a name such as "T" or "response_time", which only its values can confirm."""
    return len(name) <= LONGEST_NAME and bool(is_surely_time(name) or _MAYBE_TIME.fullmatch(name))


def is_time_field(name: str, value: object) -> bool:
    """Whether both the name and the value of a field are those of a time."""
    return has_a_times_name(name) and is_timelike(value)


def is_timelike(value: object) -> bool:
    if type(value) is not str:
        return looks_like_epoch(value)
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return looks_like_epoch(float(value))
    return form_of(value) in ("stamp", "date")


def looks_like_epoch(value: object) -> bool:
    """Whether a number counts seconds, or a fraction of them, from 1970 to about our time."""
    return isinstance(value, int | float) and any(
        9e8 * unit <= value < 2.5e9 * unit for unit in (1, 1e3, 1e6, 1e9)
    )


def is_identifier(name: str) -> bool:
    """A name such as "seq" or "trade_id", under which whole numbers measure nothing."""
    return bool(_IDENTIFIER.fullmatch(name))


@lru_cache(maxsize=4096)
def squeezed_part(name: str) -> str:
    """The letters and digits of its last part. Campbell's software ends some names in _RTM."""
    return re.sub(r"_rtm$|[\W_]", "", _last_part(name))


def _time_word(name: str) -> str | None:
    match = _TIME.fullmatch(squeezed_part(name[-LONGEST_NAME:]))
    return match[1] if match else None


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", plain(name))


def _last_part(name: str) -> str:
    return plain(name).rpartition(".")[2]
