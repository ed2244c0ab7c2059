import gzip
import json
import signal
import subprocess
import sys
import time
import tracemalloc

import pytest
from click.testing import CliRunner

from stream_tme import Settings
from stream_tme_connectors.cli import main
from stream_tme_connectors.files.reader import open_input
from tests.connectors.files.support import NAMES, lines, save, text

FILES = ["events.jsonl", "rejects.jsonl", "shapes.jsonl", "verdicts.jsonl"]


def replay(file, out, *flags, stdin=None):
    arguments = ["replay", str(file), "--out", str(out), "--window", "20", *flags]
    return CliRunner().invoke(main, arguments, input=stdin, catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_text() for path in sorted(folder.iterdir())}


def test_a_replay_says_what_it_took_and_what_it_found(tmp_path):
    rows = [f"{i or ''},{line},{'north' if i else 'site'}" for i, line in enumerate(lines())]
    result = replay(save(tmp_path, [*rows, "31,2024-03-19"]), tmp_path / "out")
    files = contents(tmp_path / "out")
    assert (result.exit_code, list(files)) == (0, FILES)
    assert [json.loads(x)["seq"] for x in files["verdicts.jsonl"].splitlines()] == list(range(30))
    assert json.loads(files["shapes.jsonl"].splitlines()[0])["names"] == NAMES
    assert json.loads(files["rejects.jsonl"])["raw"] == "31,2024-03-19"
    for said in ["2024-03-10T01:30:00Z", ", ".join(NAMES), "x1 (a row counter)", "site (text)"]:
        assert said in result.stderr
    for said in ["30 used, 1 rejected", "line 32: it has 2 cells", "10 scored", "all converged"]:
        assert said in result.stdout


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_gives_what_the_file_gives(pack, tmp_path):
    replay(save(tmp_path, lines()), tmp_path / "file")
    replay("-", tmp_path / "piped", stdin=pack(text(lines()).encode()))
    assert contents(tmp_path / "piped") == contents(tmp_path / "file")


@pytest.mark.parametrize("damage", [0, 60], ids=["whole", "cut off"])
def test_a_thread_for_parsing_changes_nothing(damage, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 500)
    rows = [f"{i % 7}.5,{i * i % 997}.25" for i in range(600)]
    packed = gzip.compress(text(["a,b", *rows]).encode())
    file = save(tmp_path, packed[: len(packed) - damage])
    for cores in (1, 8):
        place = "stream_tme_connectors.files.formats.delimited.table.usable_cores"
        monkeypatch.setattr(place, lambda cores=cores: cores)
        assert replay(file, tmp_path / str(cores)).exit_code == bool(damage)
    assert contents(tmp_path / "1") == contents(tmp_path / "8")
    assert contents(tmp_path / "1")["verdicts.jsonl"]


def test_results_are_replaced_only_when_asked(tmp_path):
    file, out = save(tmp_path, lines()), tmp_path / "out"
    replay(file, out)
    before = contents(out)
    refused = replay(file, out, "--hop", "9")
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (1, True)
    assert replay(out / "verdicts.jsonl", out, "--overwrite").exit_code == 1
    assert replay(tmp_path / "absent", out, "--overwrite").exit_code == 1
    assert contents(out) == before
    assert replay(file, out, "--hop", "9", "--overwrite").exit_code == 0
    assert contents(out) != before


def test_a_file_that_cannot_be_read_leaves_no_folder(tmp_path):
    result = replay(save(tmp_path, b""), tmp_path / "out")
    assert (result.exit_code, "it is empty" in result.stderr) == (1, True)
    assert not (tmp_path / "out").exists()


def test_a_file_too_short_to_fit_says_so(tmp_path):
    result = replay(save(tmp_path, lines()[:9]), tmp_path / "out")
    assert "needs 20 rows to warm up" in result.stdout


def test_the_flags_of_a_file_reach_the_reader(tmp_path):
    file = save(tmp_path, text(lines(":", None, header=["ś", "b", "c"])).encode("cp1250"))
    flags = ["--encoding", "cp1250", "--delimiter", ":", "--decimal", "point", "--header", "1"]
    assert "3: ś, b, c" in replay(file, tmp_path / "out", *flags).stderr
    assert replay(file, tmp_path / "other", "--encoding", "rot13").exit_code == 2


