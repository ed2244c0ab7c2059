"""Which partition each stream comes from, as the claims topic has it."""

import time
from collections.abc import Mapping, Sequence

import msgspec

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.service.backend import Log, Outgoing, Place
from stream_tme_connectors.snapshots.envelope import Pair

_SAMPLE = 100
_REREAD_SECONDS = 10.0
_ORIGIN = b"origin"
_RECEIPT = "receipt"


class MustMerge(Exception):
    """A stream spans partitions, so one worker must take them all. The message says why."""


def announce_merge(reason: MustMerge) -> None:
    logs.warning(
        "a stream spans partitions, so one worker merges them all by event time", reason=str(reason)
    )


def check_keys(records: Sequence[Record], pipeline: Pipeline) -> None:
    """Judge by a topic's first records whether its keys can keep each stream in one partition."""
    located = ((record.key, pipeline.locate(record)[0]) for record in records[:_SAMPLE])
    keys = [(key, stream) for key, stream in located if stream is not None]
    if keys and not any(key for key, _ in keys):
        raise MustMerge("the records have no keys")
    field = pipeline.settings.key_field
    if keys and field is not None and all(key != stream.encode() for key, stream in keys):
        raise MustMerge(f"the records are not keyed by the field {field!r}")


class Claim(msgspec.Struct, frozen=True, omit_defaults=True):
    """One with a `source` asks that partition for the stream, once it has come to `after`."""

    partitions: int = 0
    """How many the input had at the time; 0 if the claim does not say."""
    source: int | None = None
    after: int = 0


Changes = Mapping[tuple[str, int], Claim | None]
"""By stream and partition. None releases a claim."""


class Claims:
    """A record's key is `partition/stream`, and its value a `Claim` in JSON, or empty.

    One more, `origin`, says how many partitions the input had when the group began. Each
    `receipt/name` says that an answer has been dealt with, and holds the reason if it was rejected.
    """

    def __init__(self, topic: str, log: Log) -> None:
        self.place, self._log = Place(topic, 0), log
        self.streams: dict[str, dict[int, Claim]] = {}
        self.requests: dict[tuple[str, int], Claim] = {}
        self.receipts: dict[str, str] = {}
        self.first_partitions: int | None = None
        self._reread_at = 0.0

    def of(self, stream: str) -> Mapping[int, Claim]:
        return self.streams.get(stream, {})

    def is_behind(self, end: int) -> bool:
        return end > self._log.reached.get(self.place, 0) or self._may_have_missed_a_release

    def refresh(self, *, again: bool = False) -> None:
        """Only reading it all `again` is sure to drop a claim whose tombstone has been cleaned."""
        if again := again or self._may_have_missed_a_release:
            self.streams, self.requests, self.first_partitions = {}, {}, None
            self._reread_at = time.monotonic()
        for key, value in self._log.read(*self.place, again=again):
            partition, _, stream = (key or b"").decode(errors="replace").partition("/")
            if partition.isdecimal():
                self._apply(stream, int(partition), None if value is None else _decode(value))
            elif partition == _RECEIPT:
                self.receipts[stream] = (value or b"").decode(errors="replace")
            elif key == _ORIGIN and value:
                self.first_partitions = _decode(value).partitions

    def originate(self, partitions: int) -> list[tuple[Place, Pair]]:
        """The record to commit, if the group is new or its input was made again, smaller."""
        if self.first_partitions and self.first_partitions <= partitions:
            return []
        self.first_partitions = partitions
        return [(self.place, (_ORIGIN, msgspec.json.encode(Claim(partitions))))]

    def receipt(self, name: str, rejection: str) -> Outgoing:
        """The record to commit. It counts once it has been read back."""
        # Earlier releases know an answer by its place alone.
        names = dict.fromkeys([name, name.partition("#")[0]])
        return {self.place: [(f"{_RECEIPT}/{x}".encode(), rejection.encode()) for x in names]}

    def change(self, changes: Changes) -> list[tuple[Place, Pair]]:
        """The records to commit. If that fails, read it all again."""
        records: list[tuple[Place, Pair]] = []
        for (stream, partition), claim in changes.items():
            self._apply(stream, partition, claim)
            value = None if claim is None else msgspec.json.encode(claim)
            records.append((self.place, (f"{partition}/{stream}".encode(), value)))
        return records

    @property
    def _may_have_missed_a_release(self) -> bool:
        return bool(self.requests) and time.monotonic() - self._reread_at > _REREAD_SECONDS

    def _apply(self, stream: str, partition: int, claim: Claim | None) -> None:
        self.requests.pop((stream, partition), None)
        claims = self.streams.setdefault(stream, {})
        if claim is None:
            claims.pop(partition, None)
            if not claims:
                del self.streams[stream]
            return
        claims[partition] = claim
        if claim.source is not None:
            self.requests[stream, partition] = claim


def _decode(value: bytes) -> Claim:
    try:
        return msgspec.json.decode(value, type=Claim)
    except msgspec.MsgspecError:
        return Claim()
