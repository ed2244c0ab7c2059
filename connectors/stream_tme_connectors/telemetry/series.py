"""A value along a stream's rows, in bounded memory, without losing its peaks."""

from itertools import takewhile

from msgspec import Struct


class Bucket(Struct, gc=False):
    """Neighbouring values. `seq`, `time` and `threshold` are those of the highest."""

    seq: int
    time: str | None
    peak: float
    threshold: float | None
    total: float
    count: int

    def absorb(self, other: "Bucket") -> "Bucket":
        top = other if other.peak > self.peak else self
        total, count = self.total + other.total, self.count + other.count
        return Bucket(top.seq, top.time, top.peak, top.threshold, total, count)


class Series:
    """Buckets of `width` rows each. The width doubles whenever there are too many."""

    __slots__ = ("buckets", "width")

    def __init__(self) -> None:
        self.buckets: list[Bucket] = []
        self.width = 1

    def add(self, seq: int, time: str | None, value: float, threshold: float | None = None) -> None:
        buckets = self.buckets
        if not buckets or (last := buckets[-1]).seq // self.width != seq // self.width:
            buckets.append(Bucket(seq, time, value, threshold, value, 1))
            return
        last.total += value
        last.count += 1
        if value > last.peak:
            last.seq, last.time, last.peak, last.threshold = seq, time, value, threshold

    def peak_since(self, seq: int) -> float:
        newest = takewhile(lambda bucket: bucket.seq >= seq, reversed(self.buckets))
        return max((bucket.peak for bucket in newest), default=0.0)

    def trim(self, limit: int, span: int | None) -> None:
        """Keep at most `limit` buckets; rows more than `span` before the last go first."""
        if len(self.buckets) <= limit:
            return
        if span is not None:
            oldest = self.buckets[-1].seq - span
            self.buckets = [bucket for bucket in self.buckets if bucket.seq > oldest]
        # Leaving room makes trimming rare.
        while len(self.buckets) > max(1, limit * 3 // 4):
            self._coarsen()

    def rewind(self, seq: int) -> None:
        """Forget `seq` and all that came after it."""
        self.buckets = [bucket for bucket in self.buckets if bucket.seq < seq]
        if not self.buckets:
            self.width = 1

    def _coarsen(self) -> None:
        width = self.width * 2
        merged: list[Bucket] = []
        for bucket in self.buckets:
            if merged and merged[-1].seq // width == bucket.seq // width:
                merged[-1] = merged[-1].absorb(bucket)
            else:
                merged.append(bucket)
        self.buckets, self.width = merged, width