def test_a_long_replay_shows_progress(tmp_path, monkeypatch):
    for pause in ("_SECONDS_BEFORE_PROGRESS", "_SECONDS_BETWEEN_LOGGED_LINES"):
        monkeypatch.setattr(f"stream_tme_connectors.cli.replay.{pause}", 0)
    assert "100%: 30 records" in replay(save(tmp_path, lines()), tmp_path / "out").stderr


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_a_file_ten_times_longer_is_read_in_the_same_memory(order, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 2**14)

    def peak(count):
        rows = [f"{1700000000 + i},{i % 7}.5,{i % 11}.25,{'x' * 99}" for i in range(count)]
        with open_input(save(tmp_path, ["time,a,b,note", *rows[::order]]), Settings()) as source:
            del rows
            tracemalloc.start()
            assert sum(block.size for block in source.blocks()) == count
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return most

    assert peak(10_000) < 1.5 * peak(1000)


def test_returns_taken_for_prices_are_pointed_out(tmp_path):
    file = save(tmp_path, ["a,b", *(f"{i % 7 - 3.5},{i % 5 - 2.5}" for i in range(60))])
    assert "add --transform none" in replay(file, tmp_path / "1", "--preset", "returns").stdout
    assert "Warning" not in replay(file, tmp_path / "2", "--transform", "none").stdout


def test_a_long_file_sorted_by_name_gives_what_one_sorted_by_time_gives(tmp_path):
    rows = [f"2024-01-{day:02},{x},{day * ord(x) % 11}" for x in "abcd" for day in range(1, 29)]
    flags = ["--name", "name", "--value", "value", "--interval", "1d"]
    for folder, ordered in (("1", rows), ("2", sorted(rows))):
        file = save(tmp_path, ["date,name,value", *ordered])
        assert "112 used, 0 rejected" in replay(file, tmp_path / folder, *flags).stdout
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


@pytest.mark.parametrize(
    ("content", "warning", "code"),
    [
        (lines()[:9], "nothing was scored", 0),
        ([json.dumps({"a": list(range(1500))})], "only one row", 1),
        (
            [*lines()[:16], *(f"{row},1" for row in lines()[16:20]), *lines()[20:], *["1,x"] * 9],
            "33% of",
            0,
        ),
        (["a,b,c", *(f"{i % 7},v={i},w={i}" for i in range(30))], "left out as text: b, c", 0),
        ([*lines(), "", "Means", *lines()[:4]], "another follows", 0),
        ([f"{x} v={i % 7} {1700000000 + i}" for i in range(30) for x in "ab"], "--interval", 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_implausible_is_said_first(content, warning, code, tmp_path):
    result = replay(save(tmp_path, content), tmp_path / "out")
    first = result.stdout.splitlines()[0]
    assert (first.startswith("Warning"), warning in first, result.exit_code) == (True, True, code)


@pytest.mark.parametrize(
    "content",
    [lines(), [json.dumps({"a": i % 7, "b": i % 5}) for i in range(30)], ["m a=1,b=2i"] * 30],
    ids=["csv", "json", "line protocol"],
)
def test_a_live_pipe_gets_each_verdict_as_its_row_arrives(content, tmp_path):
    verdicts = tmp_path / "verdicts.jsonl"
    command = [sys.executable, "-m", "stream_tme_connectors", "replay", "-", "--out", tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        run.stdin.write(text(content[:-30]).lstrip().encode())
        for count, line in enumerate(content[-30:-26], 1):
            run.stdin.write(line.encode() + b"\n")
            deadline = time.monotonic() + 60
            while not verdicts.exists() or verdicts.read_text().count("\n") < count:
                assert time.monotonic() < deadline
                time.sleep(0.05)
        time.sleep(0.5)
        run.send_signal(signal.SIGINT)
        assert b"4 used, 0 rejected" in run.stdout.read()


def test_a_plain_table_is_replayed_without_the_slow_imports(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "stream_tme_connectors", "replay"]
    file = save(tmp_path, lines())
    done = subprocess.run([*command, file, "--out", tmp_path], capture_output=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert b"pyarrow.csv" in imported
    assert imported.isdisjoint([b"pandas.core", b"multiprocessing", b"tomllib"])
