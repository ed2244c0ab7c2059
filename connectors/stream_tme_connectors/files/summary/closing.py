"""What a replay found, in a few lines."""

import heapq
import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from stream_tme.messages import Event, Output, Reject, Shape
from stream_tme.settings import Settings
from stream_tme_connectors.files.state import StateFile
from stream_tme_connectors.files.summary.opening import entry, listed
from stream_tme_connectors.files.summary.plausibility import Outcome, implausible, why_unscored
from stream_tme_connectors.files.summary.portfolios import Portfolios

_INCIDENTS_SHOWN = 3


class Summary:
    def __init__(self, settings: Settings) -> None:
        self.rows = 0
        self._settings = settings
        self._keys: set[str] = set()
        self._scored = self._outliers = self._fits = self._unconverged = 0
        self._events: Counter[str] = Counter()
        self._failure: Event | None = None
        self._unused_answer: Event | None = None
        self._strongest: list[Event] = []
        self._last_shape: Shape | None = None
        self.portfolios = Portfolios()
        self._causes: Counter[str] = Counter()
        self._examples: dict[str, Reject] = {}
        self._saved_keys: list[str] = []
        self._reset: dict[str, str] = {}

    def started_from(self, state: StateFile) -> None:
        self._saved_keys, self._reset = list(state.streams), state.reset

    def add(self, output: Output) -> Output:
        verdicts = output.verdicts
        self.rows += len(verdicts)
        self._keys.update([verdict.key for verdict in verdicts])
        self._scored += [verdict.status for verdict in verdicts].count("scored")
        self._outliers += sum([verdict.outlier for verdict in verdicts])
        self._fits += len(output.shapes)
        self._unconverged += sum(not shape.converged for shape in output.shapes)
        self._last_shape = output.shapes[-1] if output.shapes else self._last_shape
        self._events.update(event.type for event in output.events)
        failures = (event for event in output.events if event.type == "fit_failed")
        self._failure = self._failure or next(failures, None)
        closed = [event for event in output.events if event.type == "incident_closed"]
        self._strongest = heapq.nlargest(
            _INCIDENTS_SHOWN, self._strongest + closed, key=lambda event: event.peak or 0
        )
        unused = (event for event in output.events if event.type == "feedback_rejected")
        self._unused_answer = self._unused_answer or next(unused, None)
        self.portfolios.add(output)
        for reject in output.rejects:
            self._causes[reject.cause] += 1
            self._examples.setdefault(reject.cause, reject)
        return output

    def outcome(self, used: int, size: int) -> Outcome:
        usual = next((self._examples[cause] for cause, _ in self._causes.most_common(1)), None)
        rejected, streams = self._causes.total(), len(self._keys)
        return Outcome(size, used, rejected, usual, streams, self.rows, self._scored)

    def lines(self, outcome: Outcome, concerns: list[str], folder: Path) -> list[str]:
        """Whatever puts the result in doubt comes first."""
        warnings = [*implausible(outcome, self._settings), *concerns, *self._about_keys()]
        if not self._scored:
            failure = self._failure.detail if self._failure else None
            warnings.append(why_unscored(outcome, self._settings, failure))
        rows = f"{self.rows:,} in {_count(len(self._keys), 'stream')}, {self._scored:,} scored"
        return [
            *(entry("Warning", warning) for warning in warnings),
            entry("Records", f"{outcome.used:,} used, {self._causes.total():,} rejected"),
            *self._about_rejects(),
            entry("Rows", rows),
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
        if keys and self._saved_keys and self._keys.isdisjoint(self._saved_keys):
            yield f"--state has none of these streams, only {listed(self._saved_keys)}; check --key"

    def _about_rejects(self) -> list[str]:
        lines = []
        for cause, count in self._causes.most_common():
            first = self._examples[cause]
            place = first.source.rpartition(", ")[2]
            lines.append(entry("Rejected", f"{count:,} {cause}, such as {place}: {first.reason}"))
        return lines

    def _about_findings(self) -> list[str]:
        if not self._scored:
            return []
        share = self._outliers / self._scored
        incidents = _count(self._events["incident_opened"], "incident")
        lines = [entry("Outliers", f"{self._outliers:,} ({share:.2%}), with {incidents}")]
        for event in self._strongest:
            stream = f" of {listed([event.key])}" if len(self._keys) > 1 else ""
            names = listed([contributor.name for contributor in event.contributors[:3]])
            lines.append(entry("Incident", f"rows {event.start}-{event.end}{stream}: {names}"))
        return lines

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
        if shape := self._last_shape:
            converged = f"{self._unconverged:,} not" if self._unconverged else "all"
            edges = _count(len(shape.sparse.value) - len(shape.names), "edge")
            last = f"the last has {_count(len(shape.names), 'variable')} and {edges}"
            lines.append(entry("Shapes", f"{self._fits:,}, {converged} converged; {last}"))
        return lines


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
