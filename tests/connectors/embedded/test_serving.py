"""`serve --data-dir` as a user runs it."""

import json
import random
import sys
import time

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.embedded.service import states_in
from stream_tme_connectors.errors import UserError
from tests.support.embedded import FolderRig
from tests.support.service import by_stream, invoke, refusal, sensor_records, until

KEYS = ["a", "b"]


class Logger:
    """A file of JSON Lines that grows."""

    def __init__(self, rig):
        self.path, self.records = rig.data.with_name("plant.jsonl"), []
        self.flag = f"--follow={self.path}"
        rig.settings["key"] = "unit"

    def write(self, rows):
        made = sensor_records(rows, KEYS, start=len(self.records) // len(KEYS))
        news = [Record(b'{"unit":"%s",%s' % (x.key, x.value[1:])) for x in made]
        with self.path.open("ab") as file:
            file.writelines(each.value + b"\n" for each in news)
        self.records += news
        return news


@pytest.fixture
def logger(folder):
    return Logger(folder)


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.soak)])
def test_after_kills_the_output_is_that_of_a_replay(folder, logger, kills):
    rng = random.Random(kills)
    for _ in range(kills):
        logger.write(rng.randrange(300, 1000))
        (worker := folder.serve(logger.flag)).await_log("recovering")
        time.sleep(rng.uniform(0, 0.5))
        worker.kill()
    folder.serve(logger.flag).await_log("starting")
    assert "is in use by another stream-tme" in refusal(folder.serve(logger.flag))
    folder.workers.pop()
    assert folder.check(logger.records).events


def test_incidents_are_listed_answered_and_reported_and_the_state_moves_on(
    folder, logger, tmp_path
):
    folder.settings |= {"window": 200, "hop": 50}
    twin, place = Pipeline(Settings(**folder.settings)), f"--data-dir={folder.data}"
    expected = twin.process(logger.write(300))
    worker = folder.serve(logger.flag)
    folder.drain(600)
    start = next(
        x for x in json.loads(invoke("incidents", place, "--json").stdout) if x["key"] == "a"
    )
    answering = "feedback", place, "--key=a", "--as=normal"
    assert "is answered" in invoke(*answering, f"--incident={start['start']}").stdout
    assert "was rejected" in invoke(*answering, "--incident=7").stderr
    for incident in (start["start"], 7):
        expected.extend(twin.feedback("a", incident, "normal"))
    assert f"--data-dir {folder.data}" in worker.get("/api/group/stream?key=a")[1]
    until(lambda: worker.metric("rows_total") == 600 and worker.get("/readyz")[0] == 200)
    assert invoke("report", folder.data, "--out", page := tmp_path / "r.html").returncode == 0
    assert page.stat().st_size
    worker.kill()
    assert by_stream(folder.output()) == by_stream(expected)

    (tmp_path / "next").mkdir()
    with FolderRig(tmp_path / "next") as other:
        other.settings = folder.settings
        logger.path.unlink()
        news = logger.write(250)
        unknown = other.serve(logger.flag, "--state", folder.data, "--like=c")
        assert "has no stream 'c' (--like)" in refusal(unknown)
        other.serve(logger.flag, "--state", folder.data)
        other.drain(len(news))
        assert by_stream(other.output()) == by_stream(twin.process(news))


def test_a_state_that_cannot_be_used_is_named(tmp_path):
    (state := tmp_path / "state").write_bytes(b"my notes")
    with FolderRig(tmp_path) as rig:
        assert "not a saved state" in refusal(rig.serve("--follow=-", "--state", state))
    with pytest.raises(UserError, match="has no store"):
        states_in(tmp_path, Settings(), allow_reset=False)


def test_a_disk_that_takes_no_more_ends_the_service_and_loses_nothing(folder, logger):
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000)); "
        "from stream_tme_connectors import __main__; __main__.run()"
    )
    logger.write(100)
    worker = folder.serve(logger.flag, command=[sys.executable, "-P", "-c", program])
    folder.drain(200)
    logger.write(1200)
    assert "Nothing that was acknowledged is lost" in refusal(worker)
    folder.serve(logger.flag)
    folder.check(logger.records)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "give --bootstrap and --topic, or --data-dir"),
        ("--data-dir d", "with --follow, --mqtt or --prometheus"),
        ("--follow f", "give --data-dir"),
        ("--data-dir d --mqtt mqtt://127.0.0.1:1 --topic a/#", "mqtt://host/plant/#"),
        ("--data-dir d --prometheus http://127.0.0.1:1", "need each other"),
        ("--data-dir d --prometheus 127.0.0.1:1 --query up", "must be http://"),
        ("--data-dir d --follow f --mqtt-publish out", "also needs --mqtt"),
        ("--data-dir d --mqtt mqtt://127.0.0.1:1 --mqtt-publish a/#", "with no + or #"),
        ("--data-dir d --follow f --retention 1KiB", "at least 4MiB"),
    ],
)
def test_flags_that_do_not_go_together_are_named(flags, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke("serve", *flags.split())
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert said in result.stderr
