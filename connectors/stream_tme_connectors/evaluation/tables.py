"""An evaluation in words and tables, which the terminal and the page both show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from stream_tme.rows.roles.account import listed
from stream_tme_connectors.evaluation.biases import SIZES
from stream_tme_connectors.evaluation.injection import FEWEST_VALUES, KINDS, LENGTH
from stream_tme_connectors.evaluation.known import KnownFault
from stream_tme_connectors.evaluation.results import Finding, Moment, Sensitivity
from stream_tme_connectors.evaluation.study import Evaluation

_UNITS = (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 0))
"""Each with its seconds, and how many of it there must be."""
_KINDS = {
    "gross": "3 times its range is added",
    "bias 4": "4 standard deviations are added",
    "bias 2": "2 standard deviations are added",
    "drift": "it drifts by up to 4 standard deviations",
    "noise": "noise of 1 standard deviation is added",
    "decoupled": "it repeats its readings of an earlier time",
}
_MOST_LINES = 100
_MOSTLY_ALARMED = 0.25


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""


@dataclass
class Tables:
    """Times are shown in `zone`."""

    evaluation: Evaluation
    zone: str

    def text(self) -> str:
        parts = [_as_text(each) for each in (self.sensitivities(), *self.details()) if each.rows]
        return "\n\n".join([*parts, self.advice()])

    def sensitivities(self) -> Table:
        each, is_dated = self.evaluation, self.is_dated
        header = ["False-alarm rate", "Faults found", "Warning", "False incidents"]
        header += ["A month" if is_dated else "In 10,000 rows", "Under alarm"]
        header += ["Outside faults", "Found by chance"]
        rows = [
            [
                rate_of(x) + " (set)" * (x is each.current),
                f"{x.found:,} of {x.faults:,}",
                warning(x),
                f"{x.false_incidents:,}",
                number(false_rate(x)),
                f"{x.time_under_alarm:.1%}",
                f"{x.time_under_alarm_outside_faults:.1%}",
                f"{x.found_by_chance or 0:,.1f}",
            ]
            for x in each.sensitivities
        ]
        if not each.is_injected:
            caption = "Warnings are medians. By chance: if the faults had come at random times."
            return Table("Sensitivities", header, rows, caption)
        caption = "The faults were injected. Each incident of the history itself counts as false."
        return _without(Table("Sensitivities", header, rows, caption), *header[-2:])

    def details(self) -> Iterator[Table]:
        if self.evaluation.is_injected:
            yield from (self._kinds(), self._biases())
        else:
            yield from (self._faults(), self._unjudged())

    def false_incidents(self, sensitivity: Sensitivity) -> Table:
        rows = [
            [x.key, self.when(x.opened), self.when(x.closed) or "still open", ", ".join(x.blamed)]
            for x in sensitivity.incidents
            if x.is_false
        ]
        title = f"{len(rows):,} at {rate_of(sensitivity)}"
        return self._keyed(Table(title, ["Stream", "Opened", "Closed", "Blamed"], rows))

    def advice(self) -> str:
        current, better = self.evaluation.current, self.evaluation.better
        if (share := current.time_under_alarm_outside_faults) > _MOSTLY_ALARMED:
            return (
                f"An incident is open for {share:.0%} of the healthy time, so a fault found"
                " proves little. Describe the plant first, with --running, --context or --missing."
            )
        if 0 < current.found < (current.found_by_chance or 0) + 0.5:
            return (
                "About as many faults would be found by chance, so this proves little. Give a"
                " longer history or a shorter --lead, or describe the plant for fewer incidents."
            )
        if better is None:
            return (
                f"No other rate does better than {rate_of(current)} without doing worse in another"
                " way. To use one, give it to replay or serve as --false-alarm-rate."
            )
        return (
            f"Here --false-alarm-rate {rate_of(better)} does better than {rate_of(current)}:"
            f" {better.found:,} found against {current.found:,}, and"
            f" {better.false_incidents:,} false against {current.false_incidents:,}."
        )

    @property
    def is_dated(self) -> bool:
        return self.evaluation.current.false_incidents_per_month is not None

    @property
    def has_streams(self) -> bool:
        return len({each.name for each in self.evaluation.recordings}) > 1

    def when(self, moment: Moment | None) -> str:
        if not isinstance(moment, str):
            return "" if moment is None else f"row {moment}"
        local = datetime.fromisoformat(moment).astimezone(ZoneInfo(self.zone))
        return f"{local:%Y-%m-%d %H:%M:%S}".removesuffix(":00")

    def _faults(self) -> Table:
        rates, current, rows = self.evaluation.sensitivities, self.evaluation.current, []
        for place, own in enumerate(current.findings):
            finders = [each for each in rates if each.findings[place].found]
            told = own if own.found or not finders else finders[0].findings[place]
            result = f"found, {warning(own) or 'already in alarm'}" if own.found else "missed"
            cells = [told.key or "any", self.when(own.start), result, _range(finders, rates)]
            rows.append([*cells, ", ".join(told.blamed), own.note])
        header = ["Stream", "Start", f"At {rate_of(current)}", "Found at", "Blamed", "Note"]
        return self._keyed(Table("Each fault", header, rows))

    def _unjudged(self) -> Table:
        keys = {None, *(each.name for each in self.evaluation.recordings)}

        def why(fault: KnownFault) -> str:
            if fault.missed.key not in keys:
                return f"no stream is named {fault.missed.key}"
            return "warming up, off or empty" if fault.spans else "the history has no rows then"

        rows = [
            [x.missed.key or "any", self.when(x.missed.start), why(x), x.missed.note]
            for x in self.evaluation.unjudged
        ]
        header = ["Stream", "Start", "Why", "Note"]
        return self._keyed(Table("Not judged, and in no figure", header, rows))

    def _kinds(self) -> Table:
        def count(findings: list[Finding], kind: str) -> str:
            found = [each.found for each in findings if each.note == kind]
            return f"{sum(found)} of {len(found)}"

        rates = self.evaluation.sensitivities
        rows = [[x, *(count(each.findings, x) for each in rates), _KINDS[x]] for x in KINDS]
        header = ["Kind", *map(rate_of, rates), "What happens to one variable"]
        caption = f"Each lasts {LENGTH} rows, in a variable with at least {FEWEST_VALUES} values."
        return Table("Injected faults found", header, rows if rates[0].faults else [], caption)

    def _biases(self) -> Table:
        def size(bias: float | None, deviation: float) -> str:
            return "missed" if bias is None else f"{number(bias)} ({bias / deviation:.2g} sd)"

        current = self.evaluation.current
        rows = [
            [x.key, x.variable, size(x.up, x.deviation), size(x.down, x.deviation)]
            for x in current.smallest_biases or ()
        ]
        caption = (
            f"Found and named within {LENGTH} rows, at most places; up to {SIZES[-1]:g} sd was"
            " tried. Inputs, switches and counters are left out."
        )
        title = f"The smallest bias found at {rate_of(current)}"
        return self._keyed(Table(title, ["Stream", "Variable", "Up", "Down"], rows, caption))

    def _keyed(self, table: Table) -> Table:
        return table if self.has_streams else _without(table, "Stream")


def rate_of(sensitivity: Sensitivity) -> str:
    return np.format_float_positional(sensitivity.false_alarm_rate)


def false_rate(sensitivity: Sensitivity) -> float:
    monthly = sensitivity.false_incidents_per_month
    return sensitivity.false_incidents_per_10000_rows if monthly is None else monthly


def number(value: float) -> str:
    return f"{value:,.0f}" if 9.95 <= value < 1e12 else f"{value:.2g}"


def warning(of: Finding | Sensitivity) -> str:
    amount = of.warning_rows if of.warning_seconds is None else of.warning_seconds
    if not amount:
        return "" if amount is None else "on time"
    units = (("rows", 1, 0),) if of.warning_seconds is None else _UNITS
    name, size = next((name, size) for name, size, least in units if abs(amount) >= least * size)
    return f"{number(abs(amount) / size)} {name} {'early' if amount > 0 else 'late'}"


def _range(some: Sequence[Sensitivity], rates: Sequence[Sensitivity]) -> str:
    if len(some) in (0, len(rates)):
        return "every rate" if some else "no rate"
    if len(some) > 1 and some == rates[-len(some) :]:
        return f"{rate_of(some[0])} and above"
    return ", ".join(map(rate_of, some))


def _without(table: Table, *headings: str) -> Table:
    kept = [place for place, heading in enumerate(table.header) if heading not in headings]
    header, *rows = ([row[place] for place in kept] for row in [table.header, *table.rows])
    return table._replace(header=header, rows=rows)


def _as_text(table: Table) -> str:
    rows = [table.header, *table.rows[:_MOST_LINES]]
    rows = [[x if x.isprintable() else listed([x]) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if (more := len(table.rows) - _MOST_LINES) > 0:
        lines.append(f"and {more:,} more, which are on the page")
    return "\n".join(filter(None, [table.title, *lines, table.caption]))
