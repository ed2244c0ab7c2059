"""Saved state that is damaged, out of date or overruled."""

import json

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from tests.support.service import by_stream, refusal, sensor_records, until

KEYS = ["a", "b"]


@pytest.fixture
def served(rig):
    """A hundred rows of two streams have been served and saved."""
    rig.create()
    rig.send(sensor_records(100, KEYS))
    worker = rig.serve()
    rig.drain()
    worker.stop()
    return rig


def tamper(rig, prefix, suffix, change):
    with rig.reader() as reader:
        stored = dict(reader.read(rig.topics.state, 0))
    (key,) = (x for x in stored if stored[x] and x.startswith(prefix) and x.endswith(suffix))
    rig.producer.send(rig.topics.state, change(stored[key]), key).get()


def carry_on(rig, *flags):
    rig.send(sensor_records(70, KEYS, start=100))
    rig.serve(*flags)
    rig.drain()
    return rig.output()


def resets(output):
    return {event.key: event.detail for event in output.events if event.type == "stream_reset"}


def seqs(output, key):
    return [verdict.seq for verdict in output.verdicts if verdict.key == key]


def test_a_damaged_snapshot_resets_its_stream_alone(served):
    tamper(served, b"stream/", b"/a", lambda value: value[:-1] + bytes([value[-1] ^ 1]))
    output = carry_on(served)
    assert resets(output) == {"a": "the snapshot of 'a' is damaged: its checksum is wrong"}
    assert served.workers[-1].logged("start afresh")[0]["level"] == "error"
    assert seqs(output, "a") == [*range(100), *range(70)]
    expected = by_stream(Pipeline(Settings(**served.settings)).process(served.sent))
    assert by_stream(output)["verdicts", "b"] == expected["verdicts", "b"]


def test_a_damaged_manifest_resets_the_partition_but_repeats_no_input(served):
    tamper(served, b"manifest/", b"", lambda value: b"rubbish")
    output = carry_on(served)
    assert resets(output) == dict.fromkeys(KEYS, "the manifest is damaged: it is not a snapshot")
    assert seqs(output, "b") == [*range(100), *range(70)]


def test_the_state_of_a_later_release_is_left_alone(served):
    tamper(served, b"manifest/", b"", lambda value: value[:4] + b"\x00\x63" + value[6:])
    before = served.cluster.ends(served.topics.state, [0])
    worker = served.serve()
    assert worker.process.wait(120) == 1
    assert "the saved state has format 99" in worker.text
    assert served.cluster.ends(served.topics.state, [0]) == before


def test_a_change_of_what_rows_mean_is_refused_unless_a_reset_is_allowed(served):
    served.settings["transform"] = "diff"
    text = refusal(served.serve())
    assert "--transform was none, and is diff now" in text
    assert "--allow-reset" in text
    assert resets(carry_on(served, "--allow-reset")).keys() == set(KEYS)


def test_the_window_can_change_without_a_reset(served):
    served.settings["window"] = 50
    output = carry_on(served)
    assert seqs(output, "a") == list(range(170))
    assert output.shapes[-1].n == 50


def test_limits_can_change_without_a_reset(served):
    carry_on(served, "--max-streams=77", "--max-memory=1GiB", "--expire-after=90d")
    served.check()


def test_offsets_moved_back_by_hand_are_obeyed(served):
    start = {TopicPartition(served.topic, 0): OffsetAndMetadata(0, "", -1)}
    served.admin.alter_group_offsets(served.topics.group, start)
    output = carry_on(served)
    assert resets(output) == dict.fromkeys(KEYS, "the group's offsets were moved back")
    assert seqs(output, "a") == [*range(100), *range(170)]


def test_expired_group_offsets_cost_nothing(served):
    served.admin.delete_groups([served.topics.group])
    assert served.committed() == {}
    carry_on(served)
    served.check()


def test_a_topic_made_again_is_read_from_its_start(served):
    served.cluster.delete([served.topic])
    until(lambda: served.cluster.layout(served.topic) is None and not served.committed())
    served.create()
    with served.connection.producer() as served.producer:
        served.send(sensor_records(100, KEYS))
        output = carry_on(served)
    assert resets(output) == dict.fromkeys(KEYS, "the input topic was deleted and made again")
    assert seqs(output, "a") == [*range(100), *range(170)]


def test_streams_whose_journal_outlived_its_input_start_afresh(served):
    worker = served.serve("--client=session_timeout_ms=2000")
    served.send(sensor_records(5, KEYS, start=95))
    served.drain()
    worker.kill()
    served.admin.delete_records({TopicPartition(served.topic, 0): 205})
    output = carry_on(served)
    assert "no longer in the topic" in resets(output)["a"]
    assert seqs(output, "a") == [*range(105), *range(70)]


def test_a_state_topic_that_would_delete_by_age_is_refused(rig):
    rig.create()
    rig.cluster.ensure(rig.topics.state, 1)
    worker = rig.serve()
    assert worker.process.wait(120) == 1
    assert "set it to compact" in worker.text


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_critical_incident_and_a_stuck_sensor_show_after_a_restart_before_any_row(rig, ending):
    def broken(record):
        row = json.loads(record.value)
        return Record(json.dumps(row | {"v2": row["v2"] + 1000}).encode(), record.key)

    def stuck(record):
        return Record(json.dumps(json.loads(record.value) | {"v1": 0.125}).encode(), record.key)

    rig.create()
    records, others = (sensor_records(230, [key], faults=False) for key in ("pump", "fan"))
    rig.send([*records[:200], *map(broken, records[200:])])
    rig.send([*others[:130], *map(stuck, others[130:]), *sensor_records(7, ["new"])])
    first = rig.serve("--client=session_timeout_ms=3000")
    rig.drain()
    getattr(first, ending)()
    second = rig.serve()
    until(lambda: second.metric("incident_peak_score", severity="critical", variable="v2"))
    streams = {x["key"]: x for x in json.loads(second.get("/api/streams")[1])["streams"]}
    assert (streams["fan"]["stuck"], second.metric("stuck_variables")) == (["v1"], 1)
    assert (streams["new"]["state"], streams["new"]["rows_seen"]) == ("warming", 7)
    stream = streams["pump"]
    assert [(x["start"], x["severity"]) for x in stream["open_incidents"]] == [(200, "critical")]
    [opening] = (x for x in rig.output().events if x.type == "incident_opened" and x.start == 200)
    assert stream["open_incidents"][0]["time"] == opening.time
