"""What was taken as time, key and variables, and what was not, as `replay` and `serve` tell it."""

import re
from collections.abc import Iterable, Mapping, Sequence

from stream_tme.rows.block import quoted
from stream_tme.rows.names import QUALIFIER
from stream_tme.rows.roles.judging import TEXT, UNREAD_TIME, WORDS
from stream_tme.rows.roles.roles import Plan
from stream_tme.rows.units import TWO_STATES

TIME_CURE = "name it with --time, and say how it is written with --time-format"
_OF_A_TIME = re.compile(r"time|zeit|clock|hour|heure|hora|period", re.I)
_MOST_LISTED = 12


def entry(topic: str, text: str) -> str:
    return f"{topic + ':':<11}{text}"


def listed(names: Sequence[str]) -> str:
    """Names as they can be printed: a terminal's control characters are escaped."""
    shown = [x if x.isprintable() and 0 < len(x) <= 60 else quoted(x) for x in names[:_MOST_LISTED]]
    more = len(names) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def account(
    plans: Sequence[Plan], units: Mapping[str, str], of_time: str | None = None
) -> list[str]:
    """Of several layouts together. A file says more of its time, in `of_time`."""
    layout = plans[0].layout
    timing = next((plan.timing for plan in plans if plan.timing), None)
    names = list({name: None for plan in plans for name in plan.variables.values()})
    variables = f"{len(names):,}: {listed(names)}"
    if layout.name:
        variables = f"named by {listed([layout.name])}, with values in {listed(layout.values)}"
    no_time = "the broker's" if of_time is None else "none"
    key = layout.key or layout.scope.device
    with_units = [
        f"{name} as 1 or 0" if units[name] == TWO_STATES else f"{name} in {units[name]}"
        for name in names
        if units.get(name)
    ]
    return [
        entry("Time", listed(timing.fields) + (of_time or "") if timing else no_time),
        entry(
            "Key",
            listed([key])
            if key
            else "none, so one stream"
            if of_time is not None
            else "the record's own",
        ),
        entry("Variables", variables),
        *([entry("Units", listed(with_units))] if with_units else []),
        *left_out({x: why for plan in plans for x, why in plan.left_out.items()}.items(), timing),
    ]


def left_out(reasons: Iterable[tuple[str, str]], timing: object = True) -> list[str]:
    """`reasons` pairs a field with why it is no variable."""
    groups: dict[str, list[str]] = {}
    for name, why in reasons:
        groups.setdefault(TEXT if why == WORDS else why, []).append(name.split(QUALIFIER)[0])
    lines = [entry("Left out", f"{listed(names)} ({why})") for why, names in groups.items()]
    if unread := [x for x in groups.get(UNREAD_TIME, ()) if not timing or _OF_A_TIME.search(x)]:
        why = f"{listed(unread)} looks like a time, but cannot be read; {TIME_CURE}"
        lines.append(entry("Warning", why))
    return lines
