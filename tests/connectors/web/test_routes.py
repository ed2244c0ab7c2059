import contextlib
import sys
import threading

import pytest

from stream_tme.messages import Output
from stream_tme.settings import Settings
from stream_tme.shapes import read_shape
from stream_tme_connectors import prometheus
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import listen, views
from stream_tme_connectors.web.throttle import Throttle
from tests.support.http import get_json, request
from tests.support.outputs import Clock, incident, joined, quiet, reject, shape, warming

ODD_KEY = "a/b?c=d&é #"


@pytest.fixture
def telemetry():
    return Telemetry(Settings(), clock=Clock())


@pytest.fixture
def url(telemetry):
    with listen(telemetry, "127.0.0.1:0") as server:
        yield server.url


def test_the_probes_follow_the_worker(telemetry, url):
    def probes():
        return request(f"{url}/healthz")[0], request(f"{url}/readyz")[0]

    assert probes() == (200, 503)
    telemetry.ready(True)
    assert probes() == (200, 200)
    telemetry.clock.now += 301
    assert probes()[0] == 503
    telemetry.heartbeat()
    assert probes() == (200, 200)


def test_the_routes_give_streams_incidents_and_the_published_shape(telemetry, url):
    fit = shape(ODD_KEY, 9)
    trouble = incident(ODD_KEY, 10, 14, closed=False)
    telemetry.observe(joined(Output([warming("A", 0)], [fit]), quiet(ODD_KEY, 0, 10), trouble))

    streams = get_json(f"{url}/api/streams")["streams"]
    assert [(s["key"], s["state"]) for s in streams] == [(ODD_KEY, "incident"), ("A", "warming")]
    stream = get_json(f"{url}/api/stream", key=ODD_KEY)
    assert stream["score"]["peak"] == [0.5] * 10 + [9] * 4
    assert stream["incidents"][0]["traces"] == [[[seq, 7.25, 4.5] for seq in range(10, 14)]]
    assert read_shape(get_json(f"{url}/api/shape", key=ODD_KEY)).message == fit
    assert get_json(f"{url}/api/shape", key="A") is None


def test_the_list_is_capped_and_can_be_searched(telemetry, url):
    telemetry.observe(Output([warming(f"Pump-{i}", 0) for i in range(1000)]))
    assert len(get_json(f"{url}/api/streams")["streams"]) == views.LISTED_STREAMS
    found = get_json(f"{url}/api/streams", find="pump-999")
    assert [stream["key"] for stream in found["streams"]] == ["Pump-999"]
    assert found["states"]["warming"] == 1000


def test_the_bytes_of_a_reject_are_not_shown(telemetry, url):
    telemetry.observe(Output(rejects=[reject("no closing brace", raw='{"token": "hunter2"')]))
    _, text = request(f"{url}/api/streams")
    assert "no closing brace" in text
    assert "hunter2" not in text


def test_what_cannot_be_answered_is_refused(url):
    assert request(f"{url}/api/stream")[0] == 400
    assert request(f"{url}/api/stream", key="absent")[0] == 404
    assert request(f"{url}/nothing")[0] == 404
    assert request(url, method="POST")[0] == 501
    assert request(url, method="HEAD") == (200, "")


def test_on_loopback_the_data_goes_only_to_pages_of_this_machine(url):
    assert request(f"{url}/api/streams", headers={"Host": "example.com"})[0] == 403
    assert request(f"{url}/api/streams", headers={"Host": "localhost:1"})[0] == 200


@pytest.mark.parametrize("address", ["9464", "127.0.0.1:", "127.0.0.1:65536", "127.0.0.1:http"])
def test_a_bad_address_names_the_flag(telemetry, address):
    with pytest.raises(UserError, match="--listen"), listen(telemetry, address):
        pass


def test_a_taken_port_is_reported(telemetry, url):
    with pytest.raises(UserError, match="in use"), listen(telemetry, url.removeprefix("http://")):
        pass


def test_tireless_readers_get_a_small_share_of_the_time():
    clock, work = Clock(), Clock(0.0)

    def sleep(seconds):
        clock.now += seconds

    throttle = Throttle(clock, work, sleep)
    for read in range(2000):
        with throttle.spend():
            clock.now += 0.01
            work.now += 0.01
        if read == 10:
            assert clock.now - 1000 == pytest.approx(work.now), "the first reads do not wait"
    assert 0.02 < work.now / (clock.now - 1000) < 0.03


def test_readers_and_the_writer_do_not_trip_each_other(telemetry):
    def write():
        for step in range(3000):
            key, start = str(step % 7), 4 * step
            telemetry.observe(
                joined(incident(key, start, start + 3), Output([], [shape(key, start)]))
            )
            if step % 500 == 0:
                telemetry.forget([key])

    with contextlib.ExitStack() as stack:
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1e-5)
        writer = threading.Thread(target=write)
        writer.start()
        stack.callback(writer.join)
        while writer.is_alive():
            views.live_overview(telemetry, "")
            prometheus.exposition(telemetry)
            for stream in list(telemetry.history.streams.values()):
                assert (seqs := views.detail(stream)["score"]["seq"]) == sorted(seqs)
    assert telemetry.history.totals.outliers == 9000
