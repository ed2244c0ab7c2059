"""Lists of one JSON document that cover the same times, such as one for each sensor."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable
from stream_tme.rows.numbers import ANY_UNIT, Numbers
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
        dated = (name for name, cell in first.items() if naming.is_time_field(name, cell))
        return next((name for name in dated if naming.is_timelike(first[name])), None)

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
        times = [_times(each, reader) for each in lists]
    except Unreadable:
        return None
    spans = sorted((min(each), max(each)) for each in times)
    is_one_path = len({each.path for each in lists}) == 1
    if is_one_path and all(a[1] < b[0] for a, b in pairwise(spans)):
        return None
    cells = (cell for each in lists for row in each.objects() for cell in row.values())
    if any(isinstance(cell, dict | list) for cell in cells):
        return None
    table = SeriesTable("JSON", source, settings)
    numbers = Numbers(settings.missing, unit=ANY_UNIT)
    shared = _shared_start([each.path for each in lists])
    for each, of_rows in zip(lists, times, strict=True):
        labels = {"list": each.path.removeprefix(shared), **each.labels}
        for name, pairs in _readings(each, of_rows, numbers).items():
            moments, values = map(np.array, zip(*pairs, strict=True))
            table.add(table.number_of(name, labels), moments, values)
    return table.complete()


def _shared_start(paths: list[str]) -> str:
    levels = zip(*(path.split(".")[:-1] for path in paths), strict=False)
    return "".join(f"{names[0]}." for names in takewhile(lambda x: len(set(x)) == 1, levels))


def _readings(
    rows: RowList, times: list[int], numbers: Numbers
) -> dict[str, list[tuple[int, float]]]:
    readings = defaultdict(list)
    for time, row in zip(times, rows.objects(), strict=True):
        for name, cell in row.items():
            if cell is not None and (value := numbers.read(str(cell))) is not None:
                readings[name].append((time, value))
    return {
        name: pairs
        for name, pairs in readings.items()
        if name != rows.time_field and not naming.is_identifier(name)
    }


def _times(rows: RowList, reader: TimeReader) -> list[int]:
    field = rows.time_field or ""
    return [reader.read(row.get(field), field) for row in rows.objects()]
