"""A plant's description, from flags and files to `replay`."""

import json

import pytest
from click.testing import CliRunner

from stream_tme_connectors.cli import main
from tests.support.fleets import NAMES, lines, pump, write

HEAT = NAMES.index("heat")


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags, **pumps):
        write(tmp_path / "in.csv", *(lines(rows, key) for key, rows in pumps.items()))
        command = ["replay", "in.csv", "--out", "out", "--overwrite", "--key", "pump", *flags]
        return CliRunner().invoke(main, command)

    return run


def written(folder, name):
    return [
        json.loads(line) for line in (folder / "out" / f"{name}.jsonl").read_text().splitlines()
    ]


def test_a_config_file_describes_all_streams_or_some(replay, tmp_path):
    (tmp_path / "repairs.csv").write_text("start,end,pump\n2025-03-01 00:00,2025-03-01 00:09,b\n")
    (tmp_path / "plant.toml").write_text(
        'exclude = "repairs.csv"\n[variables."h*"]\nhigh = 200\n'
        '[streams.a]\nrunning = "heat < 150"\nsettle = 2\n'
    )
    rows = pump(0, 60)
    rows[40:45, HEAT] = 300
    result = replay("--config", "plant.toml", a=rows, b=rows)
    assert result.exit_code == 0, result.output
    verdicts = written(tmp_path, "verdicts")
    assert [(x["key"], x["seq"]) for x in verdicts if x["status"] == "off"] == [
        ("a", seq) for seq in range(40, 47)
    ]
    assert {x["key"] for x in verdicts if x["outlier"]} == {"b"}
    assert [x["rows_seen"] for x in verdicts if x["seq"] == 19] == [20, 10]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--context", "laod"], "did you mean 'load'"),
        (["--running", "Load > 5"], "did you mean 'load'"),
        (["--context", "weather"], "no such variable"),
        (["--running", "load >"], "is no condition"),
        (["--exclude", "absent.csv"], "absent.csv"),
        (["--like", "a"], "--like needs --state"),
    ],
)
def test_a_mistake_is_an_error_before_any_result(replay, tmp_path, flags, complaint):
    result = replay(*flags, a=pump(0, 60))
    assert (result.exit_code != 0, complaint in result.output) == (True, True), result.output
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("period", "told"),
    [
        ("2025-03-01 00:00,2025-03-01 00:09,a", "10 excluded"),
        ("2024-03-01 00:00,2024-03-01 00:09,a", "no row lies in a period"),
        ("2025-03-01 00:00,2025-03-01 00:09,z", "--exclude names z"),
    ],
)
def test_the_summary_says_what_was_excluded(replay, tmp_path, period, told):
    (tmp_path / "repairs.csv").write_text(f"start,end,key\n{period}\n")
    assert told in replay("--exclude", "repairs.csv", a=pump(0, 60)).output


def test_a_sibling_must_be_in_the_state(replay):
    replay("--save-state", "fleet.state", a=pump(0, 60))
    for like, complaint in (("b", "no stream 'b' (--like), only"), ("a", "has no model yet")):
        assert complaint in replay("--state", "fleet.state", "--like", like, c=pump(1, 9)).output
