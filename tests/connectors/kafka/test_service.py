"""One worker, and the odd things that a topic can hold."""

import sys
import time

import pytest
from kafka import TopicPartition

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.kafka.round_trip import round_trip
from stream_tme_connectors.service.loop import Loop
from tests.support.service import by_stream, sensor_records, until


def test_bad_records_between_good_ones_are_rejected_and_the_counters_add_up(rig):
    rig.create(2)
    bad = [b"{broken", b"", None, b"\xff\xfe", b"[" * 5000, b'{"v0": "' + b"x" * 3000 + b'"}']
    rig.settings["max_record_size"] = 2000
    records = sensor_records(150, ["a", "b"])
    for number, value in enumerate(bad):
        records.insert(40 * number + 20, Record(value, b"a"))
    rig.send(records)
    worker = rig.serve()

    output = rig.check()

    assert [reject.cause for reject in output.rejects[:3]] == ["malformed", "empty", "empty"]
    assert all(reject.source.startswith(f"{rig.topic}:") for reject in output.rejects)
    until(lambda: worker.metric("records_total") == len(records))
    assert worker.metric("records_total", outcome="used") == worker.metric("rows_total") == 300
    assert worker.metric("rejects_total") == len(output.rejects) == len(bad)


def test_every_codec_is_read(rig):
    rig.create()
    worker = rig.serve()
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        records = sensor_records(50, start=50 * number)
        with rig.connection.producer(compression_type=codec, linger_ms=1000) as producer:
            for record in records:
                producer.send(rig.topic, record.value, record.key)
        rig.sent += records
    assert len(rig.check().verdicts) == 200
    worker.stop()
    assert worker.logged("stopped")[0]["used"] == 200


def test_a_log_that_ends_in_a_marker_has_no_lag_and_aborted_input_is_ignored(rig):
    rig.create()
    records = sensor_records(100)
    with rig.connection.producer(transactional_id=rig.topic) as producer:
        producer.init_transactions()
        for end in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            for record in records:
                producer.send(rig.topic, record.value, record.key)
            producer.flush()
            end()
    until(lambda: rig.cluster.ends(rig.topic, [0]) == {0: 202})
    worker = rig.serve()
    rig.check(records)
    until(lambda: [each.value for each in worker.samples("consumer_lag_records")] == [0])


def test_a_marker_is_passed_without_waiting_for_a_survey(rig, monkeypatch):
    rig.create()
    rig.send(sensor_records(10))
    with rig.serve_here(), rig.connection.producer(transactional_id=rig.topic) as producer:
        rig.drain()
        monkeypatch.setattr(Loop, "_survey", lambda *_: False)
        producer.init_transactions()
        producer.begin_transaction()
        rig.send(sensor_records(10, start=10), producer=producer)
        producer.commit_transaction()
        until(lambda: rig.committed() == {0: 21})


def test_input_lost_to_retention_is_reported_and_the_streams_carry_on(rig):
    rig.create()
    rig.send(sensor_records(100))
    first = rig.serve()
    rig.drain()
    first.stop()
    rig.send(sensor_records(100, start=100))
    rig.admin.delete_records({TopicPartition(rig.topic, 0): 130})

    second = rig.serve()

    rig.check(rig.sent[:100] + rig.sent[130:])
    (line,) = second.logged("input was deleted")
    assert (line["level"], line["first_lost"], line["offsets_lost"]) == ("error", 100, 30)


def hold_the_interpreter(seconds):
    """As a long call into LAPACK does."""
    usual, end = sys.getswitchinterval(), time.monotonic() + seconds
    sys.setswitchinterval(100)
    time.sleep(2 * usual)
    while time.monotonic() < end:
        pass
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("delay", [time.sleep, hold_the_interpreter])
def test_a_fit_slower_than_the_poll_interval_and_the_session_is_committed(rig, monkeypatch, delay):
    def slowly(pipeline, records):
        delay(3)
        return process(pipeline, records)

    process = Pipeline.receive
    monkeypatch.setattr(Pipeline, "receive", slowly)
    rig.create()
    rig.settings = {"window": 60, "hop": 60}
    rig.send(sensor_records(70))
    with rig.serve_here({"max_poll_interval_ms": 2000, "session_timeout_ms": 2000}):
        rig.drain()
    monkeypatch.undo()
    assert rig.check().shapes


def test_shapes_and_snapshots_above_the_message_limit_are_split(rig):
    rig.create()
    for name, policy in ((rig.topics.output("shapes"), "delete"), (rig.topics.state, "compact")):
        rig.cluster.ensure(name, 1, {"max.message.bytes": "4000", "cleanup.policy": policy})
    rig.send(sensor_records(70, p=40))
    first = rig.serve()
    rig.drain()
    first.stop()
    rig.send(sensor_records(30, p=40, start=70))
    rig.serve()

    shapes = rig.check().shapes

    with rig.reader() as reader:
        assert len(list(reader.read(rig.topics.output("shapes"), 0))) > 2 * len(shapes) > 0


def test_it_waits_for_its_topic_and_can_publish_outliers_alone(rig):
    worker = rig.serve(STREAM_TME_VERDICTS="outliers")
    worker.await_log("waiting for it")
    rig.create()
    rig.send(sensor_records(300))
    rig.drain()
    expected = Pipeline(Settings(**rig.settings)).process(rig.sent).verdicts
    assert rig.output().verdicts == [verdict for verdict in expected if verdict.outlier] != []
    until(lambda: worker.metric("rows_total") == 300)
    assert worker.get("/readyz")[0] == worker.get("/healthz")[0] == 200


def test_a_new_group_can_start_at_the_end(rig):
    rig.create()
    rig.send(sensor_records(50))
    rig.serve("--start=latest").await_log("serving")
    rig.send(sensor_records(70, start=50))
    rig.check(rig.sent[50:])


@pytest.mark.parametrize("rows", [0, 200])
def test_a_round_trip_gives_the_pipelines_output_and_leaves_no_topics(rig, rows):
    records, settings = sensor_records(rows, ["a", "b"]), Settings(window=60)
    output = round_trip(rig.address, records, settings)
    assert by_stream(output) == by_stream(Pipeline(settings).process(records))
    until(lambda: not [name for name in rig.admin.list_topics() if "demo" in name])
