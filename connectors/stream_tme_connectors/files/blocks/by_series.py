"""Long tables that hold one sensor after another, read in the order of their times."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import msgspec
import numpy as np
import pyarrow as pa

from stream_tme.rows.block import NO_TIME, Record
from stream_tme.rows.tables import as_text
from stream_tme.settings import Settings
from stream_tme_connectors.files.blocks.parsed_batch import ParsedBatch
from stream_tme_connectors.files.columns.roles import Roles
from stream_tme_connectors.files.columns.sorting import Readings, TimeSorter
from stream_tme_connectors.files.columns.table import Batch, Table


def is_sorted_by_series(first: ParsedBatch, settings: Settings) -> bool:
    """Whether most readings come in runs of one series that outlast the lateness."""
    dated = first.times != NO_TIME
    times, series = first.times[dated], first.series()[1][dated]
    if len(times) < 4:
        return False
    starts = np.append(0, np.flatnonzero(np.diff(series)) + 1)
    spans = np.maximum.reduceat(times, starts) / 1e9 - np.minimum.reduceat(times, starts) / 1e9
    lengths = np.diff(starts, append=len(times))
    return bool(lengths[spans > (settings.lateness or 0)].sum() > len(times) / 2)


def in_time_order(
    batches: Iterable[ParsedBatch], roles: Roles, table: Table
) -> Iterator[ParsedBatch]:
    """The lines that cannot be read come first, as they are found."""
    with ExitStack() as stack:
        sorter = TimeSorter(stack)
        numbers: dict[tuple[str, str], int] = {}
        for parsed in batches:
            labels, of_row = parsed.series()
            series = np.array([numbers.setdefault(each, len(numbers)) for each in labels])[of_row]
            rows = parsed.sound_rows()
            sorter.add(parsed.times[rows], series[rows], parsed.values[rows, 0], parsed.lines[rows])
            if len(rows) < len(series):
                yield parsed.refused_alone()
        keys, names = (pa.array([each[part] for each in numbers], pa.string()) for part in (0, 1))
        for readings in sorter.in_order():
            of_row = np.ascontiguousarray(readings["series"])
            yield _parsed(readings, keys.take(of_row), names.take(of_row), roles, table)


def _parsed(
    readings: Readings, keys: pa.Array, names: pa.Array, roles: Roles, table: Table
) -> ParsedBatch:
    """A batch of the same table, with the columns that matter filled in."""
    times, values, lines = (np.ascontiguousarray(readings[x]) for x in ("time", "value", "line"))
    columns = [pa.nulls(len(readings), pa.string())] * len(table.names)
    (value,) = roles.variables.values()
    filled = [(roles.key, keys), (roles.name, names), (value, pa.array(values))]
    for column, cells in filled:
        if column:
            columns[column.index] = cells

    def origin(row: int) -> Record:
        cells = {"time": as_text(times[row : row + 1].view("datetime64[ns]"))[0]}
        cells |= {column.name: str(each[row]) for column, each in filled if column}
        return Record(msgspec.json.encode(cells), source=table.place(int(lines[row])))

    return ParsedBatch(Batch(columns, {}, origin, lines), roles, times)
