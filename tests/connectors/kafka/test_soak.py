"""Long runs. They print what they measure."""

import json
import signal
import time

import numpy as np
import pytest

from stream_tme.rows.block import Record
from stream_tme.shapes import read_shape
from tests.support.service import EPOCH, sensor_records, until

pytestmark = pytest.mark.soak


def megabytes(worker):
    return worker.metric("process_resident_memory_bytes") / 1e6


def test_millions_of_rows_over_a_thousand_keys_take_flat_memory(rig):
    """A stream's history is full after 5,000 learnt rows, and 700 that wait. Then it is flat."""
    rig.create(4)
    rig.settings = {"window": 100, "hop": 100}
    keys, sizes = [f"pump-{number}" for number in range(1000)], []
    worker = rig.serve()
    for start in range(0, 8000, 400):
        rig.send(sensor_records(400, keys, start=start))
        rig.sent.clear()
        rig.drain(600)
        sizes.append(round(megabytes(worker)))
    print("MB after each 400,000 rows:", sizes)
    until(lambda: worker.metric("rows_total") == 8_000_000)
    assert worker.metric("records_total", outcome="used") == 8_000_000
    assert max(sizes[-5:]) < 1.1 * max(sizes[:-5])


def test_a_hundred_thousand_keys_meet_the_limit_cleanly(rig):
    rig.create(4)
    rig.send(sensor_records(1, [f"key-{number}" for number in range(100_000)]))
    worker = rig.serve()
    rig.drain(600)
    until(lambda: worker.metric("records_total") == 100_000)
    page = worker.get("/metrics")[1]
    print(f"/metrics: {len(page):,} bytes; memory: {megabytes(worker):.0f} MB")
    assert worker.metric("streams") == worker.metric("records_total", outcome="used") == 10_000
    assert worker.metric("rejects_total", cause="limit") == 90_000
    assert len(page.splitlines()) < 5000
    assert all("--max-streams" in reject.reason for reject in rig.output().rejects)
    worker.kill()
    line = rig.serve().await_log("serving")
    print(f"10,000 streams recovered in {line['recovery_seconds']} s")
    assert line["streams"] == 10_000


def test_a_topic_idle_for_minutes_takes_next_to_no_cpu(rig):
    rig.create(4)
    rig.send(sensor_records(100))
    worker = rig.serve()
    rig.drain()
    before, seconds = worker.metric("process_cpu_seconds_total"), 150
    time.sleep(seconds)
    share = (worker.metric("process_cpu_seconds_total") - before) / seconds
    print(f"idle: {share:.2%} of one core")
    assert share < 0.02
    rig.send(sensor_records(100, start=100))
    rig.check()
    assert len(worker.logged("serving")) == 1


def test_a_shape_of_two_thousand_variables_is_split_and_joined(rig):
    rig.create()
    rig.settings = {"preset": "paper", "window": 300, "hop": 300, "threshold": 0.1}
    values = np.random.default_rng(0).normal(size=(600, 2000)).round(3)
    records = [
        Record(json.dumps({"time": EPOCH + number, "x": row}).encode(), b"wide")
        for number, row in enumerate(values.tolist())
    ]
    for half in (records[:300], records[300:]):
        rig.send(half)
        worker = rig.serve()
        shapes = rig.check().shapes
        worker.stop()
    with rig.reader() as reader:
        assert len(list(reader.read(rig.topics.output("shapes"), 0))) > 2 * len(shapes) == 4
    assert read_shape(shapes[-1]).covariance.shape == (2000, 2000)


def test_a_long_outage_is_reported_and_ridden_out(rig, broker):
    rig.create(2)
    rig.send(sensor_records(100, ["a", "b"]))
    worker = rig.serve()
    rig.drain()
    broker.stop()
    until(lambda: worker.get("/readyz")[0] == 503)
    worker.await_log("starting again", times=2)
    files = worker.metric("process_open_fds")
    worker.await_log("starting again", times=10)
    assert worker.metric("process_open_fds") < files + 6
    assert worker.get("/healthz")[0] == 200
    broker.start()
    rig.await_broker()
    rig.send(sensor_records(100, ["a", "b"], start=100))
    rig.check()
    assert worker.get("/readyz")[0] == 200


@pytest.mark.parametrize("outage", [signal.SIGKILL, signal.SIGSTOP])
def test_sigterm_ends_a_busy_worker_whose_broker_is_gone(rig, broker, outage):
    rig.create(2)
    rig.send(sensor_records(30_000, ["a", "b"]))
    worker = rig.serve()
    until(lambda: worker.metric("rows_total"))
    broker.send_signal(outage)
    started = time.monotonic()
    worker.stop()
    print(f"stopped in {time.monotonic() - started:.1f} s")
    broker.stop()
    broker.start()
    rig.await_broker()
    rig.serve()
    rig.check()
