"""Against Prometheus."""

import json
import math
import ssl
import time

import numpy as np
import pytest

from stream_tme.settings import Settings
from stream_tme_connectors.sources.address import Address
from stream_tme_connectors.sources.prometheus import PrometheusSource
from tests.support.servers import PASSWORD, USER, Prometheus
from tests.support.service import until

ROWS, FAULT = 600, 520
MOST_SAMPLES = 15_000


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Two hosts, every 15 s up to a minute ago. One's disk leaves the others for a while."""
    rng, last = np.random.default_rng(0), int(time.time() - 60) // 15 * 15
    series = {}
    for host in ("web", "db"):
        values = rng.normal(size=(ROWS, 1)) + 0.2 * rng.normal(size=(ROWS, 3))
        values[FAULT : FAULT + 15, 2] += 8 * (host == "db")
        labels = f'job="node",host="{host}"'
        names = [f'cpu{{{labels},mode="user"}}', f'cpu{{{labels},mode="io"}}', f"disk{{{labels}}}"]
        series |= zip(names, values.T, strict=True)
    history = "".join(
        f"{name} {value} {last - 15 * (ROWS - 1 - row)}\n"
        for name in sorted(series)
        for row, value in enumerate(series[name])
    )
    folder = tmp_path_factory.mktemp("prometheus") / "server"
    limits = f"--query.max-samples={MOST_SAMPLES}", "--query.lookback-delta=14s"
    with Prometheus(folder, history, *limits) as running:
        running.first = last - 15 * (ROWS - 1)
        yield running


def source(rig, prometheus, *queries, history=None, password=PASSWORD, trusted=True):
    address = Address.parse(f"https://{USER}:{password}@{prometheus.address}/", "", ["https"])
    tls = ssl.create_default_context(cafile=prometheus.certificate if trusted else None)
    return PrometheusSource(address, queries, history, Settings(**rig.settings), tls)


def test_one_command_learns_from_the_past_and_finds_its_fault(folder, prometheus):
    folder.settings = {"key": "host", "window": 200}
    worker = folder.serve(
        f"--prometheus=https://{USER}:{PASSWORD}@{prometheus.address}",
        *("--query", "cpu", "--query", "disk", "--tls-ca", prometheus.certificate),
    )
    folder.drain(2 * ROWS)
    until(lambda: worker.get("/readyz")[0] == 200)
    worker.stop()
    output = folder.output()
    assert (len(output.verdicts), output.rejects) == (2 * ROWS, [])
    assert {tuple(sorted(x.names)) for x in output.shapes} == {("cpu.io", "cpu.user", "disk")}
    (opened,) = (x for x in output.events if x.type == "incident_opened" and x.start == FAULT)
    assert (opened.key, opened.contributors[0].name) == ("db", "disk")
    assert np.datetime64(opened.time[:-1], "s").astype(int) >= prometheus.first + 15 * FAULT
    assert PASSWORD not in worker.text


def test_a_long_past_is_read_within_the_servers_limits(memory, prometheus):
    """It is more steps than one query may have, and more samples."""
    memory.settings = {"interval": "1s"}
    worker = memory.serve(source(memory, prometheus, "cpu", history=12_000))
    until(lambda: worker.running.done() or memory.store.ends("input", [0])[0] >= 14 * ROWS)
    worker.kill()
    stamps = [each.timestamp_ms for each in memory.input()]
    assert 4 * len(stamps) > 2 * MOST_SAMPLES
    assert stamps == list(range(1000 * prometheus.first, stamps[-1] + 1, 1000))
    names = json.loads(memory.input()[0].value).keys()
    assert names == {"timestamp", "cpu.web.user", "cpu.web.io", "cpu.db.user", "cpu.db.io"}


def test_it_polls_and_fills_in_what_either_side_was_down_for(memory, prometheus):
    def serve():
        queries = "time()", "vector(1) / 0"
        return memory.serve(source(memory, prometheus, *queries, history=2)).await_serving()

    def await_now():
        now = 1000 * time.time()
        until(lambda: any(each.timestamp_ms > now for each in memory.input()))

    memory.settings["interval"] = "100ms"
    serve().kill()
    time.sleep(0.3)
    worker = serve()
    prometheus.stop()
    until(lambda: memory.logged("a source is down") and not worker.telemetry.is_ready)
    prometheus.start()
    await_now()
    assert worker.telemetry.is_ready
    rows = [json.loads(each.value) for each in memory.input()]
    assert set(np.diff([row["timestamp"] for row in rows])) == {100}
    assert all(math.isclose(row["time()"], row["timestamp"] / 1000) for row in rows)
    assert rows[0].keys() == {"timestamp", "time()"}


@pytest.mark.parametrize(
    ("query", "access", "said"),
    [
        ("rate(cpu", {}, "parse error"),
        ("cpu[5m]", {}, "range vector"),
        ("cpu", {"password": "hunter2"}, "refused the user name, password or token"),
        ("cpu", {"trusted": False}, "certificate is not trusted"),
    ],
)
def test_what_no_retry_can_mend_ends_the_service(memory, prometheus, query, access, said):
    text = memory.serve(source(memory, prometheus, query, **access)).refusal()
    assert said in text
    assert "hunter2" not in text


def test_a_query_with_no_series_gets_a_warning(memory, prometheus):
    memory.serve(source(memory, prometheus, "cpu_typo"))
    assert until(lambda: memory.logged("gives no series"))[0]["query"] == "cpu_typo"
