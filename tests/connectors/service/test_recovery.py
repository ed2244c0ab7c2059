"""Saved state that is damaged or out of date."""

import json
import re

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors import web
from tests.support.http import get_json, request
from tests.support.recovery import KEYS, begin, carry_on, resets, seqs
from tests.support.service import by_stream, sensor_records


@pytest.fixture
def served(memory):
    return begin(memory)


def tamper(rig, prefix, suffix, change):
    with rig.reader() as reader:
        stored = dict(reader.read(rig.topics.state, 0))
    (key,) = (x for x in stored if stored[x] and x.startswith(prefix) and x.endswith(suffix))
    rig.put(rig.topics.state, key, change(stored[key]))


def test_a_damaged_snapshot_resets_its_stream_alone(served):
    tamper(served, b"stream/", b"/a", lambda value: value[:-1] + bytes([value[-1] ^ 1]))
    output = carry_on(served)
    assert resets(output) == {"a": "the snapshot of 'a' is damaged: its checksum is wrong"}
    assert served.logged("start afresh")[0]["level"] == "error"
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
    assert "the saved state has format 99" in served.serve().refusal()
    assert served.cluster.ends(served.topics.state, [0]) == before


def test_a_change_of_what_rows_mean_is_refused_unless_a_reset_is_allowed(served):
    served.settings["transform"] = "diff"
    text = served.serve().refusal()
    assert "--transform was none, and is diff now" in text
    assert "--allow-reset" in text
    assert resets(carry_on(served, allow_reset=True)).keys() == set(KEYS)


def test_the_window_can_change_without_a_reset(served):
    served.settings["window"] = 50
    output = carry_on(served)
    assert seqs(output, "a") == list(range(170))
    assert output.shapes[-1].n == 50


def test_limits_can_change_without_a_reset(served):
    served.settings |= {"max_streams": 77, "max_memory": "1GiB", "expire_after": "90d"}
    carry_on(served)
    served.check()


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_critical_incident_and_a_stuck_sensor_show_after_a_restart_before_any_row(memory, ending):
    def broken(record):
        row = json.loads(record.value)
        return Record(json.dumps(row | {"v2": row["v2"] + 1000}).encode(), record.key)

    def stuck(record):
        return Record(json.dumps(json.loads(record.value) | {"v1": 0.125}).encode(), record.key)

    rig = memory
    records, others = (sensor_records(230, [key], faults=False) for key in ("pump", "fan"))
    rig.send([*records[:200], *map(broken, records[200:])])
    rig.send([*others[:130], *map(stuck, others[130:]), *sensor_records(7, ["new"])])
    first = rig.serve()
    rig.drain()
    getattr(first, ending)()
    with web.listen(rig.serve().await_serving().telemetry, "127.0.0.1:0") as server:
        streams = {x["key"]: x for x in get_json(f"{server.url}/api/streams")["streams"]}
        metrics = request(f"{server.url}/metrics")[1]
    assert re.search(r'incident_peak_score{.*severity="critical".*variable="v2"', metrics)
    assert re.search(r'stuck_variables{stream="fan"} 1', metrics)
    assert streams["fan"]["stuck"] == ["v1"]
    assert (streams["new"]["state"], streams["new"]["rows_seen"]) == ("warming", 7)
    stream = streams["pump"]
    assert [(x["start"], x["severity"]) for x in stream["open_incidents"]] == [(200, "critical")]
    [opening] = (x for x in rig.output().events if x.type == "incident_opened" and x.start == 200)
    assert stream["open_incidents"][0]["time"] == opening.time
