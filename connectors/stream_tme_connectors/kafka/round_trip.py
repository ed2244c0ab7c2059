"""The whole job through a broker, in one process: for the demo."""

import contextlib
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait

import msgspec

from stream_tme.messages import Event, Output, Reject, Risk, Trace, Verdict
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme.shapes import read_shapes
from stream_tme_connectors.kafka import service
from stream_tme_connectors.kafka.access import Access
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.feed import feed
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.kafka.topics import Topics, default_group
from stream_tme_connectors.telemetry import Telemetry


def round_trip(
    bootstrap: str,
    records: Iterable[Record],
    settings: Settings,
    telemetry: Telemetry | None = None,
) -> Output:
    """Send the records to a new topic, serve it, read the output back, and delete the topics."""
    connection, name = Access().connection(bootstrap), f"stream-tme-demo-{uuid.uuid4().hex[:8]}"
    topics = Topics(name, default_group(name), bool(settings.schedules))
    options, stop = KafkaOptions(topics, connection=connection), threading.Event()
    with connection.explained(), contextlib.ExitStack() as stack:
        cluster = Cluster(stack.enter_context(connection.admin()))
        cluster.ensure(name, 1)
        stack.callback(cluster.delete, [name, topics.feedback, *topics.written])
        reader = stack.enter_context(contextlib.closing(Reader(connection, cluster, topics.group)))
        threads = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stop.set)
        worker = threads.submit(
            service.run, settings, options, telemetry or Telemetry(settings), stop
        )
        sent = feed(connection, name, _while_running(worker, records))
        while (done := reader.committed(name, 0)) is None or done.offset < sent:
            if wait([worker], 0.1).done:
                break
        stop.set()
        worker.result()
        return read_output(reader, cluster, topics)


def read_output(reader: Reader, cluster: Cluster, topics: Topics) -> Output:
    """All that is committed. Each stream's messages are in order."""

    def values(kind: str) -> Iterator[bytes]:
        topic = topics.output(kind)
        layout = cluster.layout(topic) if kind in topics.outputs else None
        for partition in range(layout.partitions if layout else 0):
            yield from (value for _, value in reader.read(topic, partition) if value)

    return Output(
        verdicts=[msgspec.json.decode(value, type=Verdict) for value in values("verdicts")],
        shapes=[shape.message for shape in read_shapes(values("shapes"))],
        events=[msgspec.json.decode(value, type=Event) for value in values("events")],
        rejects=[msgspec.json.decode(value, type=Reject) for value in values("rejects")],
        risks=[msgspec.json.decode(value, type=Risk) for value in values("risk")],
        traces=[msgspec.json.decode(value, type=Trace) for value in values("traces")],
    )


def _while_running(worker: Future[None], records: Iterable[Record]) -> Iterator[Record]:
    for record in records:
        if worker.done():
            return
        yield record
