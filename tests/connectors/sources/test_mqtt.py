"""Against Mosquitto."""

import contextlib
import json
import random
import socket
import threading
import time

import pytest
from paho.mqtt.client import Client

from stream_tme.messages import Output
from stream_tme.rows.block import Record
from stream_tme.settings import Settings, SettingsError
from stream_tme_connectors.cli.source_options import Sources
from stream_tme_connectors.embedded.client import output_of
from stream_tme_connectors.sources.address import Address
from stream_tme_connectors.sources.mqtt.connection import Broker
from stream_tme_connectors.sources.mqtt.deliveries import Deliveries
from stream_tme_connectors.sources.mqtt.publisher import MqttPublisher
from stream_tme_connectors.sources.mqtt.subscriber import MqttSource
from stream_tme_connectors.sources.mqtt.topics import Pattern, Topics
from tests.support.broker import HOST
from tests.support.servers import PASSWORD, USER, Mosquitto
from tests.support.service import EPOCH, refusal, sensor_records, until

KEYS = ["a", "b"]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as running:
        yield running


def broker_at(address, version=None):
    return Broker(Address.parse(f"mqtt://{address}", "--mqtt", ["mqtt"]), version)


def source(rig, address, *patterns, version=None, results=None):
    settings = Settings(**rig.settings)
    topics = Topics([Pattern(each) for each in patterns or ["plant/+"]], settings)
    return MqttSource(broker_at(address, version), topics, settings, results)


def messages(records):
    return [(f"plant/{each.key.decode()}", each.value) for each in records]


@pytest.mark.parametrize(
    ("pattern", "topic", "payload", "key", "value"),
    [
        ("plant/+/data", "plant/p1/data", b'{"a": 1}', b"p1", b'{"a": 1}'),
        ("plant/#", "plant/hall/p1", b"[1, 2]", b"hall/p1", b"[1, 2]"),
        ("uplink", "uplink", b"cpu idle=1", None, b"cpu idle=1"),
        ("plant/#", "plant/p1/flow", b" 21.5\n", b"p1", b'{"flow":21.5}'),
        ("+/{name}/{key}", "x/door/p1", b"ON", b"p1", b'{"door":"ON"}'),
        ("{key}/{key}/{name}/state", "h/p/t/state", b"-1e3", b"h/p", b'{"t":-1000.0}'),
        ("{key}", "p1", b"7", b"p1", b'{"value":7}'),
        ("$share/all/p/+/+", "p/1/t", b'"2"', b"1", b'{"t":"2"}'),
        ("+/{name}", "p/t", b'{"value":1,"ts":5,"q":9}', b"p", b'{"t":1,"ts":5,"t.q":9}'),
        ("+/{name}", "p/t", b"{broken", b"p", b"{broken"),
        ("+/{name}", "p/t", b"", b"p", b""),
        ("other/+", "of/an/old/filter", b"{}", b"of/an/old/filter", b"{}"),
    ],
)
def test_the_topic_gives_the_key_and_the_name(pattern, topic, payload, key, value):
    record = Topics([Pattern(pattern)], Settings()).record(topic, payload, 5)
    assert record == Record(value, key, 5, topic)


@pytest.mark.parametrize("pattern", ["", "a/#/b", "a+", "pump-{key}", "{keys}"])
def test_a_wrong_filter_is_refused(pattern):
    with pytest.raises(SettingsError, match="is no topic filter"):
        Pattern(pattern)


def test_a_url_keeps_its_wildcards_and_its_password_to_itself():
    sources = Sources(None, "mqtts://a%40b:p@ss%2F@[::1]:88/x/#", None, None, (), None, None)
    assert sources.secrets == ["p@ss/"]
    assert "p@ss" not in repr(sources)
    address = Address.parse("mqtt://u@h/x/#", "--mqtt", ["mqtt"], "other")
    assert (address.origin, address.path, address.password) == ("mqtt://h", "/x/#", "other")
    for url in ("mqtt://u:hunter/2@h", "mqtt://u:12/hunter@h", "tcp://u:hunter@h", "mqtt://h:0"):
        with pytest.raises(SettingsError, match="--mqtt must be mqtt://") as raised:
            Address.parse(url, "--mqtt", ["mqtt"])
        assert "hunter" not in str(raised.value)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_the_session_keeps_messages_and_none_counts_twice(memory, mosquitto, monkeypatch, version):
    def serve():
        return memory.serve(source(memory, mosquitto.address, version=version)).await_serving()

    records = sensor_records(40, KEYS)
    mosquitto.publish(messages(records[:1]), retain=True)
    with monkeypatch.context() as patch:
        # As if it were killed between the disk and the broker.
        patch.setattr(Client, "ack", lambda *_: None)
        worker = serve()
        mosquitto.publish(messages(records[1:10]))
        memory.drain(10)
        worker.kill()
    mosquitto.publish(messages(records[10:60]), retain=True)
    serve()
    mosquitto.publish(messages(records[60:]))
    memory.check(records)
    assert len(memory.input()) == len(records)
    assert f"(p{5 if version == '5' else 2}, c0," in mosquitto.log


def test_equal_readings_are_all_taken_and_gathered_into_rows(memory, mosquitto):
    memory.settings["interval"] = "1s"
    memory.serve(source(memory, mosquitto.address, "plant/{key}/{name}")).await_serving()
    mosquitto.publish([("plant/bare/door", b"1")] * 30)
    mosquitto.publish(
        (f"plant/pump/{name}", json.dumps({"time": EPOCH + row, "value": value}))
        for row in range(70)
        for name, value in [("flow", row % 7), ("heat", row % 5)]
    )
    memory.drain(170)
    output = memory.output()
    assert not output.rejects
    assert [(x.key, list(x.names)) for x in output.shapes[:1]] == [("pump", ["flow", "heat"])]


