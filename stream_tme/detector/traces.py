"""The rows before, during and after each incident, for its chart. They thin out as it ages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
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
        ages = seq - rows.seqs
        is_kept = (ages < _LATEST_ROWS) | (rows.seqs % _EARLIER_STRIDE == 0)
        return rows[is_kept & (ages >= 0) & (ages < span)]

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
        traces = [trace for incident in incidents for trace in self._traces(incident)]
        return sorted(traces, key=lambda trace: trace.seq)

    def _traces(self, incident: Incident) -> Iterator[Trace]:
        first, seqs = self.batch.seq, _due(incident, self.batch.seq, len(self.batch.times))
        if not seqs:
            return
        shown = np.isin(self.batch.names, incident.first_blamed)
        all_bands = _rounded(bands.of_scored(self.yardstick, self.scores, np.array(seqs) - first))
        for k, seq in enumerate(seqs):
            doubted = shown | (self.scores.alarms[seq - first, :-1] > 0)
            found, places, times = all_bands[:, k : k + 1], [seq], [self.batch.times[seq - first]]
            if span := _span_of_hindsight(incident, seq):
                rows = self.lookback.up_to(seq, span)[:-1]
                earlier = _rounded(bands.in_hindsight(self.yardstick, rows.values, doubted))
                found = np.concatenate([earlier, found], axis=1)
                places, times = rows.seqs.tolist() + places, as_text(rows.times) + times
            yield self._trace(incident, doubted, found, places, times)

    def _trace(
        self,
        incident: Incident,
        doubted: Mask,
        found: np.ndarray,
        seqs: list[int],
        times: list[str | None],
    ) -> Trace:
        columns = np.argsort(~doubted, kind="stable")[:MOST_VARIABLES]
        names = tuple(self.batch.names[column] for column in columns.tolist())
        values, expected, low, high = found[:, :, columns].transpose(0, 2, 1).tolist()
        return Trace(
            key=self.batch.key,
            seq=seqs[-1],
            time=times[-1],
            incident=incident.start,
            peak=self.peaks.get((incident.start, seqs[-1]), incident.peak),
            names=names,
            units={name: self.units[name] for name in names if name in self.units},
            seqs=seqs,
            times=times,
            values=values,
            expected=expected,
            low=low,
            high=high,
        )


def _stride(age: int) -> int:
    return min(1 << ((age // _POINTS_A_STRIDE + 1).bit_length() - 1), _LONGEST_STRIDE)


def _due(incident: Incident, first: int, count: int) -> list[int]:
    """The seqs, of so many from `first` on, at which a piece of its trace is."""
    opened, stop = incident.opened_at, incident.stop(first + count)
    if stop + _LONGEST_STRIDE_AFTER * _POINTS_AFTER < first:
        return []
    during = range(max(first, opened), min(stop, first + count))
    due = [seq for seq in during if (seq - opened) % _stride(seq - opened) == 0]
    stride = min(2 * _stride(stop - opened), _LONGEST_STRIDE_AFTER)
    after = range(stop, min(stop + stride * _POINTS_AFTER, first + count), stride)
    return due + [seq for seq in after if seq >= first]


def _span_of_hindsight(incident: Incident, seq: int) -> int:
    """The first piece has what came before, and the first after the close has the recovery."""
    if seq == incident.opened_at:
        return _EARLIER_ROWS
    is_thinned = _stride(seq - incident.opened_at) > 1
    return _LATEST_ROWS if is_thinned and seq - 1 == incident.closed_at else 0


def _rounded(found: Floats) -> np.ndarray:
    """Expectations to about a thousandth of their band, which halves their JSON. NaN is None."""
    digits = 10 ** (3 - np.floor(np.log10(found[bands.HIGH] - found[bands.LOW])))
    rounded = np.rint(found[bands.EXPECTED :] * digits) / digits
    np.copyto(found[bands.EXPECTED :], rounded, where=np.isfinite(rounded))
    cells = found.astype(object)
    cells[np.isnan(found)] = None
    return cells
