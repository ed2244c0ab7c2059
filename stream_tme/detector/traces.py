"""The rows before, during and after each incident, for its chart. They thin out as it ages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, rearranged
from stream_tme.detector import bands
from stream_tme.detector.incident import Incident
from stream_tme.detector.scores import Scores, Yardstick
from stream_tme.detector.verdicts import Batch
from stream_tme.messages import Trace
from stream_tme.preprocess.rows import Rows
from stream_tme.rows.tables import as_text

MOST_VARIABLES = 64
_LATEST_ROWS = 60
"""An incident closes some 30 to 50 rows after its variables are back."""
_EARLIER_ROWS = 400
_EARLIER_STRIDE = 6
_POINTS_A_STRIDE = 64
"""After so many of an incident's rows have been traced, the next lie twice as far apart."""
_LONGEST_STRIDE = 512
_POINTS_AFTER = 40
_LONGEST_STRIDE_AFTER = 16
_MOST_UNTHINNED = 8
KEPT_ROWS = _LATEST_ROWS + _EARLIER_ROWS // _EARLIER_STRIDE + _MOST_UNTHINNED


@dataclass(eq=False)
class Lookback:
    """The rows that a trace would begin with, were an incident to open."""

    parts: list[Rows] = field(default_factory=list)

    def add(self, rows: Rows) -> None:
        self.parts.append(rows)

    def thin(self) -> None:
        if sum(map(len, self.parts)) > KEPT_ROWS:
            self.parts = [self.up_to(int(self.parts[-1].seqs[-1]), _EARLIER_ROWS)]

    def up_to(self, seq: int, span: int) -> Rows:
        rows = Rows.joined(self.parts)
        first, latest, stop = rows.seqs.searchsorted((seq - span, seq - _LATEST_ROWS, seq), "right")
        is_kept = rows.seqs % _EARLIER_STRIDE == 0
        is_kept[latest:], is_kept[:first], is_kept[stop:] = True, False, False
        return rows[is_kept]

    def rearrange(self, columns: Ints) -> None:
        for part in self.parts:
            part.values = rearranged(part.values, columns)


class Tracer(NamedTuple):
    """For one batch, which the `lookback` has been given."""

    batch: Batch
    scores: Scores
    yardstick: Yardstick | None
    lookback: Lookback
    units: Mapping[str, str]
    peaks: Mapping[tuple[int, int], float]
    """Of the open incidents, by their start and the seq of a row."""

    def run(self, incidents: list[Incident]) -> list[Trace]:
        since = self.batch.seq - _LONGEST_STRIDE_AFTER * _POINTS_AFTER
        recent = [
            each for each in incidents if each.closed_at is None or each.closed_at >= since - 1
        ]
        traces = [trace for incident in recent for trace in self._traces(incident)]
        return sorted(traces, key=lambda trace: trace.seq)

    def _traces(self, incident: Incident) -> Iterator[Trace]:
        first, seqs = self.batch.seq, _due(incident, self.batch.seq, len(self.batch.times))
        if not seqs:
            return
        rows, blamed = np.array(seqs) - first, set(incident.first_blamed)
        doubted = (self.scores.alarms[rows, :-1] > 0) | [
            name in blamed for name in self.batch.names
        ]
        found = _rounded(bands.of_scored(self.yardstick, self.scores, rows))
        # The order of the names changes only with the alarms.
        changes = (doubted[1:] != doubted[:-1]).any(axis=1).nonzero()[0] + 1
        for start, stop in pairwise([0, *changes.tolist(), len(seqs)]):
            yield from self._pieces(
                incident, seqs[start:stop], found[:, start:stop], doubted[start]
            )

    def _pieces(
        self, incident: Incident, seqs: list[int], found: Floats, doubted: Mask
    ) -> Iterator[Trace]:
        columns = np.argsort(~doubted, kind="stable")[:MOST_VARIABLES]
        names = tuple(self.batch.names[column] for column in columns.tolist())
        units = {name: self.units[name] for name in names if name in self.units}
        for seq, values, expected, low, high in zip(seqs, *_lists(found, columns), strict=True):
            time = self.batch.times[seq - self.batch.seq]
            trace = Trace(
                key=self.batch.key,
                seq=seq,
                time=time,
                incident=incident.start,
                peak=self.peaks.get((incident.start, seq), incident.peak),
                names=names,
                units=units,
                seqs=[seq],
                times=[time],
                values=[values],
                expected=[expected],
                low=[low],
                high=[high],
            )
            if span := _span_of_hindsight(incident, seq):
                self._look_back(trace, self.lookback.up_to(seq, span)[:-1], doubted, columns)
            yield trace

    def _look_back(self, trace: Trace, rows: Rows, doubted: Mask, columns: Ints) -> None:
        trace.seqs[:0], trace.times[:0] = rows.seqs.tolist(), as_text(rows.times)
        found = _rounded(bands.in_hindsight(self.yardstick, rows.values, doubted))
        trace.values[:0], trace.expected[:0], trace.low[:0], trace.high[:0] = _lists(found, columns)


def _stride(age: int) -> int:
    return min(1 << ((age // _POINTS_A_STRIDE + 1).bit_length() - 1), _LONGEST_STRIDE)


def _is_due(age: int) -> bool:
    return age % _stride(age) == 0


def _due(incident: Incident, first: int, count: int) -> list[int]:
    """The seqs, of so many from `first` on, at which a piece of its trace is."""
    opened, stop = incident.opened_at, incident.stop(first + count)
    during = range(max(first, opened), min(stop, first + count))
    # Strides double, so each is a multiple of the first.
    least = _stride(during.start - opened)
    due = [x for x in during[(opened - during.start) % least :: least] if _is_due(x - opened)]
    stride = min(2 * _stride(stop - opened), _LONGEST_STRIDE_AFTER)
    after = range(stop, min(stop + stride * _POINTS_AFTER, first + count), stride)
    return due + [seq for seq in after if seq >= first]


def _span_of_hindsight(incident: Incident, seq: int) -> int:
    """The first piece has what came before, and the first after the close has the recovery."""
    if seq == incident.opened_at:
        return _EARLIER_ROWS
    is_after_thinning = seq - 1 == incident.closed_at and _stride(seq - incident.opened_at) > 1
    return _LATEST_ROWS if is_after_thinning else 0


def _rounded(found: Floats) -> Floats:
    """Expectations to about a thousandth of their band, which halves their JSON."""
    digits = 10 ** (3 - np.floor(np.log10(found[bands.HIGH] - found[bands.LOW])))
    rounded = np.rint(found[bands.EXPECTED :] * digits) / digits
    np.copyto(found[bands.EXPECTED :], rounded, where=np.isfinite(rounded))
    return found


def _lists(found: Floats, columns: Ints) -> list[list[list[float | None]]]:
    """With None for NaN."""
    cells = found.take(columns, axis=2)
    if np.count_nonzero(is_unknown := np.isnan(cells)):
        cells = cells.astype(object)
        cells[is_unknown] = None
    return cells.tolist()
