"""Which partition each stream comes from, so that no stream is ever modelled in two halves."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from kafka import TopicPartition

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.output import Outgoing

_SAMPLE = 100


class MustMerge(Exception):
    """A stream spans partitions, so one worker must take them all. The message says why."""


def check_keys(records: Sequence[Record], pipeline: Pipeline) -> None:
    """Judge by a topic's first records whether its keys can keep each stream in one partition."""
    located = ((record.key, pipeline.locate(record)[0]) for record in records[:_SAMPLE])
    keys = [(key, stream) for key, stream in located if stream is not None]
    if keys and not any(key for key, _ in keys):
        raise MustMerge("the records have no keys")
    field = pipeline.settings.key
    if keys and field is not None and all(key != stream.encode() for key, stream in keys):
        raise MustMerge(f"the records are not keyed by the field {field!r}")


class Claims:
    """A new stream is claimed, and the claims are read back, before any of its output is committed.

    Of two workers that meet the same stream, the later to claim it is sure to see the other.
    """

    def __init__(self, topic: str, reader: Reader) -> None:
        self._place, self._reader = TopicPartition(topic, 0), reader
        self._partitions: dict[bytes, set[bytes]] = defaultdict(set)

    def __bool__(self) -> bool:
        return bool(self._partitions)

    def outgoing(self, streams: Iterable[tuple[str, int]], *, release: bool = False) -> Outgoing:
        value = None if release else b""
        return {self._place: [(f"{number}/{key}".encode(), value) for key, number in streams]}

    def refresh(self) -> None:
        for key, value in self._reader.read(*self._place, again=False):
            partition, _, stream = (key or b"").partition(b"/")
            if value is not None:
                self._partitions[stream].add(partition)
                continue
            self._partitions[stream].discard(partition)
            if not self._partitions[stream]:
                del self._partitions[stream]

    def verify(self, streams: Iterable[tuple[str, int]]) -> None:
        self.refresh()
        for key, _ in streams:
            if len(partitions := self._partitions.get(key.encode(), ())) > 1:
                numbers = " and ".join(sorted(each.decode(errors="replace") for each in partitions))
                raise MustMerge(f"the stream {key!r} has records in partitions {numbers}")
