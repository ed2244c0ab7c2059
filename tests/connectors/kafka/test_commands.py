"""`produce` and `serve` as a user runs them, beside `replay`."""

import socket
import time

import msgspec
import numpy as np
import pytest

from stream_tme.rows.block import Record
from stream_tme_connectors.kafka.feed import paced
from tests.support.service import EPOCH, run, until


def through_kafka(rig, file, *flags):
    sent = run(
        "produce", file, "--bootstrap", rig.address, "--topic", rig.topic, *rig.flags(), *flags
    )
    assert sent.returncode == 0, sent.stderr
    rig.partitions = rig.cluster.layout(rig.topic).partitions
    worker = rig.serve()
    rig.drain()
    return sent, worker


def lines_of_both(rig, file, kind):
    folder = file.parent / "results"
    if not folder.exists():
        assert run("replay", file, "--out", folder, *rig.flags()).returncode == 0
    served = [msgspec.json.encode(message) for message in getattr(rig.output(), kind)]
    return served, (folder / f"{kind}.jsonl").read_bytes().splitlines()


def test_a_file_sent_with_produce_gives_the_output_of_replay(rig, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 1)) + 0.3 * rng.normal(size=(400, 5))
    values[300:320, 2] += 5
    lines = [
        f"2024-03-01 10:{n // 60:02}:{n % 60:02};{';'.join(map(str, x))};0"
        for n, x in enumerate(values)
    ]
    lines.insert(150, "a broken line")
    file = tmp_path / "pump.csv"
    file.write_text("\n".join(["datetime;flow;heat;load;noise;speed;anomaly", *lines, ""]))
    rig.settings = {"window": 100, "ignore": "anomaly"}

    sent, worker = through_kafka(rig, file)

    assert sent.stdout == f"Sent 400 records to {rig.topic}.\n"
    assert "Not sent: " in sent.stderr
    for kind in ("verdicts", "events", "shapes"):
        served, replayed = lines_of_both(rig, file, kind)
        assert served == replayed != []
    listed = run("incidents", "--bootstrap", rig.address, "--topic", rig.topic).stdout
    assert listed == run("incidents", tmp_path / "results").stdout
    assert "default  300" in listed
    until(lambda: worker.metric("fits_total") == len(served))
    assert worker.metric("fits_total", start="warm") == len(served) - 1
    assert worker.metric("unconverged_fits_total") == 0
    assert worker.metric("last_fit_converged") == 1


def test_ticks_keyed_by_symbol_give_the_shapes_of_the_file(rig, tmp_path):
    rng = np.random.default_rng(0)
    times = EPOCH + np.sort(rng.uniform(0, 152, 3000))
    lines = [f"{time:.3f},{rng.choice(list('ABCDE'))},{100 + rng.normal():.2f}" for time in times]
    file = tmp_path / "trades.csv"
    file.write_text("\n".join(["time,symbol,price", *lines, ""]))
    rig.settings = {"preset": "returns", "name": "symbol", "value": "price", "interval": "1s"}
    rig.settings |= {"window": 50, "hop": 20}

    through_kafka(rig, file, "--partitions=4")

    assert sum(map(bool, rig.cluster.ends(rig.topic, range(4)).values())) > 1
    served, replayed = lines_of_both(rig, file, "shapes")
    # The end of a file closes its last rows, which a topic keeps open.
    assert served == replayed[: len(served)]
    assert len(served) >= len(replayed) - 1 > 3


def test_a_record_that_kafka_would_refuse_stops_produce(rig, tmp_path):
    file = tmp_path / "large.jsonl"
    file.write_text('{"a": 1, "b": 2}\n{"a": 1, "b": 2, "note": "%s"}\n' % ("x" * 2**21))
    place = ["--bootstrap", rig.address, "--topic", rig.topic]
    result = run("produce", file, *place, "--max-record-size=4MiB")
    assert result.returncode == 1
    assert "record 2 is larger than Kafka accepts" in result.stderr
    assert rig.cluster.ends(rig.topic, [0]) == {0: 1}


def test_the_services_flags_are_also_variables_and_keys_of_the_config_file(rig, tmp_path):
    config = tmp_path / "service.toml"
    config.write_text('group = "night"\nmerge_wait = 5\nclient = ["session.timeout.ms=9000"]\n')
    rig.create()
    worker = rig.serve("--config", config, STREAM_TME_GUARANTEE="at-least-once")
    worker.await_log("serving")
    (line,) = worker.logged("starting")
    assert (line["group"], line["guarantee"]) == ("night", "at-least-once")
    assert rig.cluster.layout(f"{rig.topic}.state.night") is not None


@pytest.mark.parametrize("command", ["serve", "produce"])
def test_a_wrong_address_fails_with_its_cause(command, tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("a,b\n1,2\n3,5\n")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        own = "--listen=127.0.0.1:0" if command == "serve" else file
        result = run(command, own, "--bootstrap", address, "--topic", "t")
    assert result.returncode == 1
    assert f"cannot connect to Kafka at {address}" in result.stderr
    assert "refused" in result.stderr.lower()
    assert "Traceback" not in result.stderr


def test_the_broker_has_no_default():
    result = run("serve", "--topic", "t")
    assert (result.returncode, "--bootstrap" in result.stderr) == (2, True)


def test_pacing_never_runs_ahead():
    started = time.monotonic()
    for number, _ in enumerate(paced([Record(b"")] * 20, rate=100)):
        assert time.monotonic() - started >= number / 100 - 1e-6
