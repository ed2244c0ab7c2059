"""A folder of results as one HTML file."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from stream_tme.messages import Event, Output, Reject, Risk, Shape, Verdict
from stream_tme.shapes import read_shape
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.results import file_of, read_batches, why_unfinished
from stream_tme_connectors.telemetry.history import History, rising_runs
from stream_tme_connectors.telemetry.stream import StreamHistory
from stream_tme_connectors.web import page, views
from stream_tme_connectors.web.risk import RiskRecord

OfStream = TypeVar("OfStream", Verdict, Shape, Event, Risk)

_CHART_POINTS = 8192
# A browser still opens the page when its shapes have this many numbers.
_MOST_ENTRIES = 2_000_000
_MOST_RISK_POINTS = 100_000


def write_report(
    folders: Sequence[Path], path: Path, *, title: str, keys: Sequence[str] = ()
) -> History:
    """With `keys`, only those streams are in it. Returns what the folders held."""
    history = History(points=_CHART_POINTS, span=None)
    records: defaultdict[str, dict[str, RiskRecord]] = defaultdict(dict)
    for folder in folders:
        for output in _outputs(folder, set(keys)):
            for risk in output.risks:
                if record := records[risk.key].get(risk.portfolio):
                    record.add(risk)
                else:
                    records[risk.key][risk.portfolio] = RiskRecord(risk)
            history.observe(output, now=0)
    if absent := [key for key in keys if key not in history.streams]:
        raise UserError(f"the results have no stream named {absent[0]!r} (--key)")
    streams = list(_within_size(views.most_urgent(history.streams.values())))
    points = _MOST_RISK_POINTS // max(sum(len(records[each.key]) for each in streams), 1) + 1
    details = [
        {
            "stream": views.detail(each, [x.view(points) for x in records[each.key].values()]),
            "shape": _checked(each),
        }
        for each in streams
    ]
    unfinished = next(filter(None, map(why_unfinished, folders)), None)
    report = {
        "title": title,
        "overview": views.overview(history, streams) | {"unfinished": unfinished},
        "details": details,
    }
    try:
        path.write_bytes(page.render(report))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; give another --out") from error
    return history


def _within_size(streams: Iterable[StreamHistory]) -> Iterator[StreamHistory]:
    entries = 0
    for stream in streams:
        yield stream
        entries += len(stream.shape.sparse.value) if stream.shape else 0
        if entries > _MOST_ENTRIES:
            return


def _checked(stream: StreamHistory) -> Shape | None:
    try:
        return stream.shape and read_shape(stream.shape).message
    except ValueError as error:
        raise UserError(f"the last shape of {stream.key!r} is {error}") from error


def _outputs(folder: Path, keys: set[str]) -> Iterator[Output]:
    if not file_of(folder, "verdicts").is_file():
        raise UserError(
            f"{folder} has no verdicts.jsonl; give the --out folder of `stream-tme replay`"
        )

    def read(name: str, kind: type[OfStream]) -> Iterator[list[OfStream]]:
        for batch in read_batches(file_of(folder, name), kind):
            yield [each for each in batch if each.key in keys] if keys else batch

    lives = _Lives()
    for verdicts in read("verdicts", Verdict):
        lives.name_verdicts(verdicts)
        yield Output(verdicts=verdicts)
    for shapes in read("shapes", Shape):
        yield Output(shapes=[lives.named(shape) for shape in shapes])
    for events in read("events", Event):
        yield Output(events=[lives.named(event) for event in events])
    if file_of(folder, "risk").exists():
        for risks in read("risk", Risk):
            yield Output(risks=[lives.named(risk) for risk in risks])
    for rejects in read_batches(file_of(folder, "rejects"), Reject):
        yield Output(rejects=[each for each in rejects if not keys or each.key in keys])


class _Lives:
    """A stream that expires and comes back counts its rows afresh, so it is shown as another."""

    def __init__(self) -> None:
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
        self._life[place] = life + (isinstance(message, Event) and message.type == "stream_expired")
        if life := min(life, max(len(last_rows) - 1, 0)):
            message.key += f" ({life + 1})"
        return message
