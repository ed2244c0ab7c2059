"""Answering incidents and changing settings, through failures."""

import io
import json
from dataclasses import replace

import fastavro
import pytest
from msgspec import structs

from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors.service.routing import partition_of
from stream_tme_connectors.snapshots.restore import transfer
from tests.connectors.registry import Registry
from tests.support.service import (
    ATTENTIVE,
    Rig,
    await_sharing,
    by_stream,
    invoke,
    sensor_records,
    until,
)

KEYS = ["a", "d"]
QUICK_TAKEOVER = "--client=session_timeout_ms=2000"


class Twin:
    """One undisturbed pipeline, given what the service is given."""

    def __init__(self, rig):
        self.rig, self.rows, self.output = rig, 0, Output()
        self.pipeline = Pipeline(Settings(**rig.settings))

    def send(self, rows):
        records = sensor_records(rows, KEYS, start=self.rows)
        self.rows += rows
        self.output.extend(self.pipeline.process(records))
        self.rig.send(records)
        self.rig.drain()

    def last_incident(self, key):
        return [
            x.start for x in self.output.events if x.type == "incident_opened" and x.key == key
        ][-1]

    def answer(self, key, incident, answer, *flags):
        self.output.extend(self.pipeline.feedback(key, incident, answer))
        place = f"--bootstrap={self.rig.address}", f"--topic={self.rig.topic}"
        words = f"--key={key}", f"--incident={incident}", f"--as={answer}"
        return invoke("feedback", *place, *words, "--wait=60s", *flags)

    def change(self, **settings):
        self.rig.settings |= settings
        before, self.pipeline = self.pipeline, Pipeline(Settings(**self.rig.settings))
        transfer([before], self.pipeline)

    def check(self):
        assert by_stream(self.rig.output()) == by_stream(self.output)


@pytest.fixture
def twin(rig):
    assert {partition_of(key.encode(), 2) for key in KEYS} == {0, 1}
    rig.settings = {"window": 200, "hop": 50}
    rig.create(2)
    return Twin(rig)


def test_answers_and_changed_settings_survive_a_crash_and_a_rebalance(rig, twin):
    first = rig.serve(QUICK_TAKEOVER, command=ATTENTIVE)
    twin.send(300)
    assert "is answered: normal" in twin.answer("a", twin.last_incident("a"), "normal").stdout
    twin.send(20)
    first.kill()

    # This answer waits for a worker, which replays the other from the journal.
    twin.change(false_alarm_rate=0.005, hop=25, window=150, threshold=0.2, ignore="v3")
    assert "will show it" in twin.answer("d", twin.last_incident("d"), "fault", "--wait=0").stdout
    second = rig.serve(QUICK_TAKEOVER, command=ATTENTIVE)
    until(lambda: second.metric("events_total", type="incident_answered"))
    twin.send(100)
    third = rig.serve(QUICK_TAKEOVER, command=ATTENTIVE)
    await_sharing(second, third, partitions=2)
    for key, incident, why in [("a", 7, "incident"), ("d", 7, "incident"), ("x", 1, "no stream")]:
        done = twin.answer(key, incident, "normal")
        assert done.returncode == 1
        assert why in done.stderr.partition("was rejected")[2]
    twin.send(50)
    second.kill()
    twin.send(100)
    twin.check()
    assert {verdict.status for verdict in twin.output.verdicts[600:]} == {"scored"}

    rig.producer.send(rig.topics.feedback, json.dumps({"key": "a"}).encode()).get()
    until(lambda: any("is no answer" in x["reason"] for x in third.logged("answer was rejected")))


def test_input_waits_while_the_schema_registry_is_down(rig):
    fields = [{"name": name, "type": "double"} for name in ("time", "v0", "v1", "v2", "v3")]
    schema = {"type": "record", "name": "Pump", "fields": fields}

    def as_avro(record):
        fastavro.schemaless_writer(payload := io.BytesIO(), schema, json.loads(record.value))
        return structs.replace(record, value=b"\0\0\0\0\1" + payload.getvalue())

    records = sensor_records(100, KEYS)
    rig.create()
    with Registry(user_info="ann:hunter2") as registry:
        registry.register("pumps-value", {"schema": json.dumps(schema)})
        # The second worker also needs the registry to replay the journal.
        for part in (records[:100], records[100:]):
            registry.outage, before = (503, "down"), rig.committed().get(0, 0)
            rig.send([as_avro(record) for record in part])
            flags = "--schema-registry", registry.url, "--schema-registry-client=timeout=3"
            worker = rig.serve(
                QUICK_TAKEOVER, *flags, STREAM_TME_SCHEMA_REGISTRY_AUTH="ann:hunter2"
            )
            assert "HTTP 503" in worker.await_log("waits for the schema registry")["cause"]
            assert rig.committed().get(0, 0) == before
            registry.outage = None
            rig.check(records[: len(rig.sent)])
            worker.kill()


def test_several_topics_have_their_own_streams_outputs_and_answers(rig):
    with Rig(rig.address) as other:
        for rows, each in [(70, rig), (100, other)]:
            each.topics = replace(each.topics, group=rig.topic)
            each.create(2)
            each.send(sensor_records(rows, KEYS))
        worker = rig.serve(
            f"--topic={rig.topic},{other.topic}", f"--group={rig.topic}", command=ATTENTIVE
        )
        rig.check()
        other.check()
        until(lambda: worker.metric("records_total") == 340 and worker.metric("ready"))
        streams = json.loads(worker.get("/api/group")[1])["streams"]
        names = {f"{each.topic}/{key}" for each in (rig, other) for key in KEYS}
        assert {stream["key"] for stream in streams} == names
        page = json.loads(worker.get(f"/api/group/stream?key={other.topic}/d")[1])
        words = page["feedback_command"].split()[1:]
        assert "was rejected" in invoke(*words, "--incident=1", "--as=fault").stderr
        assert [x.key for x in other.output().events if x.type == "feedback_rejected"] == ["d"]
        rig.check()
        worker.stop()
