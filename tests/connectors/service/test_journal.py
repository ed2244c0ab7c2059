"""What happens between records is done again, at the same place, in a recovery."""

import time

import msgspec

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors.service import processor
from stream_tme_connectors.service.answers import Feedback
from tests.support.service import by_stream, sensor_records, until


def events(rig, *types):
    return [each for each in rig.output().events if each.type in types]


def test_a_stream_that_is_alone_falls_silent_once_across_a_crash(memory, monkeypatch):
    class Later:
        monotonic = staticmethod(lambda: time.monotonic() + 3600)

    memory.send(sensor_records(200))
    worker = memory.serve()
    memory.drain()
    assert not events(memory, "stream_silent")
    with monkeypatch.context() as patch:
        patch.setattr(processor, "time", Later)
        until(lambda: events(memory, "stream_silent"))
        worker.kill()
        memory.serve().await_serving().kill()
    memory.send(sensor_records(5, start=4000))
    memory.serve()
    memory.drain()
    found = events(memory, "stream_silent", "stream_resumed")
    assert [each.type for each in found] == ["stream_silent", "stream_resumed"]


def test_an_answers_note_survives_a_crash(memory):
    memory.settings = {"window": 200, "hop": 50}
    twin = Pipeline(Settings(**memory.settings))
    memory.send(sensor_records(300))
    expected = twin.process(memory.sent)
    start = next(each.start for each in expected.events if each.type == "incident_opened")
    worker = memory.serve()
    memory.drain()
    answer = Feedback("pump", start, "fault", "a worn seal")
    memory.put(memory.topics.feedback, b"pump", msgspec.json.encode(answer))
    until(lambda: events(memory, "incident_answered"))
    worker.kill()

    memory.send(later := sensor_records(250, start=300))
    memory.serve()
    memory.drain()
    expected.extend(twin.feedback("pump", start, "fault", "a worn seal"))
    expected.extend(twin.process(later))
    assert by_stream(memory.output()) == by_stream(expected)
    assert events(memory, "incident_opened")[-1].similar[0].note == "a worn seal"
    assert memory.output().traces
