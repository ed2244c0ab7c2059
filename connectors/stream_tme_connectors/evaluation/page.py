"""An evaluation as one HTML file. It is built as a tree, so the user's text stays text."""

import base64
import hashlib
from collections.abc import Iterator
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

import numpy as np

from stream_tme._arrays import Ints
from stream_tme_connectors.evaluation.recording import time_of
from stream_tme_connectors.evaluation.results import Alarm, Finding, Moment
from stream_tme_connectors.evaluation.tables import (
    Table,
    Tables,
    false_rate,
    number,
    rate_of,
    warning,
)

_PROSE = {"Note", "Blamed", "Why", "What happens to one variable"}
_LONGEST_NAME = 40
_MOST_TIMELINES = 50


def render(tables: Tables, title: str, account: list[str]) -> bytes:
    sheets = files("stream_tme_connectors.web") / "assets", files(__package__)
    style = "\n".join((each / "page.css").read_text(encoding="utf-8") for each in sheets)
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'"
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", content=policy, http_equiv="Content-Security-Policy"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", f"Evaluation of {title}"),
        _tag("link", rel="icon", href="data:,"),
        _tag("style", style),
    )
    header = _tag("header", _tag("strong", "stream-tme"), _tag("h1", f"Evaluation of {title}"))
    main = _tag("main", _tag("div", *_cards(tables), id="status"), *_sections(tables, account))
    page = _tag("html", head, _tag("body", header, main), lang="en")
    return f"<!doctype html>\n{tostring(page, 'unicode', method='html')}".encode(errors="replace")


def _cards(tables: Tables) -> Iterator[Element]:
    now = tables.evaluation.current
    faults = "injected faults" if tables.evaluation.is_injected else "faults"
    timing = f", typically {warning(now)}" if warning(now) else ""
    period = "a month" if tables.is_dated else "in 10,000 rows"
    for figure, remark in (
        (f"{now.found:,} of {now.faults:,} {faults} found", f"At a rate of {rate_of(now)}{timing}"),
        (f"{number(false_rate(now))} false incidents {period}", f"{now.false_incidents:,} in all"),
        (f"{now.time_under_alarm:.1%} of the time under alarm", "Of the rows that were judged"),
    ):
        text = _tag("span", _tag("strong", figure), _tag("span", remark, class_="quiet"))
        yield _tag("div", text, class_="card")


def _sections(tables: Tables, account: list[str]) -> Iterator[Element]:
    evaluation = tables.evaluation
    current = evaluation.sensitivities.index(evaluation.current)
    advice = _tag("p", tables.advice(), class_="advice")
    yield _section("Sensitivities", advice, *_table(tables.sensitivities(), current))
    yield _section("When it would have raised an incident", *_timelines(tables))
    yield from (_section(each.title, *_table(each)) for each in tables.details() if each.rows)
    if lists := [x for x in map(tables.false_incidents, evaluation.sensitivities) if x.rows]:
        hint = _tag(
            "p", "Look through them: one may be a fault that nobody logged.", class_="quiet"
        )
        folds = (_tag("details", _tag("summary", x.title), *_table(x)) for x in lists)
        yield _section("False incidents", hint, *folds)
    zone = f"Times on this page are in {tables.zone}." if tables.is_dated else ""
    yield _section("How it was read", _tag("pre", "\n".join([*account, zone])))


def _section(title: str, *content: Element) -> Element:
    return _tag("section", _tag("div", _tag("h2", title), class_="heading"), *content)


def _table(table: Table, current: int | None = None) -> Iterator[Element]:
    def cell(heading: str, text: str) -> Element:
        if heading in _PROSE or len(text) > _LONGEST_NAME:
            return _tag("td", text, class_="prose")
        return _tag("td", text, class_="missed" * (text == "missed"))

    header = _tag("tr", *(_tag("th", each, scope="col") for each in table.header))
    rows = (
        _tag("tr", *map(cell, table.header, row), aria_current="true" * (place == current))
        for place, row in enumerate(table.rows)
    )
    yield _tag("div", _tag("table", header, *rows), class_="sideways", tabindex="0")
    if table.caption:
        yield _tag("p", table.caption, class_="quiet")


def _timelines(tables: Tables) -> Iterator[Element]:
    evaluation = tables.evaluation
    kinds = {"fault": "A fault", "true": "An explained incident", "false": "A false incident"}
    swatches = [
        _tag("span", _tag("svg", _bar(0, 1, kind), class_="swatch"), _tag("span", meaning))
        for kind, meaning in kinds.items()
        if kind != "fault" or not evaluation.is_injected
    ]
    yield _tag("div", *swatches, class_="legend")
    clocks: dict[str, list[Ints]] = {}
    for each in evaluation.recordings:
        clocks.setdefault(each.name, []).append(each.clock)
    busy = {x.key for x in evaluation.current.findings}
    busy |= {x.key for x in evaluation.current.incidents}
    for key in sorted(clocks, key=lambda key: key not in busy)[:_MOST_TIMELINES]:
        lanes = _lanes(tables, key, np.sort(np.concatenate(clocks[key])))
        yield _tag("div", *lanes, class_="lanes")
    if (more := len(clocks) - _MOST_TIMELINES) > 0:
        yield _tag("p", f"{more:,} more streams are not drawn.", class_="quiet")


def _lanes(tables: Tables, key: str, clock: Ints) -> Iterator[Element]:
    """Each row is as wide as the next, so a gap in the history takes no room."""
    evaluation = tables.evaluation
    moment = next(each for each in evaluation.recordings if each.name == key).moment
    first, last = moment(clock[0]), moment(clock[-1])

    def bar(start: Moment, end: Moment, kind: str, remark: str) -> Element:
        left, right = np.sort(clock.searchsorted([time_of(start), time_of(end)])) / len(clock)
        return _bar(left, right, kind, _tag("title", f"{tables.when(start)}: {remark}"))

    def fault(each: Finding) -> Element:
        return bar(each.start, each.end or each.start, "fault", each.note or "a fault")

    def alarm(each: Alarm) -> Element:
        kind = "false" if each.is_false else "true"
        return bar(each.opened, each.closed or last, kind, ", ".join(each.blamed))

    if tables.has_streams:
        yield _tag("h3", key)
    if not evaluation.is_injected:
        faults = [fault(x) for x in evaluation.current.findings if x.key in (key, None)]
        yield _tag("span", "Faults", class_="quiet")
        yield _tag("svg", *faults, role="img", aria_label=f"{len(faults)} faults")
    for each in evaluation.sensitivities:
        alarms = [alarm(x) for x in each.incidents if x.key == key]
        yield _tag("span", rate_of(each), class_="quiet" + " set" * (each is evaluation.current))
        yield _tag("svg", *alarms, role="img", aria_label=f"{len(alarms)} incidents")
    yield _tag("div", *(_tag("span", tables.when(x)) for x in (first, last)), class_="axis quiet")


def _bar(left: float, right: float, kind: str, *content: Element) -> Element:
    place = {"x": f"{left:.3%}", "width": f"{max(right - left, 1e-4):.3%}", "height": "100%"}
    return _tag("rect", *content, class_=kind, **place)


def _tag(tag: str, /, *content: Element | str, **attributes: str) -> Element:
    """The content is one text, or elements. Empty attributes are left out."""
    named = {name.rstrip("_").replace("_", "-"): x for name, x in attributes.items() if x}
    element = Element(tag, named)
    element.text = "".join(each for each in content if isinstance(each, str))
    element.extend([each for each in content if not isinstance(each, str)])
    return element
