"""Files that grow, rotate and come one after another."""

import json
import os
import shutil
import subprocess
import time

import pytest

from stream_tme.settings import Settings
from stream_tme_connectors.embedded.client import as_results
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.sources import follow
from tests.support.service import EPOCH, PATIENCE_SECONDS, run, until

HEADER = "time;flow;heat\n"


def rows(start, stop):
    return "".join(f"{EPOCH + n};{n},5;{n * n % 11},25\n" for n in range(start, stop))


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs" / "pump.csv"


@pytest.fixture
def serve(memory, monkeypatch):
    monkeypatch.setattr(follow, "POLL_SECONDS", 0.005)

    def serve(path):
        return memory.serve(follow.FileSource(path, Settings(**memory.settings), FileOptions()))

    return serve


def took(rig, count):
    """Rows 0 to `count`, each once and in order, and nothing else."""
    rig.drain(count)
    time.sleep(0.03)
    assert [json.loads(x.value)["flow"] for x in rig.input()] == [n + 0.5 for n in range(count)]


def test_it_waits_for_the_file_its_header_and_the_rest_of_a_line(memory, serve, log):
    worker = serve(log)
    assert until(lambda: memory.logged("is down"))[0]["cause"] == "it does not exist"
    log.write_text(HEADER)
    worker.await_serving()
    text = rows(0, 9)
    for piece in (text[:5], text[5:-3]):
        append(log, piece)
    took(memory, 8)
    worker.kill()
    serve(log).await_serving()
    append(log, text[-3:])
    took(memory, 9)


def rename(log):
    log.rename(log.with_name("pump.csv.1"))


def rename_freely(log):
    log.rename(log.with_name("yesterday.txt"))


def copy_and_truncate(log):
    shutil.copy(log, log.with_name("pump.csv.1"))
    os.truncate(log, 0)


@pytest.mark.parametrize("header", [HEADER, ""], ids=["header", "no header"])
@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize("rotate", [rename, rename_freely, copy_and_truncate])
def test_a_rotation_loses_and_repeats_no_line(memory, serve, log, rotate, is_running, header):
    log.write_text(HEADER + rows(0, 10))
    log.with_name("pump-2.csv").write_text(HEADER + rows(500, 510))
    worker = serve(log)
    took(memory, 10)
    if not is_running:
        worker.kill()
    append(log, rows(10, 15)[:-1])
    rotate(log)
    append(log, header + rows(15, 40))
    if not is_running:
        worker = serve(log)
    took(memory, 40)
    worker.kill()
    append(log, rows(40, 45))
    serve(log)
    took(memory, 45)


@pytest.mark.parametrize("is_listed_empty", [False, True])
def test_a_rotation_just_after_a_listing_keeps_the_lines_in_order(
    memory, serve, log, monkeypatch, is_listed_empty
):
    def rotate_meanwhile(*arguments):
        monkeypatch.setattr(follow.listing, "with_rotated", with_rotated)
        append(log, rows(10, 15)[:-1])
        if is_listed_empty:
            rename(log)
            log.touch()
        files = with_rotated(*arguments)
        if not is_listed_empty:
            rename(log)
        append(log, HEADER + rows(15, 40))
        return files

    log.write_text(HEADER + rows(0, 10))
    serve(log)
    took(memory, 10)
    with_rotated = follow.listing.with_rotated
    monkeypatch.setattr(follow.listing, "with_rotated", rotate_meanwhile)
    took(memory, 40)


def test_files_that_were_rotated_unseen_are_read_but_not_those_from_before(memory, serve, log):
    (old := log.with_name("pump.csv.9")).write_text(HEADER + rows(700, 710))
    os.utime(old, (EPOCH, EPOCH))
    log.write_text(HEADER + rows(0, 10))
    worker = serve(log)
    took(memory, 10)
    worker.stop()
    log.rename(log.with_name("pump.csv.2"))
    log.with_name("pump.csv.1").write_text(HEADER + rows(10, 20))
    log.write_text(HEADER + rows(20, 30))
    serve(log)
    took(memory, 30)


def test_a_file_that_is_deleted_or_replaced_by_a_longer_copy_is_read_once(memory, serve, log):
    log.write_text(HEADER + rows(0, 10))
    serve(log)
    took(memory, 10)
    (copy := log.with_name(".copy")).write_text(HEADER + rows(0, 20))
    copy.replace(log)
    took(memory, 20)
    with log.open("a") as writer:
        log.unlink()
        writer.write(rows(20, 25))
    took(memory, 25)
    log.write_text(HEADER + rows(25, 30))
    took(memory, 30)


def test_a_folder_is_read_in_the_order_of_its_rows(memory, serve, log):
    for name, start in [("b.csv", 20), ("a.csv", 10), ("c.csv", 0)]:
        log.with_name(name).write_text(HEADER + rows(start, start + 10))
    log.with_name("a.csv.gz").write_bytes(b"\x1f\x8b\n")
    log.with_name("notes.txt").write_bytes(b"%PDF-1.4\n\0\1\n")
    worker = serve(log.parent)
    took(memory, 30)
    shutil.copy(log.with_name("a.csv"), log.with_name("a (copy).csv"))
    append(log.with_name("b.csv"), rows(30, 35))
    took(memory, 35)
    worker.kill()
    log.write_text(json.dumps({"time": EPOCH + 35, "flow": 35.5}) + "\n")
    serve(log.parent)
    took(memory, 36)


def test_bad_lines_are_rejected_with_their_place(memory, serve, log, monkeypatch):
    monkeypatch.setattr(follow, "PIECE", 200)
    memory.settings["max_record_size"] = 1000
    log.write_text(HEADER + rows(0, 20) + "1;2;3;4\n" + "x" * 1500 + "\n" + rows(20, 30))
    serve(log)
    until(lambda: len(memory.output().verdicts) == 30)
    first, second, *_ = memory.output().rejects
    assert (first.source, first.raw) == (f"{log}, line 22", "1;2;3;4")
    assert second.cause == "limit"


def test_a_flag_that_does_not_fit_the_file_ends_the_service(memory, serve, log):
    memory.settings["key"] = "site"
    log.write_text(HEADER + rows(0, 10))
    assert "--key" in serve(log).refusal()


def test_utf_16_is_refused(serve, log):
    log.write_text(HEADER + rows(0, 10), "utf-16")
    assert "is in UTF-16" in serve(log).refusal()


def test_standard_input_is_served_to_its_end_and_goes_on_next_time(folder, log):
    log.write_text(HEADER + rows(0, 150))
    for part in (rows(0, 70), rows(70, 150)[:-1]):
        worker = folder.serve("--follow=-", stdin=subprocess.PIPE)
        worker.process.communicate((HEADER + part).encode(), PATIENCE_SECONDS)
        assert worker.process.returncode == 0, worker.text
    assert (
        run("replay", log, "--out", results := log.parent / "out", *folder.flags()).returncode == 0
    )
    with as_results(folder.data) as served:
        for name in ("verdicts.jsonl", "shapes.jsonl"):
            assert (served / name).read_text() == (results / name).read_text() != ""
