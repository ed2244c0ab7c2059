"""Lists of one JSON document that cover the same times, such as one for each sensor."""

from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable
from stream_tme.rows.times import TimeReader
from stream_tme.settings import Settings
from stream_tme_connectors.files.formats.series import SeriesTable
from stream_tme_connectors.files.source.stream import Source


class RowList(NamedTuple):
    """Objects, or arrays under a `header`, which may be empty. `labels` are those around it."""

    path: str
    labels: dict[str, str]
    rows: list[Any]
    header: list[Any] | None = None

    @property
    def names(self) -> list[str]:
        """Those of its first row. A bare pair is a time and a value, in either order."""
        first = self.rows[0]
        if self.header == [] and len(first) == 2:
            return ["time", "value"] if naming.is_timelike(first[0]) else ["value", "time"]
        return list(map(str, first if self.header is None else self.header))

    @property
    def time_field(self) -> str | None:
        first = self._replace(rows=self.rows[:1]).objects()[0]
        return next((x for x, cell in first.items() if naming.is_time_field(x, cell)), None)

    def objects(self) -> list[dict[str, Any]]:
        if self.header is None:
            return self.rows
        names = self.names
        return [dict(zip(names, row, strict=False)) for row in self.rows]


def table_of(lists: Sequence[RowList], source: Source, settings: Settings) -> SeriesTable | None:
    """The lists side by side. None if they follow each other as pages do, or are no series."""
    if len(lists) < 2 or settings.name or not all(each.time_field for each in lists):
        return None
    if settings.key_field and not naming.find(settings.key_field, list(lists[0].labels)):
        return None
    reader = TimeReader(settings.timezone, settings.date_order)
    try:
        ends = (
            [reader.read(x.objects()[i].get(x.time_field or "")) for i in (0, -1)] for x in lists
        )
        spans = sorted(map(sorted, ends))
    except Unreadable:
        return None
    is_one_path = len({each.path for each in lists}) == 1
    if is_one_path and all(a[1] < b[0] for a, b in pairwise(spans)):
        return None
    cells = (cell for each in lists for row in each.objects() for cell in row.values())
    if any(isinstance(cell, dict | list) for cell in cells):
        return None
    table = SeriesTable("JSON", source, settings)
    shared = _shared_start([each.path for each in lists])
    for each in lists:
        labels, objects = {"list": each.path.removeprefix(shared), **each.labels}, each.objects()
        time = each.time_field or ""
        for name in dict.fromkeys(name for row in objects for name in row):
            pairs = [(row.get(time), row[name]) for row in objects if row.get(name) is not None]
            if pairs and name != time and not naming.is_identifier(name):
                table.add(name, labels, *zip(*pairs, strict=True))
    return table.complete()


def _shared_start(paths: list[str]) -> str:
    levels = zip(*(path.split(".")[:-1] for path in paths), strict=False)
    return "".join(f"{names[0]}." for names in takewhile(lambda x: len(set(x)) == 1, levels))
