"""Files that hold one sensor after another, read in the order of their times."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import msgspec
import numpy as np
import pyarrow as pa

from stream_tme._arrays import Ints
from stream_tme.rows.block import NO_TIME, Block, Record, Rows
from stream_tme.rows.records import RecordReader
from stream_tme.rows.tables import as_text
from stream_tme.settings import Settings
from stream_tme_connectors.files.blocks.parsed_batch import ParsedBatch
from stream_tme_connectors.files.columns.roles import Roles
from stream_tme_connectors.files.columns.sorting import Readings, TimeSorter
from stream_tme_connectors.files.columns.table import Batch, Table

SORTED_BY_TIME = "one series after another, so sorted by time"

_BYTES_A_BATCH = 2**20


def is_sorted_by_series(times: Ints, series: Ints, settings: Settings) -> bool:
    """Whether most readings come in runs of one series that outlast the lateness."""
    dated = times != NO_TIME
    times, series = times[dated], series[dated]
    if len(times) < 4:
        return False
    starts = np.append(0, np.flatnonzero(np.diff(series)) + 1)
    spans = np.maximum.reduceat(times, starts) / 1e9 - np.minimum.reduceat(times, starts) / 1e9
    lengths = np.diff(starts, append=len(times))
    return bool(lengths[spans > (settings.lateness or 0)].sum() > len(times) / 2)


def series_in(block: Block) -> tuple[list[object], Ints]:
    """The distinct sensors or measurements, and the index of each position's among them."""
    numbers: dict[object, int] = {}
    series = np.full(block.size, -1)
    for positions, content in block.runs:
        if not isinstance(content, Rows):
            labels: list[object] = [(content.key, name) for name in content.names]
            series[positions] = [numbers.setdefault(each, len(numbers)) for each in labels]
        elif content.series:
            label = (content.key, content.series, content.names)
            series[positions] = numbers.setdefault(label, len(numbers))
    return list(numbers), series


def records_in_time_order(
    batches: Iterable[list[Record]], reader: RecordReader
) -> Iterator[list[Record]]:
    """The records wait in a temporary file, and only their places in it are sorted."""
    encode = msgspec.msgpack.Encoder().encode
    decode = msgspec.msgpack.Decoder(tuple[bytes, str]).decode
    with ExitStack() as stack:
        sorter, spool = TimeSorter(stack), stack.enter_context(tempfile.TemporaryFile())
        for records in filter(None, batches):
            packed = [encode((record.value, record.source)) for record in records]
            sizes = np.array(list(map(len, packed)))
            starts = spool.tell() + np.cumsum(sizes) - sizes
            sorter.add(reader.times_of(records), sizes, np.zeros(len(sizes)), starts)
            spool.write(b"".join(packed))
        for places in sorter.in_order():
            ends = np.flatnonzero(np.diff(np.cumsum(places["series"]) // _BYTES_A_BATCH)) + 1
            for part in np.split(places, ends):
                records = []
                for _, size, _, start in part.tolist():
                    spool.seek(start)
                    value, source = decode(spool.read(size))
                    records.append(Record(value, source=source))
                yield records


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
