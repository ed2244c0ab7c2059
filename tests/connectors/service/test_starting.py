"""Streams that start from a state, and settings by pattern."""

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from tests.support.service import by_stream, sensor_records, until

KEYS = ["a", "d"]


def test_streams_start_from_a_file_until_they_have_state_of_their_own(memory):
    memory.settings = {"window": 200, "hop": 50}
    memory.create(2)
    twin = Pipeline(Settings(**memory.settings))
    twin.process(sensor_records(230, KEYS))
    states = {key: twin.export_stream(key) for key in KEYS}
    # The second worker has no file, so the journal must hold what the first took from it.
    for start, given in [(230, states), (245, {}), (260, states)]:
        worker = memory.serve(starting_states=given)
        memory.send(sensor_records(15, KEYS, start=start))
        memory.drain()
        worker.kill()
    expected = twin.process(memory.sent)
    assert by_stream(memory.output()) == by_stream(expected)
    assert {verdict.status for verdict in expected.verdicts} == {"scored"}


def test_a_pattern_changes_and_resets_only_its_own_streams(memory):
    def serve(table, **choices):
        memory.settings["streams"] = {"a*": table, "fan-*": {"hop": 5}}
        return memory.serve(**choices)

    memory.send(sensor_records(100, KEYS))
    worker = serve({"window": 40})
    assert until(lambda: memory.logged("matches a pattern"))[0]["pattern"] == "fan-*"
    assert {shape.key: shape.n for shape in memory.output().shapes} == {"a": 40, "d": 60}
    worker.stop()
    assert "for 'a', --transform was none, and is diff" in serve({"transform": "diff"}).refusal()
    serve({"transform": "diff"}, allow_reset=True).await_serving()
    assert [x.key for x in memory.output().events if x.type == "stream_reset"] == ["a"]
