"""The stretches of a stream that have no score: its warm-up, empty rows, stops and silences."""

from itertools import groupby
from typing import Literal

from msgspec import Struct

from stream_tme.messages import Event, Status, Verdict


class Gap(Struct, gc=False):
    """Rows `start` to `end`. A silence has none: it lies just before `start`."""

    kind: Literal["warming", "empty", "off", "silent"]
    start: int
    end: int
    time: str | None

    @property
    def length(self) -> float:
        return float("inf") if self.kind == "silent" else self.end - self.start + 1


class Gaps:
    __slots__ = ("empty_rows", "kept", "of_last_rows")

    def __init__(self) -> None:
        self.kept: list[Gap] = []
        self.of_last_rows: Gap | None = None
        self.empty_rows = 0

    def see_verdicts(self, verdicts: list[Verdict]) -> None:
        for status, run in groupby(verdicts, _status_by_score):
            if status == "scored":
                self.of_last_rows = None
                continue
            rows, gap = list(run), self.of_last_rows
            if gap is None or gap.kind != status:
                gap = self.of_last_rows = Gap(status, rows[0].seq, rows[0].seq, rows[0].time)
                self.kept.append(gap)
            gap.end = rows[-1].seq
            self.empty_rows += len(rows) * (status == "empty")

    def see_silence(self, event: Event) -> None:
        self.kept.append(Gap("silent", event.seq + 1, event.seq + 1, event.time))

    def rows_within(self, after: int, last: int) -> int:
        rows = (gap for gap in list(self.kept) if gap.kind in ("empty", "off"))
        return sum(max(min(gap.end, last) - max(gap.start - 1, after), 0) for gap in rows)

    def trim(self, limit: int, first_row: int) -> None:
        """Keep the longest of those that a chart from `first_row` would show."""
        if len(self.kept) > limit:
            shown = (gap for gap in self.kept if gap.end >= first_row)
            ranked = sorted(shown, key=lambda gap: (gap is self.of_last_rows, gap.length, gap.end))
            self.kept = ranked[-(limit * 3 // 4) :]


def _status_by_score(verdict: Verdict) -> Status:
    """A row beyond a hard limit has a score, even in the warm-up."""
    return verdict.status if verdict.score is None else "scored"
