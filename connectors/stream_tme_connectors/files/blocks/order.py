"""Files that are not in the order of their times: newest first, by series, or in local time."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_tme._arrays import Ints
from stream_tme.rows.block import NO_TIME, Block, Readings, Record, Rows, Run
from stream_tme.rows.known import Known
from stream_tme.rows.tables import as_text
from stream_tme.settings import Settings
from stream_tme_connectors.files.blocks.sorting import Entries, TimeSorter

FIRST_REAL_TIME = 10 * 365 * 86400 * 10**9
"""Earlier times are likely to be counted from some start, or to be times of day."""
_BYTES_A_BATCH = 2**20
_HOUR = 3600 * 10**9

_Label = tuple[str, str]


def runs_backwards(times: Ints) -> bool:
    """Whether rows are sorted newest first."""
    known = times[times != NO_TIME]
    back, forth = (known[1:] < known[:-1]).sum(), (known[1:] > known[:-1]).sum()
    return bool(back >= 2 and back > 9 * forth)


def paced(times: Ints) -> Ints:
    """Times to merge files by. They never fall, and a stray one is taken to be its neighbour's."""
    steady, dated = times.copy(), np.flatnonzero(times != NO_TIME)
    if len(dated) > 3:
        middle = np.sort(sliding_window_view(times[dated], 3))[:, 1]
        start, end = int(middle[0]), int(middle[-1])
        reach, first, last = abs(end - start), int(times[dated[0]]), int(times[dated[-1]])
        steady[dated] = np.r_[min(max(first, start - reach), start), middle, min(last, end + reach)]
    return np.maximum.accumulate(steady)


def is_by_series(block: Block, settings: Settings) -> bool:
    """Whether most readings come in runs of one series that outlast the lateness."""
    times, series = block.times(), series_in(block)[1]
    if len(times := times[dated := times != NO_TIME]) < 4:
        return False
    starts = np.append(0, np.flatnonzero(np.diff(series[dated])) + 1)
    spans = np.maximum.reduceat(times, starts) / 1e9 - np.minimum.reduceat(times, starts) / 1e9
    lengths = np.diff(starts, append=len(times))
    return bool(lengths[spans > (settings.lateness or 0)].sum() > len(times) / 2)


def series_in(block: Block, numbers: dict[_Label, int] | None = None) -> tuple[list[_Label], Ints]:
    """The distinct sensors or measurements, each with its key, and each position's number."""
    numbers = {} if numbers is None else numbers
    series = np.full(block.size, -1)
    for positions, content in block.runs:
        key = content.key
        if isinstance(content, Readings):
            own = {
                x: numbers.setdefault((key, x), len(numbers)) for x in dict.fromkeys(content.names)
            }
            series[positions] = list(map(own.__getitem__, content.names))
        elif isinstance(content, Rows) and content.series:
            series[positions] = numbers.setdefault((key, str(content.names)), len(numbers))
    return list(numbers), series


def readings_in_time_order(
    blocks: Iterable[tuple[Block, Ints]], place: Callable[[int], str], known: dict[str, Known]
) -> Iterator[Block]:
    """Each block comes with the numbers of its lines. The unreadable ones go first, as found."""
    with ExitStack() as stack:
        sorter, numbers = TimeSorter(stack), dict[_Label, int]()
        for block, lines in blocks:
            series = series_in(block, numbers)[1]
            for rows, readings in block.runs:
                sorter.add(
                    readings.times.view(np.int64), series[rows], readings.values, lines[rows]
                )
            if block.refusals:
                yield block.only(np.array(sorted(each.position for each in block.refusals)))
        labels = np.array(list(numbers), object).reshape(-1, 2)
        for entries in sorter.in_order():
            yield _as_block(entries, labels, place, known)


def _as_block(
    entries: Entries, labels: Entries, place: Callable[[int], str], known: dict[str, Known]
) -> Block:
    keys, of_series = np.unique(labels[:, 0], return_inverse=True)
    codes, names = of_series[entries["series"]], labels[entries["series"], 1]
    values, times = entries["value"], entries["time"].view("M8[ns]")

    def origin(row: int) -> Record:
        cells = {"time": as_text(times[[row]])[0], "name": names[row], "value": str(values[row])}
        return Record(msgspec.json.encode(cells), source=place(int(entries["line"][row])))

    runs = [
        Run(rows, Readings(keys[codes[rows[0]]], names[rows].tolist(), values[rows], times[rows]))
        for rows in rows_by(codes)
    ]
    return Block(len(entries), runs, [], origin, known)


def rows_by(codes: Ints) -> list[Ints]:
    """The rows that have each code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def records_in_time_order(
    batches: Iterable[list[Record]], times_of: Callable[[list[Record]], Ints]
) -> Iterator[list[Record]]:
    """The records wait in a temporary file, and only their places in it are sorted."""
    decode = msgspec.msgpack.Decoder(tuple[bytes, str]).decode
    with ExitStack() as stack:
        sorter, spool = TimeSorter(stack), stack.enter_context(tempfile.TemporaryFile())
        for records in filter(None, batches):
            packed = [msgspec.msgpack.encode((record.value, record.source)) for record in records]
            sizes = np.array(list(map(len, packed)))
            starts = spool.tell() + np.cumsum(sizes) - sizes
            sorter.add(times_of(records), sizes, np.zeros(len(sizes)), starts)
            spool.write(b"".join(packed))
        for places in sorter.in_order():
            for rows in rows_by(np.cumsum(places["series"]) // _BYTES_A_BATCH):
                records = []
                for _, size, _, start in places[rows].tolist():
                    spool.seek(start)
                    value, source = decode(spool.read(size))
                    records.append(Record(value, source=source))
                yield records


class RepeatedHour:
    """Local times are read as the first of the two. Those after the clocks go back are moved on."""

    def __init__(self, zone: str) -> None:
        self._zone = None if zone == "UTC" or zone[0] in "+-" else ZoneInfo(zone)
        self._is_hourly: bool | None = None
        self._latest: dict[object, int] = {}

    def resolve(self, block: Block) -> Block:
        """Blocks must come in order. Their times are changed in place."""
        if self._zone and self._is_hourly is None:
            steps = np.diff(np.unique(block.times())[1:])
            self._is_hourly = bool(np.median(steps) >= _HOUR) if len(steps) else None
        for _, content in block.runs if self._zone else ():
            times = content.times.view(np.int64)
            # Every zone changes its clocks at a multiple of a quarter of an hour.
            quarters, of_row = np.unique(times // (_HOUR // 4), return_inverse=True)
            shifts = np.array([self._shift(x * 900) for x in quarters.tolist()])[of_row]
            for row in np.flatnonzero(shifts).tolist():
                name = content.names[row] if isinstance(content, Readings) else content.series
                back = self._latest.get((content.key, name), NO_TIME) - int(times[row])
                # A few minutes may be mere disorder, and an equal time a second row of that minute.
                if shifts[row] // 12 < back < 2 * shifts[row] or (self._is_hourly and back == 0):
                    times[row] += shifts[row]
                self._latest[content.key, name] = int(times[row])
        return block

    def _shift(self, second: int) -> int:
        if not 0 < second < 9 * 10**9:
            return 0
        moment = datetime.fromtimestamp(second, self._zone)
        return round(moment.replace(fold=1).timestamp() - second) * 10**9
