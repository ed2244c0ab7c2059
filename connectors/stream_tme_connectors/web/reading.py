"""A folder of results as output again, one kind of message after another."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from stream_tme.messages import Event, Output, Reject, Risk, Shape, Trace, Verdict
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.results import OPTIONAL_KINDS, file_of, read_batches
from stream_tme_connectors.telemetry.history import rising_runs
from stream_tme_connectors.telemetry.traces import is_sound

Kind = TypeVar("Kind", Verdict, Shape, Event, Risk, Trace, Reject)
OfStream = TypeVar("OfStream", Shape, Event, Risk, Trace)


def read_outputs(folder: Path, keys: set[str], first_names: dict[str, str]) -> Iterator[Output]:
    """Of the streams with these `keys`, or else of all.

    A stream that expires and comes back counts its rows afresh, so it gets another name.
    `first_names` is filled with the key of each such name.
    """
    if not file_of(folder, "verdicts").is_file():
        raise UserError(
            f"{folder} has no verdicts.jsonl; give the --out folder of `stream-tme replay`"
        )
    lives = _Lives(first_names)
    for verdicts in _read(folder, "verdicts", Verdict, keys):
        lives.name_verdicts(verdicts)
        yield Output(verdicts=verdicts)
    for shapes in _read(folder, "shapes", Shape, keys):
        yield Output(shapes=[lives.named(shape) for shape in shapes])
    for events in _read(folder, "events", Event, keys):
        yield Output(events=[lives.named(event) for event in events])
    for risks in _read(folder, "risk", Risk, keys):
        yield Output(risks=[lives.named(risk) for risk in risks])
    for traces in _read(folder, "traces", Trace, keys):
        if not all(map(is_sound, traces)):
            raise UserError(f"a trace in {folder} is damaged: its lists do not match its rows")
        yield Output(traces=[lives.named(piece) for piece in traces])
    for rejects in _read(folder, "rejects", Reject, keys):
        yield Output(rejects=rejects)


def _read(folder: Path, name: str, kind: type[Kind], keys: set[str]) -> Iterator[list[Kind]]:
    if name not in OPTIONAL_KINDS or file_of(folder, name).exists():
        for batch in read_batches(file_of(folder, name), kind):
            yield [each for each in batch if each.key in keys] if keys else batch


class _Lives:
    """Tells which life of its stream a message is of, from the order of its kind."""

    def __init__(self, first_names: dict[str, str]) -> None:
        self._first_names = first_names
        self._openings: dict[tuple[str, int | None], list[int]] = defaultdict(list)
        self._last_rows: dict[str, list[int]] = defaultdict(list)
        self._life: Counter[tuple[type, str, str | None]] = Counter()
        self._seq: dict[tuple[type, str, str | None], int] = {}

    def name_verdicts(self, verdicts: list[Verdict]) -> None:
        for run in rising_runs(verdicts):
            last_rows = self._last_rows[run[0].key]
            if not last_rows or run[0].seq <= last_rows[-1]:
                last_rows.append(0)
            last_rows[-1] = run[-1].seq
            if len(last_rows) > 1:
                self._first_names[f"{run[0].key} ({len(last_rows)})"] = run[0].key
                for verdict in run:
                    verdict.key += f" ({len(last_rows)})"

    def named(self, message: OfStream) -> OfStream:
        key = message.key
        place = type(message), key, message.portfolio if isinstance(message, Risk) else None
        last_rows = self._last_rows[key]
        life = self._life[place]
        if isinstance(message, Shape | Risk):
            life += message.seq <= self._seq.get(place, -1)
            while life < len(last_rows) and message.seq > last_rows[life]:
                life += 1
            self._seq[place] = message.seq
        if isinstance(message, Trace):
            life += message.seq < self._seq.get(place, -1)
            opened_in = self._openings.get((key, message.incident), [])
            life = next((each for each in opened_in if each >= life), life)
            self._seq[place] = message.seq
        self._life[place] = life + (isinstance(message, Event) and message.type == "stream_expired")
        if isinstance(message, Event) and message.type == "incident_opened":
            self._openings[key, message.start].append(life)
        if life := min(life, max(len(last_rows) - 1, 0)):
            message.key += f" ({life + 1})"
        return message
