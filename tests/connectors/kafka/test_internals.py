"""The contract with kafka-python's private parts, and life without them."""

import ast
import gc
import logging
import socket
import threading
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher

import stream_tme_connectors
from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.client.connection import Connection, Unreachable
from stream_tme_connectors.kafka.client.producer import Producer
from stream_tme_connectors.service.answers import Inbox
from stream_tme_connectors.service.group.claims import Claims
from tests.support.broker import HOST, Broker
from tests.support.service import sensor_records, until

PUBLIC = {
    "kafka",
    "kafka.admin",
    "kafka.partitioner",
    "kafka.net.sasl.oauth",
    "kafka.coordinator.assignors.abstract",
    "kafka.protocol.consumer.metadata",
}


@pytest.fixture(scope="module")
def broker():
    """It creates the topics that clients ask about, as stock brokers do."""
    with Broker(properties={"auto.create.topics.enable": "true"}) as running:
        yield running


@pytest.fixture
def misfits(caplog):
    internals._report_misfit.cache_clear()
    caplog.set_level(logging.WARNING, "stream_tme")
    return lambda: {x.fields["affects"] for x in caplog.records if "differs" in x.getMessage()}


def serve_twice(rig):
    rig.create(2)
    for start in (0, 70):
        rig.send(sensor_records(70, ["a", "d"], start=start))
        with rig.serve_here():
            rig.drain()
    rig.check()


def test_no_other_file_reaches_past_the_public_interface():
    root = Path(stream_tme_connectors.__file__).parent / "kafka"
    for file in set(root.rglob("*.py")) - {Path(internals.__file__)}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "kafka":
                assert node.module in PUBLIC, file
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
                assert ast.unparse(node.value) == "self", (file, node.attr)


def test_the_installed_client_has_every_part(rig, misfits):
    serve_twice(rig)
    assert misfits() == set()


def test_fetched_bytes_go_without_a_garbage_collection(rig):
    rig.create()
    with rig.reader() as reader:
        buffer = reader.buffer(rig.topic, {0: 0})
        gc.disable()
        tracemalloc.start()
        try:
            for _ in range(8):
                buffer.fill(0)
                rig.send([Record(bytes(200_000), b"a")])
                rig.sent.clear()
                until(lambda: buffer.fill(0) or buffer.queues[0].records)
                buffer.take([(0, 1)])
            held = tracemalloc.take_snapshot().statistics("filename")
        finally:
            tracemalloc.stop()
            gc.enable()
    assert sum(x.size for x in held if "fetch_response" in x.traceback[0].filename) < 400_000


def test_the_public_calls_give_the_same_output(rig, misfits, monkeypatch):
    monkeypatch.setattr(internals, "_IMPORTED", False)
    serve_twice(rig)
    assert misfits() >= {"connections", "fetching", "sending", "closing", "truncated logs"}


def test_a_part_that_has_changed_is_noticed(rig, misfits, monkeypatch):
    monkeypatch.setattr(internals, "Reader", lambda data: None)
    monkeypatch.setattr(internals, "ProducerBatch", lambda place: None)
    serve_twice(rig)
    assert misfits() == {"fetching", "sending"}
    assert Fetcher.PartitionRecords is not internals._partition_batches()


