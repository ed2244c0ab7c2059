"""The opening account of a file: what was taken as time, key and variables, and what was not."""

from collections.abc import Iterable, Sequence

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.rows.block import NO_TIME, quoted

_MOST_LISTED = 12


def entry(topic: str, text: str) -> str:
    return f"{topic + ':':<11}{text}"


def listed(names: Sequence[str]) -> str:
    """Names as they can be printed: a terminal's control characters are escaped."""
    shown = [x if x.isprintable() and 0 < len(x) <= 60 else quoted(x) for x in names[:_MOST_LISTED]]
    more = len(names) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def time_entry(fields: Sequence[str], times: Ints, remarks: Iterable[str] = ()) -> str:
    known = times[times != NO_TIME]
    if not fields or not len(known):
        return entry("Time", listed(fields) or "none")
    first = np.datetime_as_string(np.datetime64(int(known[0]), "ns"), "s", "UTC")
    return entry("Time", ", ".join([listed(fields), *remarks]) + f" (the top row: {first})")


def left_out_entries(reasons: Iterable[tuple[str, str]]) -> list[str]:
    """`reasons` pairs a field with why it is no variable."""
    groups: dict[str, list[str]] = {}
    for name, why in reasons:
        groups.setdefault(why, []).append(name)
    return [entry("Left out", f"{listed(names)} ({why})") for why, names in groups.items()]
