"""What a replay found, in a few lines."""

import heapq
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from stream_tme._patterns import matches
from stream_tme.messages import Event, Reject
from stream_tme.rows.roles.account import entry, listed
from stream_tme.settings import Settings
from stream_tme_connectors.files.encoded import Encoded, Tally
from stream_tme_connectors.files.state import StateFile
from stream_tme_connectors.files.summary.plausibility import (
    Negatives,
    Outcome,
    implausible,
    why_unscored,
)
from stream_tme_connectors.files.summary.portfolios import Portfolios

_INCIDENTS_SHOWN = 3


class Summary:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._keys: set[str] = set()
        self._tally = Tally()
        self._events: Counter[str] = Counter()
        self._failure: Event | None = None
        self._unused_answer: Event | None = None
        self._strongest: list[Event] = []
        self._open: list[Event] = []
        self._adoption: Event | None = None
        self._silent: dict[str, Event] = {}
        self._resumption: Event | None = None
        self._last_shapes = b""
        self.portfolios = Portfolios()
        self._negatives = Negatives()
        self._causes: Counter[str] = Counter()
        self._examples: dict[str, Reject] = {}
        self.excluded_rows: int | None = None
        """None unless there are periods to exclude."""
        self._saved_keys: list[str] = []
        self._reset: dict[str, str] = {}

    def started_from(self, state: StateFile) -> None:
        self._saved_keys, self._reset = list(state.streams), state.reset

    def ended_with(self, open_incidents: Mapping[str, list[Event]]) -> None:
        self._open = [event for events in open_incidents.values() for event in events]

    def add(self, encoded: Encoded) -> Encoded:
        self._tally = self._tally.plus(encoded.tally)
        self._keys |= encoded.keys
        self._last_shapes = encoded.shapes or self._last_shapes
        output = encoded.rest
        self._events.update(event.type for event in output.events)
        failures = (event for event in output.events if event.type == "fit_failed")
        self._failure = self._failure or next(failures, None)
        closed = [event for event in output.events if event.type == "incident_closed"]
        self._strongest = heapq.nlargest(_INCIDENTS_SHOWN, self._strongest + closed, key=_gravity)
        adoptions = (event for event in output.events if event.type == "new_regime")
        self._adoption = self._adoption or next(adoptions, None)
        unused = (event for event in output.events if event.type == "feedback_rejected")
        self._unused_answer = self._unused_answer or next(unused, None)
        for event in output.events:
            self._see_silence(event)
        self.portfolios.add(output)
        for reject in output.rejects:
            self._negatives.add(reject)
            self._causes[reject.cause] += 1
            self._examples.setdefault(reject.cause, reject)
        return encoded

    def _see_silence(self, event: Event) -> None:
        if event.type == "stream_silent":
            self._silent[event.key] = event
        elif event.type == "stream_resumed":
            self._silent.pop(event.key, None)
            self._resumption = self._resumption or event

    def outcome(self, used: int, size: int) -> Outcome:
        usual = next((self._examples[cause] for cause, _ in self._causes.most_common(1)), None)
        rejected, streams = self._causes.total(), len(self._keys)
        return Outcome(size, used, rejected, usual, streams, self._tally.rows, self._tally.scored)

    def lines(self, outcome: Outcome, concerns: list[str], folder: Path) -> list[str]:
        """Whatever puts the result in doubt comes first."""
        doubts = implausible(outcome, self._settings, self._negatives)
        warnings = [*doubts, *concerns, *self._about_keys()]
        if outcome.scored:
            warnings += self.portfolios.doubts(self._settings)
        elif self._tally.off and self._tally.off + self._tally.empty == outcome.rows:
            warnings.append(
                "no row was scored, for every row was off; check --running and --settle"
            )
        else:
            failure = self._failure.detail if self._failure else None
            warnings.append(why_unscored(outcome, self._settings, failure))
        rows = f"{outcome.rows:,} in {_count(outcome.streams, 'stream')}, {outcome.scored:,} scored"
        others = {"off": self._tally.off, "with no readings": self._tally.empty}
        for what, count in (others | {"excluded": self.excluded_rows}).items():
            rows += f", {count:,} {what}" if count else ""
        return [
            *(entry("Warning", warning) for warning in warnings),
            entry("Records", f"{outcome.used:,} used, {self._causes.total():,} rejected"),
            *self._about_rejects(),
            entry("Rows", rows),
            *self._about_silences(),
            *self._about_findings(),
            *self._about_feedback(),
            *self._about_shapes(),
            *self.portfolios.lines(),
            entry("Results", f"{folder}; for a page: stream-tme report {shlex.quote(str(folder))}"),
        ]

    def about_saved(self, path: Path, streams: int) -> str:
        waiting = ", with the intervals that are still open" if self._settings.interval else ""
        return entry("State", f"{path}: {_count(streams, 'stream')}{waiting}")

    def _about_keys(self) -> Iterator[str]:
        keys = sorted(self._keys)
        for pattern in self._settings.unmatched_patterns(keys):
            yield f'[streams."{listed([pattern])}"] matches no stream; there are: {listed(keys)}'
        if self._reset:
            why = next(iter(self._reset.values()))
            yield f"{listed(list(self._reset))} lost the saved state: {why}"
        periods = (x for each in self._settings.variants() for x in each.exclude)
        named = {period.key for period in periods if period.key}
        if unknown := sorted(x for x in named if not any(matches(key, x) for key in keys)):
            yield f"--exclude names {listed(unknown)}, but the streams are {listed(keys)}"
        elif self.excluded_rows == 0:
            yield "no row lies in a period of --exclude; check its dates, --time and --timezone"
        has_newcomers = any(each.like for each in self._settings.variants())
        if (
            keys
            and self._saved_keys
            and self._keys.isdisjoint(self._saved_keys)
            and not has_newcomers
        ):
            yield f"--state has none of these streams, only {listed(self._saved_keys)}; check --key"

    def _about_rejects(self) -> list[str]:
        lines = []
        for cause, count in self._causes.most_common():
            first = self._examples[cause]
            place = first.source.rpartition(", ")[2]
            lines.append(entry("Rejected", f"{count:,} {cause}, such as {place}: {first.reason}"))
        return lines

    def _about_silences(self) -> list[str]:
        lines = []
        if event := next(iter(self._silent.values()), None):
            first = "" if len(self._silent) == 1 else "the first "
            told = f"{first}reported at {_when(event)}"
            lines.append(entry("Silent", f"{listed(list(self._silent))}, to the end; {told}"))
        if event := self._resumption:
            silences = _count(self._events["stream_resumed"], "silence")
            example = f"one{self._of_stream(event)} at {_when(event)}"
            lines.append(entry("Silent", f"{silences} ended, such as {example}"))
        return lines

    def _about_findings(self) -> list[str]:
        if not (self._tally.scored or self._tally.outliers):
            return []
        # A hard limit makes outliers of rows that are still warming.
        is_limited = any(each.variables for each in self._settings.variants())
        share = self._tally.outliers / (self._tally.rows if is_limited else self._tally.scored)
        incidents = _count(self._events["incident_opened"], "incident")
        lines = [entry("Outliers", f"{self._tally.outliers:,} ({share:.2%}), with {incidents}")]
        for event in heapq.nlargest(_INCIDENTS_SHOWN, self._open + self._strongest, key=_gravity):
            names = listed([contributor.name for contributor in event.contributors[:3]])
            severity = f" ({event.severity})" if event.severity else ""
            rows = f"rows {event.start}{' on' if event.end is None else f'-{event.end}'}"
            lines.append(entry("Incident", f"{rows}{self._of_stream(event)}: {names}{severity}"))
        if self._open:
            critical = sum(event.severity == "critical" for event in self._open)
            still_open = _count(len(self._open), "incident")
            lines.append(entry("Open", f"{still_open} at the end, {critical:,} critical"))
        if first := self._adoption:
            changes = _count(self._events["new_regime"], "change")
            what = (x if x.isprintable() else repr(x)[1:-1] for x in first.detail or "")
            example = f"incident {first.start}{self._of_stream(first)}: {''.join(what)}"
            lines.append(entry("Adopted", f"{changes} as normal, such as {example.rstrip(': ')}"))
        return lines

    def _of_stream(self, event: Event) -> str:
        is_alone = self._keys == {event.key}
        return "" if is_alone else f" of {listed([event.key])}"

    def _about_feedback(self) -> list[str]:
        text = f"{_count(self._events['incident_answered'], 'answer')} taken"
        if event := self._unused_answer:
            text += (
                f", {self._events['feedback_rejected']:,} rejected, such as incident"
                f" {event.start} of {listed([event.key])}: {event.detail}"
            )
        return [entry("Feedback", text)] if event or self._events["incident_answered"] else []

    def _about_shapes(self) -> list[str]:
        lines = []
        if self._failure:
            failed = _count(self._events["fit_failed"], "fit")
            lines.append(entry("Warning", f"{failed} failed: {self._failure.detail}"))
        if fits := self._tally.fits:
            unconverged = fits - self._tally.converged
            converged = f"{unconverged:,} not" if unconverged else "all"
            shape = msgspec.json.decode(self._last_shapes.splitlines()[-1])
            width = len(shape["names"])
            edges = _count(len(shape["sparse"]["value"]) - width, "edge")
            last = f"the last has {_count(width, 'variable')} and {edges}"
            lines.append(entry("Shapes", f"{fits:,}, {converged} converged; {last}"))
        return lines


def _gravity(incident: Event) -> tuple[bool, bool, float]:
    """An open one comes first, for it is the one that can still be acted on."""
    return incident.end is None, incident.severity == "critical", incident.peak or 0


def _when(event: Event) -> str:
    return event.time or f"row {event.seq}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
