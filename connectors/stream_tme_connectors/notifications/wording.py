"""What a message says, as plain text."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlencode

from stream_tme.messages import Contributor
from stream_tme_connectors.notifications.notice import Notice, digest

Tone = Literal["info", "success", "warning", "failure"]

_LONGEST_NAME = 60
_LONGEST_TEXT = 240
_SUMMARY_LINES = 25
_MENTION = re.compile(r"(?<!\w)@(?=[\w&!])")
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)[.\d]*Z")
_HEADLINES = {
    "opened": "{Severity} incident in {stream}{variables}",
    "escalated": "Now critical in {stream}{variables}",
    "closed": "Incident closed in {stream}{variables}",
    "silent": "{stream} has gone silent",
    "resumed": "{stream} is sending again",
}


@dataclass(frozen=True)
class Message:
    id: str
    subject: str
    tone: Tone
    title: str
    lines: Sequence[str]
    """The most needed first, for a receiver with little room drops the last."""
    link: str | None = None
    notices: Sequence[Notice] = ()


def message_of(notices: Sequence[Notice], page: str) -> Message:
    """Several make a summary."""
    if len(notices) > 1:
        return _summary(notices, page)
    (notice,) = notices
    place = {"stream": notice.stream}
    if notice.is_incident:
        place["incident"] = str(notice.event.start)
    link = f"{page}#{urlencode(place)}"
    details = _of_incident if notice.is_incident else _of_silence
    title, lines = _headline(notice), list(details(notice))
    return Message(notice.id, notice.subject, _tone(notices), title, lines, link, notices)


def trial_message() -> Message:
    lines = ["Incidents will reach you here. This message needs no action."]
    return Message("test", "test", "info", "A test of stream-tme's notifications", lines)


def _tone(notices: Sequence[Notice]) -> Tone:
    if all(each.is_over for each in notices):
        return "success"
    return "failure" if any(each.is_urgent for each in notices) else "warning"


def _headline(notice: Notice) -> str:
    names = ", ".join(_plain(each.name) for each in notice.event.contributors[:2])
    return _HEADLINES[notice.kind].format(
        Severity=notice.severity.capitalize(),
        stream=_plain(notice.stream),
        variables=names and f": {names}",
    )


def _of_silence(notice: Notice) -> Iterator[str]:
    event = notice.event
    when = f" at {_time(event.time)}" if event.time else ""
    detail = f": {_time(_plain(event.detail, _LONGEST_TEXT))}" if event.detail else ""
    yield f"Noticed in {_plain(notice.origin)}{when}{detail}."


def _of_incident(notice: Notice) -> Iterator[str]:
    event = notice.event
    peak = f", peak score {event.peak:.1f}" if event.peak else ""
    yield f"Since {_since(notice)}. Severity: {notice.severity}{peak}."
    when = f" at {_time(event.time)}" if event.time else ""
    if event.start is not None and event.end is not None:
        yield f"Closed{when}, after {event.end - event.start + 1} rows."
    if event.detail:
        yield f"Detail: {_plain(event.detail, _LONGEST_TEXT)}."
    for each in event.contributors:
        yield f"• {_reading(each)}"
    for earlier in event.similar:
        when = _time(earlier.time) if earlier.time else f"row {earlier.start}"
        answer = f", answered {earlier.answer}" if earlier.answer else ""
        note = f": {_plain(earlier.note, _LONGEST_TEXT)}" if earlier.note else "."
        yield f"Like incident {earlier.start} of {when}{answer}{note}"
    yield f"Incident {event.start} of {_plain(event.key)}, in {_plain(notice.origin)}."


def _summary(notices: Sequence[Notice], page: str) -> Message:
    """A line for each incident or silence, as it stands now. Those that go on come first."""
    latest = list({each.subject: each for each in notices}.values())
    latest.sort(key=lambda each: (each.is_over, not each.is_urgent, -(each.event.peak or 0)))
    counts = Counter(map(_standing, latest))
    streams = {each.stream for each in latest}
    where = _plain(min(streams)) if len(streams) == 1 else f"{len(streams)} streams"
    title = f"{len(notices)} events in {where}: "
    title += ", ".join(f"{count} {standing}" for standing, count in counts.items())
    lines = list(map(_summary_line, latest[:_SUMMARY_LINES]))
    if rest := latest[_SUMMARY_LINES:]:
        lines.append(f"And {len(rest)} more, which `stream-tme incidents` and the page list.")
    name = digest(*sorted(each.id for each in notices))
    return Message(name, name, _tone(latest), title, lines, page, notices)


def _standing(notice: Notice) -> str:
    return notice.severity if notice.is_incident and not notice.is_over else notice.kind


def _summary_line(notice: Notice) -> str:
    event = notice.event
    if not notice.is_incident:
        return f"• {_headline(notice)}"
    reading = "".join(f": {_reading(each)}" for each in event.contributors[:1])
    return f"• {_plain(notice.stream)}, {_standing(notice)}, since {_since(notice)}{reading}"


def _reading(variable: Contributor) -> str:
    """With four digits, or as many as show two of the difference."""
    value, expected = variable.value, variable.expected
    size, gap, digits = max(abs(value), abs(expected)), abs(value - expected), 4
    if 0 < gap < math.inf:
        whole = math.floor(math.log10(size)) + 1
        digits = min(max(4, whole * (whole < 10), whole + 1 - math.floor(math.log10(gap))), 15)
    return f"{_plain(variable.name)} read {value:.{digits}g}, expected {expected:.{digits}g}"


def _since(notice: Notice) -> str:
    return _time(notice.since) if notice.since else f"row {notice.event.start}"


def _time(text: str) -> str:
    return _ISO_TIME.sub(r"\1 \2 UTC", text)


def _plain(text: str, longest: int = _LONGEST_NAME) -> str:
    """A user's text can neither start a line or a mail's header, nor ping a whole chat room."""
    shown = "".join(each if each.isprintable() else " " for each in text[: longest + 1])
    return _MENTION.sub("@\u200b", shown if len(shown) <= longest else f"{shown[: longest - 1]}…")
