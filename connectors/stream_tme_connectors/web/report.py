"""A folder of results as one HTML file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from stream_tme.messages import Shape
from stream_tme.shapes import read_shape
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.results import why_unfinished
from stream_tme_connectors.telemetry.history import History
from stream_tme_connectors.telemetry.stream import StreamHistory
from stream_tme_connectors.web import page, views
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.reading import read_outputs
from stream_tme_connectors.web.risk import RiskRecord

_CHART_POINTS = 8192
# A browser still opens the page when its shapes have this many numbers.
_MOST_ENTRIES = 2_000_000
_MOST_RISK_POINTS = 100_000


def write_report(
    folders: Sequence[Path],
    path: Path,
    *,
    title: str,
    keys: Sequence[str] = (),
    feedback_flags: Sequence[str] = (),
) -> History:
    """With `keys`, only those streams are in it. Returns what the folders held.

    `feedback_flags` are those with which `stream-tme feedback` reaches a service's streams.
    """
    history = History(points=_CHART_POINTS, span=None)
    records: defaultdict[str, dict[str, RiskRecord]] = defaultdict(dict)
    first_names: dict[str, str] = {}
    for folder in folders:
        for output in read_outputs(folder, set(keys), first_names):
            for risk in output.risks:
                if record := records[risk.key].get(risk.portfolio):
                    record.add(risk)
                else:
                    records[risk.key][risk.portfolio] = RiskRecord(risk)
            try:
                history.observe(output, now=0)
            except ValueError as error:
                raise UserError(f"a trace in {folder} is damaged: {error}") from error
    if absent := [key for key in keys if key not in history.streams]:
        raise UserError(f"the results have no stream named {absent[0]!r} (--key)")
    streams = list(_within_size(views.most_urgent(history.streams.values())))
    points = _MOST_RISK_POINTS // max(sum(len(records[each.key]) for each in streams), 1) + 1
    details = [
        {
            "stream": views.detail(each, [x.view(points) for x in records[each.key].values()])
            | _ways_to_answer(first_names.get(each.key, each.key), feedback_flags),
            "traces": {x.start: views.trace(x.track) for x in each.incidents.values() if x.track},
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


def _ways_to_answer(key: str, flags: Sequence[str]) -> views.View:
    return {"feedback_key": key, "feedback_command": Group(flags).feedback_command(key)}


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
