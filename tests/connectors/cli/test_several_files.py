"""Several files are one input, and a saved state does not see a row twice."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from stream_tme import Settings
from stream_tme.pipeline import Pipeline
from stream_tme_connectors.files.lines import LineDecoder, NoRowYet
from stream_tme_connectors.files.options import FileOptions
from tests.connectors.cli.test_replay import contents, replay
from tests.connectors.files.support import save, text
from tests.connectors.files.test_any_bytes import published, replayed

VALUES = np.random.default_rng(0).normal(50, 2, (96, 3)).round(2).tolist()
TIMES = [datetime(2024, 3, 11) + timedelta(hours=hour) for hour in range(96)]


def table(rows=slice(None), columns="abc", pattern="%F %T", values=VALUES):
    places = ["abc".index(name) for name in columns]
    pairs = list(zip(TIMES, values, strict=True))[rows]
    cells = ([f"{time:{pattern}}", *(str(row[i]) for i in places)] for time, row in pairs)
    return text(map(",".join, [["time", *columns], *cells]))


@pytest.fixture
def run(tmp_path):
    """Replays these files, as a folder or by name. Gives the result and the verdicts."""

    def run(files, *flags, by_name=False):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_text(content)
        paths = [str(folder / name) for name in files] if by_name else [str(folder)]
        result = replay(paths[0], folder / "out", *paths[1:], *map(str, flags))
        return result, contents(folder / "out")["verdicts.jsonl"] if not result.exit_code else None

    return run


def days(**options):
    """Named so that neither names nor the order given are those of time."""
    return {f"{'cadb'[x]}.csv": table(slice(24 * x, 24 * x + 24), **options) for x in (2, 0, 3, 1)}


@pytest.mark.parametrize("by_name", [False, True])
def test_daily_files_give_what_one_file_gives(run, by_name):
    result, verdicts = run(days() | {"empty.csv": "time,a,b,c\n"}, by_name=by_name)
    assert verdicts == run({"all": table()})[1]
    assert "4 files, in the order of their times" in result.stderr
    assert "a file was left out" in result.stdout


def test_one_file_settles_the_dates_of_the_others(run):
    assert run(days(pattern="%m/%d/%Y %H:%M"))[1] == run({"all": table()})[1]


@pytest.mark.parametrize("stray", ["1970-01-01 00", "2031-01-01 00"])
@pytest.mark.parametrize("hour", ["2024-03-12 00", "2024-03-12 09", "2024-03-12 23"])
def test_a_wrong_date_does_not_move_its_file(run, hour, stray):
    files = {name: content.replace(hour, stray) for name, content in days().items()}
    times = [json.loads(line)["time"][:13] for line in run(files)[1].splitlines()]
    assert (dated := [time for time in times if time.startswith("2024")]) == sorted(dated)
    assert len(dated) == 95


def test_only_a_folder_may_hold_other_files(run):
    files = days() | {"README": "%PDF-1.7"}
    assert "README" in run(files)[0].stdout
    assert run(files, by_name=True)[0].exit_code == 1


def test_rows_that_two_files_have_count_once(run):
    result, verdicts = run({"late": table(slice(40, None)), "early": table(slice(50))})
    assert verdicts == run({"all": table()})[1]
    assert "skipped 10 rows that another file has too" in result.stderr


def test_a_file_for_each_sensor_is_gathered_by_an_interval(run):
    files = {name: table(columns=name) for name in "abc"}
    result, verdicts = run(files, "--interval", "1h")
    assert verdicts == run({"all": table()}, "--interval", "1h")[1]
    assert "mixed in one stream" not in result.stdout
    assert "mixed in one stream" in run(files)[0].stdout


def test_machines_whose_files_share_their_variables_are_not_mixed_in_silence(run):
    files = {"a": table(), "b": table(values=VALUES[::-1])}
    assert "mixed in one stream" in run(files, "--interval", "1h")[0].stdout


def test_files_without_dates_follow_each_other_as_named(run):
    def undated(rows):
        return text(["a,b,c", *(",".join(map(str, row)) for row in rows)])

    parts = {"z": undated(VALUES[:50]), "a": undated(VALUES[50:])}
    assert run(parts, by_name=True)[1] == run({"all": undated(VALUES)})[1]


@pytest.mark.parametrize(("start", "skipped"), [(0, 60), (30, 30), (59, 1), (60, 0)])
def test_rows_that_a_state_has_seen_are_skipped(run, start, skipped, tmp_path):
    state = tmp_path / "state"
    before = run({"a": table(slice(60))}, "--save-state", state)[1]
    result, after = run({"b": table(slice(start, None))}, "--state", state)
    assert before + after == run({"all": table()})[1]
    assert (f"skipped {skipped} rows that --state has seen" in result.stdout) == bool(skipped)


def test_a_file_that_was_seen_whole_gives_no_rows_and_no_error(run, tmp_path):
    run(days(), "--save-state", state := tmp_path / "state")
    for rows in (slice(24, 48), slice(72, 96)):
        result, verdicts = run({"again": table(rows)}, "--state", state, "--save-state", state)
        assert (verdicts, "skipped 24 rows" in result.stdout) == ("", True)


def test_a_wrong_last_date_hides_no_later_rows(run, tmp_path):
    first = table(slice(48)).replace("2024-03-12 23", "2031-01-01 00")
    run({"a": first}, "--save-state", state := tmp_path / "state")
    assert len(run({"b": table(slice(48, None))}, "--state", state)[1].splitlines()) == 48


def test_other_readings_at_the_same_times_are_not_skipped(run, tmp_path):
    run({"healthy": table()}, "--save-state", state := tmp_path / "state")
    verdicts = run({"faulty": table(values=VALUES[::-1])}, "--state", state)[1]
    assert len(verdicts.splitlines()) == 96


def test_a_later_file_is_read_by_the_roles_of_its_state(run, tmp_path):
    def with_steps(content, step):
        header, *rows = content.splitlines()
        return text([header + ",cycles", *(f"{x},{step(i)}" for i, x in enumerate(rows))])

    state = tmp_path / "state"
    run({"a": with_steps(table(slice(50)), lambda i: i * i % 13)}, "--save-state", state)
    later = {"b": with_steps(table(slice(50, None)), int)}
    assert "cycles (a row counter)" in run(later)[0].stderr
    assert "4: a, b, c, cycles" in run(later, "--state", state)[0].stderr


@pytest.mark.parametrize("name", ["bb", "nothing"])
def test_a_misspelt_variable_stops_the_replay_before_any_result(run, name):
    result, _ = run({"a": table()}, "--context", name, by_name=True)
    assert (result.exit_code, f"--context names '{name}'" in result.stderr) == (1, True)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_growing_file_gives_what_the_whole_gives(form, tmp_path):
    header, *rows = table().translate({44: ";", 46: ","}).splitlines()
    lines = ["Pump 4", header, *(row for row in rows[:50]), "2024-03-13;1", *rows[50:]]
    if form == "json":
        lines = [json.dumps({"step": i, "a": a, "b": b}) for i, (a, b, _) in enumerate(VALUES)]
    settings = Settings(window=20)
    decoder = LineDecoder("log", text(lines[:3]).encode(), settings, FileOptions())
    parts = (decoder.records(text(lines[i : i + 7]).encode(), i + 1) for i in range(0, 99, 7))
    output = Pipeline(settings).process([record for part in parts for record in part])
    assert published(output) == published(replayed(save(tmp_path, lines), settings))
    assert [x.source for x in output.rejects] == ["log, line 53"] * (form == "csv")
    with pytest.raises(NoRowYet):
        LineDecoder("log", text(["Pump 4", header]).encode(), settings, FileOptions())


def test_a_variable_that_never_comes_in_records_is_a_warning(run):
    records = text(json.dumps({"a": a, "b": b}) for a, b, _ in VALUES)
    result, _ = run({"a": records}, "--context", "weather", by_name=True)
    assert (result.exit_code, "--context names 'weather'" in result.stdout) == (0, True)
