"""A value along a stream's rows, in bounded memory, without losing its peaks."""

from bisect import bisect_left

from msgspec import Struct

from stream_tme.messages import Verdict


class Bucket(Struct, gc=False):
    """Neighbouring values. `seq`, `time` and `threshold` are those of the highest."""

    seq: int
    time: str | None
    peak: float
    total: float
    count: int = 1
    threshold: float | None = None

    def merged(self, other: "Bucket") -> "Bucket":
        top = other if other.peak > self.peak else self
        total, count = self.total + other.total, self.count + other.count
        return Bucket(top.seq, top.time, top.peak, total, count, top.threshold)


class Series:
    """Buckets of `width` rows each. The width doubles whenever there are too many."""

    __slots__ = ("buckets", "width")

    def __init__(self) -> None:
        self.buckets: list[Bucket] = []
        self.width = 1

    def add(self, seq: int, time: str | None, value: float) -> None:
        _append(self.buckets, Bucket(seq, time, value, value), self.width)

    def add_scores(self, verdicts: list[Verdict], scores: list[float]) -> None:
        """Every row passes through here, so Python steps once a bucket and not once a row."""
        seqs = [verdict.seq for verdict in verdicts]
        start, width = 0, self.width
        while start < len(seqs):
            stop = bisect_left(seqs, (seqs[start] // width + 1) * width, start)
            part = scores[start:stop]
            peak = max(part)
            top = verdicts[start + part.index(peak)]
            bucket = Bucket(top.seq, top.time, peak, sum(part), stop - start, top.threshold)
            _append(self.buckets, bucket, width)
            start = stop

    def trim(self, limit: int, span: int | None) -> None:
        """Keep at most `limit` buckets; rows more than `span` before the last go first."""
        if len(self.buckets) <= limit:
            return
        if span is not None:
            oldest = self.buckets[-1].seq - span
            self.buckets = [bucket for bucket in self.buckets if bucket.seq > oldest]
        # Leaving room makes trimming rare.
        while len(self.buckets) > max(1, limit * 3 // 4):
            self.width *= 2
            coarser: list[Bucket] = []
            for bucket in self.buckets:
                _append(coarser, bucket, self.width)
            self.buckets = coarser


def _append(buckets: list[Bucket], bucket: Bucket, width: int) -> None:
    if buckets and buckets[-1].seq // width == bucket.seq // width:
        buckets[-1] = buckets[-1].merged(bucket)
    else:
        buckets.append(bucket)
