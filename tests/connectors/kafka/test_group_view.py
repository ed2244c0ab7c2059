import json

import pytest

from stream_tme.rows.block import Record
from tests.support.service import KEYS, sensor_records, until


@pytest.mark.parametrize("merged", [False, True], ids=["sharing", "merged"])
def test_every_worker_lists_the_groups_streams_and_open_incidents(rig, merged):
    rig.create(4)
    records = sensor_records(249, KEYS[1:], faults=False) + sensor_records(249, KEYS[:1])
    if merged:
        # Keys other than the --key field make one worker take all, and the other stand by.
        rig.settings["key"] = "unit"
        records = [Record(b'{"unit":"%s",%s' % (x.key, x.value[1:]), b"other") for x in records]
    rig.send(records)
    if merged:
        # A clean stop saves the streams, which would otherwise take a minute.
        first = rig.serve()
        rig.drain()
        first.stop()
    workers = [rig.serve(), rig.serve()]
    rig.drain()

    def listed(worker):
        view = json.loads(worker.get("/api/group")[1])
        return view["streams"] if len(view["streams"]) == len(KEYS) else []

    for worker in workers:
        until(lambda worker=worker: [each["state"] for each in listed(worker)][:1] == ["incident"])
        detail = json.loads(worker.get("/api/group/stream?key=pump-0")[1])
        assert detail["incidents"][-1]["end"] is None
        assert detail["feedback_command"] == (
            f"stream-tme feedback --bootstrap {rig.address} --topic {rig.topic} --key pump-0"
        )
        path = f"/api/group/trace?key=pump-0&incident={detail['incidents'][-1]['start']}"
        trace = json.loads(until(lambda worker=worker, path=path: worker.get(path)[1]))
        assert trace["seqs"][0] < 240 < trace["seqs"][-1]
        assert len(trace["variables"]) == 4
    assert any(each["remote"] for worker in workers for each in listed(worker))
