"""A worker under a real limit on its memory. The full sizes are for `make soak-scale`."""

import json
import time

import pytest

from tests.support.service import limited, patched, refusal, sensor_records, until

MIB = 2**20
QUICK_TAKEOVER = "--client=session_timeout_ms=3000"


def soak(*values):
    return pytest.param(*values, marks=pytest.mark.soak)


def rows_of(worker, key):
    streams = json.loads(worker.get(f"/api/streams?find={key}")[1])["streams"]
    return streams[0]["seq"] + 1 if streams and streams[0]["seq"] is not None else 0


@pytest.mark.parametrize(
    ("limit", "keys", "rows", "later_rows"), [(420, 150, 70, 30), soak(2048, 3000, 600, 1600)]
)
def test_more_streams_than_fit_are_rejected_and_the_others_go_on(
    rig, limit, keys, rows, later_rows
):
    def send(keys, start, count):
        for first in range(start, start + count, 50):
            rig.send(sensor_records(min(50, start + count - first), keys, p=50, start=first))
            rig.sent.clear()

    rig.create(4)
    rig.settings = {} if limit == 2048 else rig.settings
    keys = [f"pump-{number}" for number in range(keys)]
    worker = rig.serve(QUICK_TAKEOVER, command=limited(limit * MIB))
    send(keys, 0, rows)
    rig.drain(1200)
    assert "--max-memory" in worker.await_log("records meet a limit")["reason"]
    assert worker.metric("memory_counted_bytes") <= worker.metric("memory_limit_bytes")
    with rig.reader() as reader:
        claimed = {key.decode().partition("/")[2] for key, _ in reader.read(rig.topics.claims, 0)}
    running = [key for key in keys if key in claimed]
    assert 10 < len(running) < len(keys)
    until(lambda: worker.metric("rows_total") == rows * len(running))
    assert worker.metric("rejects_total", cause="limit") == rows * (len(keys) - len(running))

    send(running, rows, later_rows)
    rig.drain(1200)
    print(f"{len(running)} streams; peak {worker.peak_bytes // MIB} MiB")
    worker.kill()
    worker = rig.serve(QUICK_TAKEOVER, command=limited(limit * MIB))
    send(keys, rows + later_rows, 10)
    rig.drain(1200)
    until(lambda: worker.metric("rows_total", status="scored") == 10 * len(running))
    seconds = worker.logged("serving")[0]["recovery_seconds"]
    print(f"recovered in {seconds} s; peak {worker.peak_bytes // MIB} MiB")
    assert not worker.logged("took over")


@pytest.mark.parametrize(("limit", "width", "rows"), [soak(600, 250, 500), soak(2048, 1000, 2000)])
def test_a_backlog_of_wide_streams_holds_up_no_other_and_survives_a_kill(rig, limit, width, rows):
    rig.create()
    rig.settings = {} if limit == 2048 else {"window": 100, "hop": 10}
    worker = rig.serve(QUICK_TAKEOVER, command=limited(limit * MIB))
    worker.await_log("serving")
    rig.send(sensor_records(rows, ["wide-1", "wide-2"], p=width, faults=False))
    waits = []
    while not waits or rows_of(worker, "wide-1") < rows // 2:
        started = time.monotonic()
        rig.send(sensor_records(1, ["narrow"], start=len(waits)))
        until(lambda: rows_of(worker, "narrow") > len(waits))
        waits.append(round(time.monotonic() - started, 2))
    print(f"the narrow stream waited up to {max(waits)} s; peak {worker.peak_bytes // MIB} MiB")
    worker.kill()
    assert len(waits) > 1
    assert rig.committed().get(0, 0) < 2 * rows, "the group's offset has passed rows that wait"

    worker = rig.serve(QUICK_TAKEOVER, command=limited(limit * MIB))
    rig.drain(1200)
    print(f"after the kill: peak {worker.peak_bytes // MIB} MiB")
    rig.check()


@pytest.mark.soak
def test_a_worker_that_inherits_too_much_says_so_and_loses_nothing(rig):
    rig.create(2)
    rig.settings = {"window": 20_000}
    keys = [f"pump-{number}" for number in range(8)]
    rig.send(sensor_records(10, keys, p=50))
    worker = rig.serve()
    rig.drain()
    worker.stop()

    assert "add workers" in refusal(rig.serve(command=limited(2048 * MIB, used=2000 * MIB)))
    rig.send(sensor_records(10, keys, p=50, start=10))
    worker = rig.serve("--max-memory=50MiB")
    line = worker.await_log("need more than --max-memory")
    assert (line["streams"], line["limit_mib"]) == (8, 50)
    assert "raise --max-memory" in line["advice"]
    rig.check()
    assert worker.metric("memory_counted_bytes") > worker.metric("memory_limit_bytes")


@pytest.mark.soak
def test_slow_streams_write_state_as_far_as_the_input_pays_for_it(rig):
    """The worker would save after every commit, were it not for that."""
    rig.create()
    rig.settings, keys = {}, [f"pump-{number}" for number in range(100)]
    rig.serve(command=patched("service.schedule", _SOONEST_SECONDS=0)).await_log("serving")
    for start in range(1500):
        rig.send(sensor_records(1, keys, p=20, start=start))
        time.sleep(0.25)
    rig.drain()
    with rig.reader() as reader:
        state = list(reader.read(rig.topics.state, 0))
    ratio = sum(len(k) + len(v or b"") for k, v in state) / sum(len(x.value) for x in rig.sent)
    print(f"{ratio:.1f} bytes of state for each byte of input")
    assert 2 < ratio <= 5
