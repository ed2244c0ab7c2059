"""Messages as records, each bound for a partition."""

import functools
from collections import defaultdict
from collections.abc import Iterable

import msgspec

from stream_tme.messages import Event, Output, Reject, Risk, Trace, Verdict
from stream_tme.shapes import split_shape
from stream_tme_connectors import logs
from stream_tme_connectors.service.backend import Outgoing, Place, Sink
from stream_tme_connectors.service.options import Options

FRAMING_BYTES = 128
"""More than a batch of one record needs beyond its key and value."""


@functools.lru_cache(maxsize=2**14)
def partition_of(key: bytes | None, partitions: int) -> int:
    """Where Kafka's Java client would put this key."""
    if key is None or partitions == 1:
        return 0
    from kafka.partitioner import murmur2

    return (murmur2(key) & 0x7FFFFFFF) % partitions


class Router:
    """Output is keyed by its stream, so that each stream's messages stay in order."""

    def __init__(self, sink: Sink, options: Options) -> None:
        self._topics = options.topics.outputs
        self._partitions = {kind: sink.partitions(name) for kind, name in self._topics.items()}
        self._room = {
            kind: sink.largest_batch(name) - FRAMING_BYTES for kind, name in self._topics.items()
        }
        self._only_outliers = options.verdicts == "outliers"

    def route(self, output: Output) -> tuple[Outgoing, int]:
        """Also says how many messages were too large for their topic, and were left out."""
        verdicts = output.verdicts
        if self._only_outliers:
            verdicts = [verdict for verdict in verdicts if verdict.outlier]
        shapes: dict[str | None, list[bytes]] = defaultdict(list)
        for shape in output.shapes:
            shapes[shape.key] += split_shape(shape, self._room["shapes"] - len(shape.key.encode()))
        encoded = {
            "verdicts": _by_stream(verdicts),
            "shapes": shapes,
            "events": _by_stream(output.events),
            "rejects": _by_stream(output.rejects),
            "risk": _by_stream(output.risks),
            "traces": _by_stream(output.traces),
        }
        outgoing: Outgoing = defaultdict(list)
        left_out = 0
        for kind, topic in self._topics.items():
            for stream, values in encoded[kind].items():
                key = None if stream is None else stream.encode()
                room = self._room[kind] - len(key or b"")
                pairs = [(key, value) for value in values if len(value) <= room]
                outgoing[Place(topic, partition_of(key, self._partitions[kind]))] += pairs
                if len(pairs) < len(values):
                    left_out += len(values) - len(pairs)
                    logs.error("a message is too large to publish", topic=topic, stream=stream)
        return outgoing, left_out


def _by_stream(
    messages: Iterable[Verdict | Event | Reject | Risk | Trace],
) -> dict[str | None, list[bytes]]:
    encode = msgspec.json.Encoder().encode
    streams: dict[str | None, list[bytes]] = defaultdict(list)
    for message in messages:
        streams[message.key].append(encode(message))
    return streams