def test_closing_a_producer_frees_the_thread_that_waits_on_it(rig, broker):
    def commit():
        with pytest.raises(errors.KafkaError):
            producer.transact({}, {TopicPartition(rig.topic, 0): OffsetAndMetadata(0, "", -1)}, "g")

    rig.create()
    before = set(threading.enumerate())
    producer = Producer(rig.connection, {}, rig.topic)
    producer.init_transactions()
    with broker.paused():
        (waiting := threading.Thread(target=commit, daemon=True)).start()
        waiting.join(0.5)
        assert waiting.is_alive()
        producer.close()
        until(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize("stamped_by", ["CreateTime", "LogAppendTime"])
def test_whole_batches_give_the_records_that_the_client_would(rig, stamped_by):
    rig.cluster.ensure(rig.topic, 1, {"message.timestamp.type": stamped_by})
    with rig.connection.producer(linger_ms=1000, batch_size=2**16) as producer:
        for number in range(400):
            key, value = [(None, b""), (b"", None), (b"k" * number, b"v" * number)][number % 3]
            headers, stamp = (
                [("trace", b"x" * number)] * (number % 2),
                10**12 + (-7) ** (number % 9),
            )
            producer.send(rig.topic, value, key, headers, timestamp_ms=stamp)
    place, start, expected = TopicPartition(rig.topic, 0), 37, []
    with rig.connection.consumer() as consumer, rig.reader() as reader:
        consumer.assign([place])
        consumer.seek(place, start)
        buffer = reader.buffer(rig.topic, {0: start})
        while len(expected) < 400 - start or buffer.queues[0].fetched_to < 400:
            expected += consumer.poll(50).get(place, [])
            reader.fill(buffer, 0)
    assert buffer.queues[0].records == [
        Record(each.value, each.key, each.timestamp, f"{rig.topic}:0:{each.offset}")
        for each in expected
    ]


@pytest.mark.parametrize("in_batches", [True, False])
def test_the_headers_that_name_schemas_are_kept(rig, in_batches):
    rig.create()
    key, value, other = ("__key_schema_id", b"k"), ("__value_schema_id", b"v"), ("é", b"x" * 200)
    sent = [
        (b"1", [other, value, key], (b"k", b"v")),
        (None, [key], (b"k", None)),
        (b"", [(value[0], b"older"), value, other], (None, b"v")),
        (b"__value_schema_id", [], None),
        (b"5", [other], None),
    ]
    with rig.connection.producer(linger_ms=1000) as producer:
        for data, headers, _ in sent:
            producer.send(rig.topic, data, b"key", headers)
    place, records = TopicPartition(rig.topic, 0), []
    with rig.connection.consumer(auto_offset_reset="earliest") as consumer:
        if in_batches:
            internals.fetch_whole_batches(consumer)
        consumer.assign([place])
        while len(records) < len(sent):
            for fetched in consumer.poll(50).get(place, []):
                records += internals.unpack(fetched, 0)[1]
    assert [(x.value, x.schema_ids) for x in records] == [(data, ids) for data, _, ids in sent]


def test_no_client_has_the_broker_create_a_topic(rig):
    def created():
        return {name for name in rig.admin.list_topics() if name.startswith(rig.topic)}

    connection = Connection(rig.address, {"allow_auto_create_topics": True})
    with connection.consumer(group_id=rig.topic) as consumer:
        consumer.subscribe([f"{rig.topic}.subscribed"])
        consumer.poll(200)
    with connection.consumer() as consumer:
        consumer.assign([place := TopicPartition(f"{rig.topic}.assigned", 0)])
        consumer.seek(place, 0)
        consumer.poll(200)
        assert not consumer.partitions_for_topic(f"{rig.topic}.asked")
    with connection.producer(max_block_ms=200) as producer, suppress(errors.KafkaTimeoutError):
        producer.send(f"{rig.topic}.sent", b"")
    assert rig.cluster.layout(f"{rig.topic}.described") is None
    with KafkaConsumer(f"{rig.topic}.by-another", bootstrap_servers=rig.address) as another:
        until(lambda: another.poll(50) or f"{rig.topic}.by-another" in created())
    assert created() == {f"{rig.topic}.by-another"}


def answer(rig, *incidents, age=0):
    stamp = round(1000 * (time.time() - age))
    with rig.connection.producer() as producer:
        for incident in incidents:
            value = b'{"key": "a", "incident": %d, "as": "fault"}' % incident
            producer.send(rig.topics.feedback, value, timestamp_ms=stamp)


def applied(rig, inbox):
    """The incidents of the answers that a worker would apply now, which get their receipts."""
    inbox.refresh()
    for name in inbox.pending:
        for key, value in inbox.claims.receipt(name, "")[inbox.claims.place]:
            rig.producer.send(rig.topics.claims, value, key).get()
    return [inbox.pending.pop(name).incident for name in list(inbox.pending)]


def upgraded(rig, reader):
    """An earlier release has applied answers 0 and 1, the second from a clock that is ahead."""
    topics = rig.topics
    for name in (topics.feedback, topics.claims):
        rig.cluster.ensure(name, 1)
    answer(rig, 0, age=900)
    answer(rig, 1, 2)
    for offset, age in enumerate([890, 20]):
        key = f"receipt/{rig.cluster.layout(topics.feedback).id}/0/{offset}".encode()
        stamp = round(1000 * (time.time() - age))
        rig.producer.send(topics.claims, b"", key, timestamp_ms=stamp).get()
    return Inbox(topics.feedback, rig.cluster, reader, Claims(topics.claims, reader))


def test_the_receipts_of_earlier_releases_count(rig):
    with rig.reader() as reader:
        assert applied(rig, upgraded(rig, reader)) == [2]


def test_each_answer_counts_once_where_topics_have_no_ids(rig, monkeypatch):
    def make_again(*incidents):
        rig.cluster.delete([topic])
        until(lambda: rig.cluster.layout(topic) is None)
        rig.cluster.ensure(topic, 1)
        answer(rig, *incidents)

    def after_a_restart():
        with rig.reader() as other:
            return applied(rig, Inbox(topic, rig.cluster, other, Claims(rig.topics.claims, other)))

    topic, layout = rig.topics.feedback, Cluster.layout
    monkeypatch.setattr(Cluster, "layout", lambda *x: (y := layout(*x)) and y._replace(id=""))
    with rig.reader() as reader:
        running = upgraded(rig, reader)
        assert [applied(rig, running), applied(rig, running), after_a_restart()] == [[2], [], []]
        make_again(3, 4, 2)
        assert [applied(rig, running), applied(rig, running)] == [[3, 4, 2], []]
        make_again(5)
        assert [after_a_restart(), applied(rig, running)] == [[5], []]


def test_a_refused_connection_leaves_no_socket_for_the_garbage_collector():
    def open_sockets():
        return {x for x in gc.get_objects() if type(x) is socket.socket and x.fileno() >= 0}

    with socket.socket() as closed:
        closed.bind((HOST, 0))
        before = open_sockets()
        gc.disable()
        try:
            with pytest.raises(Unreachable):
                Connection(f"{HOST}:{closed.getsockname()[1]}").admin()
            assert open_sockets() <= before
        finally:
            gc.enable()
