"""The contract with kafka-python's private parts, and life without them."""

import ast
import gc
import logging
import socket
import threading
from pathlib import Path

import pytest
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher

import stream_tme_connectors
from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.connection import Connection, Unreachable
from stream_tme_connectors.kafka.client.producer import Producer
from tests.support.broker import HOST
from tests.support.service import sensor_records, until

PUBLIC = {
    "kafka",
    "kafka.admin",
    "kafka.partitioner",
    "kafka.net.sasl.oauth",
    "kafka.coordinator.assignors.abstract",
    "kafka.protocol.consumer.metadata",
}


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


def test_the_public_calls_give_the_same_output(rig, misfits, monkeypatch):
    monkeypatch.setattr(internals, "_IMPORTED", False)
    serve_twice(rig)
    assert misfits() >= {"connections", "fetching", "sending", "closing", "truncated logs"}


def test_a_part_that_has_changed_is_noticed(rig, misfits, monkeypatch):
    monkeypatch.setattr(internals, "decode_varint", lambda data, at: (0, at))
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