def test_only_so_many_deliveries_are_remembered():
    stored, deliveries = {}, Deliveries({})
    for packet in range(1, 10_000):
        deliveries.add(packet, b"same")
        stored = {name: x for name, x in (stored | deliveries.take_changes()).items() if x}
    assert len(stored) == 16
    for each in (deliveries, Deliveries(stored)):
        assert [each.repeats(packet, b"same") for packet in (1, 7000, 9999)] == [False, True, True]
        assert not each.repeats(9999, b"other")


@contextlib.contextmanager
def speaking_only_3_1_1(mosquitto):
    """The address of a relay that refuses version 5, as an older broker does."""

    def copy(origin, target):
        with contextlib.suppress(OSError), origin:
            while data := origin.recv(2**16):
                target.sendall(data)

    def relay():
        with contextlib.suppress(OSError):
            while client := listener.accept()[0]:
                if b"MQTT\5" in client.recv(100, socket.MSG_PEEK):
                    with client:
                        client.recv(2**16)
                        client.sendall(b"\x20\2\0\1")
                    continue
                server = socket.create_connection((HOST, mosquitto.port))
                for ends in [(client, server), (server, client)]:
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield f"{HOST}:{listener.getsockname()[1]}"


def test_an_older_broker_is_spoken_to_in_its_version(memory, mosquitto):
    with speaking_only_3_1_1(mosquitto) as address:
        memory.serve(source(memory, address)).await_serving()
        mosquitto.publish(messages(records := sensor_records(5)))
        memory.check(records)
    assert not memory.logged("is down")


def test_a_broker_that_forgets_the_session_is_told_of(memory, tmp_path):
    with Mosquitto(tmp_path / "forgetful", persistence=False) as mosquitto:
        memory.serve(source(memory, mosquitto.address)).await_serving()
        mosquitto.stop()
        mosquitto.start()
        assert until(lambda: memory.logged("has not kept the session"))[0]["level"] == "error"


def test_results_are_published_back_and_are_not_read_again(memory, mosquitto):
    output, heard = output_of(memory.store), []
    subscriber = source(memory, mosquitto.address, "#", results="out")
    publisher = MqttPublisher(broker_at(mosquitto.address), "out", output)
    with mosquitto.client() as listener:
        listener.on_message = lambda _, __, message: heard.append(message)
        listener.subscribe("out/#", 1)
        memory.serve(subscriber, publisher, followers=output.followers).await_serving()
        memory.send(sensor_records(3, ["a#+"]))
        mosquitto.publish([("b", b"{broken")])
        until(lambda: len(heard) == 4)
    assert sorted(x.topic for x in heard) == ["out/rejects", *3 * ["out/verdicts/a%23%2B"]]
    assert [json.loads(x.payload)["seq"] for x in heard if "verdicts" in x.topic] == [0, 1, 2]
    assert len(memory.input()) == 4


def test_tls_and_a_password_work_and_an_outage_shows(folder, tmp_path):
    with Mosquitto(tmp_path / "secure", secure=True) as mosquitto:
        url = f"--mqtt=mqtts://{USER}:%s@{mosquitto.secure_address}/plant/+"
        trust = f"--tls-ca={mosquitto.certificate}"
        assert "certificate is not trusted" in refusal(folder.serve(url % PASSWORD))
        assert "Check the user name" in refusal(folder.serve(url % "hunter2", trust))
        mosquitto.stop()
        worker = folder.serve(url % "", trust, STREAM_TME_SOURCE_PASSWORD=PASSWORD)
        assert "refused" in worker.await_log("a source is down")["cause"]
        worker.await_log("serving")
        assert (worker.get("/readyz")[0], worker.get("/healthz")[0]) == (503, 200)
        assert [each.value for each in worker.samples("source_up")] == [0]
        mosquitto.start()
        until(lambda: worker.get("/readyz")[0] == 200 and worker.metric("source_up"))
        mosquitto.publish(messages(records := sensor_records(70)))
        folder.check(records)
        shown = worker.get("/metrics")[1] + worker.get("/api/group/stream?key=pump")[1]
        worker.stop()
    shown += "".join(each.text for each in folder.workers)
    assert PASSWORD not in shown
    assert "hunter2" not in shown


@pytest.mark.parametrize("faults", [3, pytest.param(20, marks=pytest.mark.soak)])
def test_kills_and_restarts_of_the_broker_lose_no_acknowledged_record(folder, mosquitto, faults):
    """Each round kills the service while it takes messages, and then restarts the broker."""

    def serve():
        worker = folder.serve(f"--mqtt=mqtt://{mosquitto.address}/plant/+")
        worker.await_log("a source is up")
        return worker

    rng, sent, worker = random.Random(faults), [], serve()
    for _ in range(faults):
        records = sensor_records(rng.randrange(100, 400), KEYS, start=len(sent) // len(KEYS))
        half = len(records) // 2
        killing = threading.Timer(rng.uniform(0, 0.15), worker.kill)
        killing.start()
        mosquitto.publish(messages(records[:half]))
        killing.join()
        worker = serve()
        mosquitto.publish(messages(records[half:]))
        time.sleep(rng.uniform(0, 0.02))
        mosquitto.stop()
        mosquitto.start()
        sent += records
    assert folder.check(sent) != Output()
    worker.stop()
    assert folder.committed() == len(sent)
