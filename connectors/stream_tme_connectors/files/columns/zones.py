"""The zone that a table states for its times."""

import re
from collections.abc import Sequence
from functools import cache
from zoneinfo import available_timezones

from stream_tme.rows.block import quoted
from stream_tme.rows.times import ZONE_HOURS
from stream_tme_connectors.errors import UserError

_SHIFT = r"([-+−])\s?(\d\d?)(?::?(\d\d)|(\.\d+))?(?!\d)"
_OFFSET = re.compile(rf"(?<![a-z/])(?:UTC|GMT)\s?{_SHIFT}", re.I)
_BARE_OFFSET = re.compile(rf"^\W*?{_SHIFT}\W*$|[(\[]{_SHIFT}[)\]]")
# R turns "GMT-07:00" in a name into "GMT.07.00".
_UNSIGNED_OFFSET = re.compile(
    r"(?<![a-z])(?:UTC|GMT)[ ._](?!00.00)[01]\d[:._][034][05](?![:\d])", re.I
)
# Windows's Performance Monitor gives the minutes by which UTC is ahead.
_BIAS = re.compile(r"^\(PDH-[CT]SV .*\((-?\d{1,3})\)$")
_PLACE = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+")
_ABBREVIATION = re.compile(r"(?<![A-Za-z])[A-Z]{3,4}(?:/[A-Z]{3,4})?(?![A-Za-z])")
_ABOUT_THE_ZONE = re.compile(
    r"(?:time[ _-]?zone|\btz\b|zeitzone|(?:utc|gmt)[ _]offset|time(?:stamp)?s\b.{0,20}?\bin\b)",
    re.I,
)
_WITH_SUMMER_TIME = {"CET/CEST": "CET", "MEZ/MESZ": "CET", "EET/EEST": "EET", "WET/WEST": "WET"}
_WITH_SUMMER_TIME |= {"GMT/BST": "Europe/London", "EST/EDT": "EST5EDT", "CST/CDT": "CST6CDT"}
_WITH_SUMMER_TIME |= {"MST/MDT": "MST7MDT", "PST/PDT": "PST8PDT"}
_OF_SEVERAL_ZONES = ("CST", "IST", "BST", "AST")


def stated_zone(headings: Sequence[str], preamble: Sequence[Sequence[str]]) -> str | None:
    """From the cells above the times, or from a line above the table that speaks of the zone.

    >>> stated_zone(["Date Time, GMT-07:00"], []), stated_zone([], [["Time zone", "Asia/Tokyo"]])
    ('-07:00', 'Asia/Tokyo')
    """
    statements = list(headings)
    for index, cells in enumerate(preamble):
        below = preamble[index + 1] if index + 1 < len(preamble) else ()
        for column, cell in enumerate(cells):
            if about := _ABOUT_THE_ZONE.search(cell[:200]):
                statements += [cell[about.end() :], *cells[column + 1 :][:1], *below[column:][:1]]
    return next(filter(None, (_zone_in(text[:200]) for text in statements)), None)


def _zone_in(text: str) -> str | None:
    if bias := _BIAS.match(text):
        return _fixed(-int(bias[1]) / 60)
    if (place := _PLACE.search(text)) and place[0] in _places():
        return place[0]
    if offset := _OFFSET.search(text) or _BARE_OFFSET.search(text):
        groups = offset.groups()
        sign, hours, minutes, fraction = groups[:4] if groups[0] else groups[4:]
        return _fixed(
            (int(hours) + int(minutes or 0) / 60 + float(fraction or 0))
            * (1 if sign == "+" else -1)
        )
    if unsigned := _UNSIGNED_OFFSET.search(text):
        raise UserError(
            f"its times are in {quoted(unsigned[0])}, which may be east or west of UTC:"
            " say which with --timezone, such as America/Phoenix"
        )
    for word in _ABBREVIATION.findall(text):
        if word in _OF_SEVERAL_ZONES:
            raise UserError(
                f"its times are in {quoted(word)}, which names several zones:"
                " say which with --timezone, such as America/Chicago"
            )
        if word in _WITH_SUMMER_TIME or word.lower() in ZONE_HOURS:
            return _WITH_SUMMER_TIME.get(word) or _fixed(ZONE_HOURS[word.lower()])
    return "UTC" if re.search(r"\b(UTC|GMT)\b", text) else None


def _fixed(hours: float) -> str | None:
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}" if abs(hours) <= 14 else None


_places = cache(available_timezones)
