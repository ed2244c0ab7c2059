"""A folder of results as one HTML file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from stream_tme.fleet import Fleet
from stream_tme.messages import Output, Shape
from stream_tme.shapes import read_shape
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.results import why_unfinished
from stream_tme_connectors.telemetry.history import History
from stream_tme_connectors.telemetry.stream import StreamHistory
from stream_tme_connectors.web import fleet, page, views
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
) -> list[Fleet]:
    """With `keys`, only those streams are in it. Returns the fleets that the folders hold.

    `feedback_flags` are those with which `stream-tme feedback` reaches a service's streams.
    """
    results = _Results(folders, set(keys))
    history = results.history
    if absent := [key for key in keys if key not in history.streams]:
        raise UserError(f"the results have no stream named {absent[0]!r} (--key)")
    fleets = fleet.fleets_in(folders) if keys or len(history.streams) > 1 else []
    odd = {member.key: member for each in fleets for member in each.members if member.is_odd}
    streams = list(_within_size(views.most_urgent(history.streams.values(), odd)))
    overview: views.View = views.overview(history, streams) | {
        "unfinished": next(filter(None, map(why_unfinished, folders)), None),
        "fleets": [fleet.view(each, {stream.key for stream in streams}) for each in fleets],
    }
    details = results.details(streams, Group(feedback_flags))
    for summary in [*overview["streams"], *(each["stream"] for each in details)]:
        summary["oddness"] = odd.get(summary["key"])
    report = {"title": title, "overview": overview, "details": details}
    try:
        path.write_bytes(page.render(report))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; give another --out") from error
    return fleets


class _Results:
    def __init__(self, folders: Sequence[Path], keys: set[str]) -> None:
        self.history = History(points=_CHART_POINTS, span=None)
        self._records: defaultdict[str, dict[str, RiskRecord]] = defaultdict(dict)
        self._first_names: dict[str, str] = {}
        for folder in folders:
            for output in read_outputs(folder, keys, self._first_names):
                self._observe(output)

    def details(self, streams: Sequence[StreamHistory], group: Group) -> list[views.View]:
        portfolios = sum(len(self._records[each.key]) for each in streams)
        points = _MOST_RISK_POINTS // max(portfolios, 1) + 1
        return [self._detail(each, points, group) for each in streams]

    def _detail(self, stream: StreamHistory, risk_points: int, group: Group) -> views.View:
        key = self._first_names.get(stream.key, stream.key)
        ways_to_answer = {"feedback_key": key, "feedback_command": group.feedback_command(key)}
        risks = [record.view(risk_points) for record in self._records[stream.key].values()]
        return {
            "stream": views.detail(stream, risks) | ways_to_answer,
            "traces": {x.start: views.trace(x.track) for x in stream.incidents.values() if x.track},
            "shape": _checked(stream),
        }

    def _observe(self, output: Output) -> None:
        for risk in output.risks:
            if record := self._records[risk.key].get(risk.portfolio):
                record.add(risk)
            else:
                self._records[risk.key][risk.portfolio] = RiskRecord(risk)
        self.history.observe(output, now=0)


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
