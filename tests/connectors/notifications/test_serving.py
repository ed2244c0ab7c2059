"""`serve --notify` as a process, with a webhook and a mail server of the test's own."""

import json

import msgspec
import pytest
from click.testing import CliRunner

from stream_tme.rows.block import Record
from stream_tme_connectors.cli import main
from tests.support.embedded import FolderRig
from tests.support.outputs import opened
from tests.support.receivers import MailServer, Webhook, text_of
from tests.support.service import await_sharing, sensor_records, until

SECRET = "s3cret"
QUICK_TAKEOVER = "--client=session_timeout_ms=3000"


@pytest.fixture
def hook():
    with Webhook() as running:
        yield running


@pytest.fixture
def mail():
    with MailServer() as running:
        yield running


def pump_records():
    """The sensor v0 is far off in rows 240 to 249, and again from 490 on."""
    records = sensor_records(500, faults=False)
    for seq in (*range(240, 250), *range(490, 500)):
        row = json.loads(records[seq].value)
        records[seq] = Record(json.dumps(row | {"v0": row["v0"] + 50}).encode(), b"pump")
    return records


def run(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False).output


def told(hook):
    return [(each["key"], each["type"], each["start"]) for each in hook.events]


def test_on_kafka_an_incident_reaches_both_though_its_worker_is_killed(rig, hook, mail):
    rig.create(4)
    records = pump_records()
    rig.cluster.ensure(events := rig.topics.output("events"), 4)
    rig.producer.send(events, msgspec.json.encode(opened("from before --notify", 0))).get()

    hook.is_open.clear()
    hook.status, mail.reply = 503, "451 later"
    flags = "--notify", f"json://u:{SECRET}@{hook.address}/{SECRET}", "--notify", mail.url
    workers = [rig.serve(*flags, "--log-level=debug", QUICK_TAKEOVER) for _ in range(2)]
    await_sharing(*workers)
    rig.send(records[:248])
    [first] = until(lambda: hook.attempts)
    # The webhook hangs, and scoring goes on.
    rig.send(records[248:250])
    rig.drain()
    [sender] = until(lambda: [x for x in workers if x.metric("notification_failures_total")])
    assert SECRET not in sender.text + sender.get("/metrics")[1] + sender.get("/api/streams")[1]
    sender.kill()

    hook.status, mail.reply = 200, "250 OK"
    hook.is_open.set()
    until(lambda: hook.received and mail.received)
    assert told(hook) == [("pump", "incident_opened", 240)]
    assert hook.received[0]["id"] == first["id"]
    [message] = mail.received
    assert "incident in pump: v0" in message["Subject"]
    workers.remove(sender)
    assert f"{workers[0].url}/#stream=pump&incident=240\nid: {first['id']}" in text_of(message)


def test_with_a_data_folder_it_does_too_and_a_note_comes_with_the_next(tmp_path, hook, mail):
    lines = [record.value + b"\n" for record in pump_records()]
    (logged := tmp_path / "pump.jsonl").write_bytes(b"".join(lines[:248]))
    flags = f"--follow={logged}", "--notify", hook.url, "--notify", mail.url
    with FolderRig(tmp_path) as rig:
        hook.status, mail.reply = 503, "451 later"
        worker = rig.serve(*flags)
        until(lambda: worker.metric("notifications_pending"))
        worker.kill()
        hook.status, mail.reply = 200, "250 OK"
        worker = rig.serve(*flags)
        until(lambda: hook.received and mail.received)
        assert "Incident 240 of default, in data." in text_of(mail.received[0])

        answer = "--key=default", "--incident=240", "--as=seen", "--note=Ann is on it", "--wait=99s"
        assert "is answered: seen" in run("feedback", f"--data-dir={rig.data}", *answer)
        with logged.open("ab") as file:
            file.writelines(lines[248:])
        rig.drain(len(lines))
        # A clean stop sends what is left.
        worker.stop()

    steps = [("incident_opened", 240), ("incident_closed", 240), ("incident_opened", 490)]
    assert told(hook) == [("default", *each) for each in steps]
    assert "answered seen: Ann is on it" in text_of(mail.received[-1])
    newer, older = json.loads(run("incidents", f"--data-dir={rig.data}", "--json"))
    assert (older["answer"], older["note"]) == ("seen", "Ann is on it")
    assert (newer["status"], newer["rows"]) == ("open", 10)
    assert newer["similar"][0]["note"] == "Ann is on it"
