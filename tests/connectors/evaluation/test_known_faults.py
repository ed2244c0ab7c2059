"""`evaluate` with a log or a label. Row n of a history is n minutes into 1 March 2025."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stream_tme_connectors.evaluation import study
from stream_tme_connectors.evaluation.study import RATES
from tests.support import fleets
from tests.support.browser import chromium

ROWS = 2000
FLOW, HEAT, OIL = map(fleets.NAMES.index, ["flow", "heat", "oil"])


def at(row):
    return str(np.datetime64("2025-03-01T00:00") + row)


def readings():
    """The heat is high from row 1000, and the flow from 1600."""
    rows = fleets.pump(0, ROWS)
    rows[1000:1100, HEAT] += 8
    rows[1600:1650, FLOW] += 40
    return rows


def table(**more):
    times = [at(row) for row in range(ROWS)]
    return pd.DataFrame(readings().round(3), columns=fleets.NAMES).assign(time=times, **more)


def log(*lines, header="start,end"):
    cells = ([at(x) if isinstance(x, int) else x for x in line] for line in lines)
    Path("log.csv").write_text("\n".join([header, *map(",".join, cells)]))


def marked(*spans):
    return np.isin(np.arange(ROWS), [row for span in spans for row in range(*span)])


@pytest.fixture(autouse=True)
def history(run, monkeypatch):
    """Only the rate that is set is tried, which saves time."""
    monkeypatch.setattr(study, "RATES", [])
    table().to_csv("history.csv", index=False)


def test_a_log_of_periods(evaluate):
    log((1050, 1100, "bearing"), (1300, 1350, "no sign of it"), header="start,end,why")
    said = evaluate("history.csv --log log.csv")[0.001]
    assert (said["faults"], said["found"], said["false_incidents"]) == (2, 1, 1)
    found, missed = said["findings"]
    assert (found["note"], found["blamed"][0], found["warning_rows"]) == ("bearing", "heat", 43)
    assert found["warning_seconds"] == said["warning_seconds"] == 43 * 60
    assert (missed["found"], missed["blamed"], missed["start"]) == (False, [], at(1300) + ":00Z")
    assert [(x["blamed"][0], x["is_false"]) for x in said["incidents"]] == [
        ("heat", False),
        ("flow", True),
    ]
    assert said["false_incidents_per_month"] == pytest.approx(30.44 * 1440 / 1600, rel=1e-3)
    assert 150 / 1600 < said["time_under_alarm"] < 250 / 1600
    assert 0 < said["found_by_chance"] < 1


def test_each_sensitivity_is_what_a_replay_gives_at_that_rate(evaluate, run, monkeypatch):
    monkeypatch.setattr(study, "RATES", RATES)
    rows = table()
    rows.loc[1300:1400, "oil"] += 1.1
    rows.to_csv("history.csv", index=False)
    log((1000, 1100), (1300, 1400), (1600, 1650))
    said = evaluate("history.csv --log log.csv --false-alarm-rate 0.003")
    assert list(said) == [0.00001, 0.0001, 0.001, 0.003, 0.01, 0.05]
    assert (said[0.00001]["found"], said[0.05]["found"]) == (2, 3)
    for rate in (0.00001, 0.003, 0.05):
        run(f"replay history.csv --out {rate} --false-alarm-rate {rate}")
        events, verdicts = (
            pd.read_json(f"{rate}/{x}.jsonl", lines=True, dtype=False)
            for x in ("events", "verdicts")
        )
        opened = events[events.type == "incident_opened"].time.tolist()
        assert [each["opened"] for each in said[rate]["incidents"]] == opened
        assert said[rate]["time_under_alarm"] == verdicts.incident[400:].notna().mean()


@pytest.mark.parametrize(("lead", "found"), [("", 2), ("--lead 1h", 0), ("--lead 450", 2)])
def test_a_single_time_is_led_up_to_even_if_the_history_has_ended(evaluate, lead, found):
    log((1400,), (2020,), header="failed")
    said = evaluate(f"history.csv --log log.csv {lead}")[0.001]
    assert (said["faults"], said["found"], said["false_incidents"]) == (2, found, 2 - found)


def test_an_incident_that_has_closed_warns_of_one_fault_only(evaluate):
    log((1050,), (1090,), (1400,), header="failed")
    findings = evaluate("history.csv --log log.csv")[0.001]["findings"]
    assert [(x["found"], x["warning_rows"]) for x in findings] == [
        (True, 43),
        (True, None),
        (False, None),
    ]


def test_an_incident_on_the_day_of_a_dated_fault_is_not_late(evaluate):
    log(("2025-03-02",), header="day")
    [finding] = evaluate("history.csv --log log.csv --lead 0")[0.001]["findings"]
    assert (finding["blamed"][0], finding["warning_seconds"]) == ("flow", 0)


def test_faults_that_could_not_be_seen_are_listed_and_not_counted(run):
    log((100, 200), (1000, 1100), (9000, 9100))
    printed = run("evaluate history.csv --log log.csv").stdout
    assert "1 of 1" in printed
    assert "01:40  warming up" in printed
    assert "06:00  the history has no rows then" in printed


def test_an_incident_in_an_excluded_period_is_not_false(evaluate):
    Path("works.csv").write_text(f"start,end\n{at(1590)},{at(1700)}")
    log((1000, 1100))
    said = evaluate("history.csv --log log.csv --exclude works.csv")[0.001]
    assert (said["faults"], len(said["incidents"]), said["false_incidents"]) == (1, 2, 0)


def test_a_folder_of_exports_is_one_history_and_its_log_is_no_part_of_it(evaluate):
    log((1000, 1100))
    whole = evaluate("history.csv --log log.csv")
    Path("history.csv").unlink()
    table()[1050:].to_csv("a.csv", index=False)
    table()[:1050].to_csv("b.csv", index=False)
    assert evaluate(". --log log.csv") == evaluate("a.csv b.csv --log log.csv") == whole


def test_a_second_label_is_still_warned_of(run):
    marks = marked((1000, 1100)) * 1
    table(anomaly=marks, changepoint=marks).to_csv("a.csv", index=False)
    assert "leave out changepoint with" in run("evaluate a.csv --label anomaly").stderr


def test_a_history_without_times_takes_a_log_of_rows(evaluate):
    table().drop(columns="time").to_csv("history.csv", index=False)
    log(("1000", "1099"))
    said = evaluate("history.csv --log log.csv")[0.001]
    assert (said["findings"][0]["start"], said["warning_rows"]) == (1000, -7)
    assert said["false_incidents_per_month"] is None
    assert said["false_incidents_per_10000_rows"] == 10_000 / 1600


def test_rows_keep_their_numbers_under_a_transform(evaluate):
    log((1000, 1100))
    steps = table()
    steps[fleets.NAMES] = steps[fleets.NAMES].cumsum()
    steps.to_csv("totals.csv", index=False)
    said = evaluate("totals.csv --log log.csv --transform diff")[0.001]
    assert said["incidents"][0]["opened"] == at(1007) + ":00Z"


@pytest.mark.parametrize(
    ("file", "normal", "faulty"),
    [
        ("a.csv", 0, 1),
        ("a.csv", "Normal", "Attack"),
        ("a.csv", None, "seal"),
        ("a.csv", False, True),
        ("a.jsonl", 0, 3),
        ("a.jsonl", "ok", "leak"),
        ("a.parquet", False, True),
    ],
)
def test_a_label_marks_faults_and_is_no_variable(run, file, normal, faulty):
    rows = table(state=[faulty if x else normal for x in marked((1000, 1100), (1300, 1350))])
    rows.to_csv("a.csv", index=False)
    rows.to_json("a.jsonl", orient="records", lines=True)
    rows.to_parquet("a.parquet")
    result = run(f"evaluate {file} --label State --ignore state --json")
    [said] = json.loads(result.stdout)
    assert [(x["found"], x["note"]) for x in said["findings"]] == [
        (True, "100 rows"),
        (False, "50 rows"),
    ]
    assert said["false_incidents"] == 1
    assert f"Variables: 6: {', '.join(fleets.NAMES)}\n" in result.stderr


def test_a_label_stays_with_its_row_when_others_are_rejected_or_empty(evaluate):
    rows = table(label=marked((1000, 1100)) * 1).drop(columns="time").astype(object)
    rows.loc[600:604, "flow"] = "garbled"
    rows.loc[1050, fleets.NAMES] = None
    rows.to_csv("a.csv", index=False)
    [finding] = evaluate("a.csv --label label")[0.001]["findings"]
    assert (finding["start"], finding["end"], finding["warning_rows"]) == (995, 1094, -7)


@pytest.fixture
def two_pumps(history):
    pumps = fleets.lines(readings(), "P-1"), fleets.lines(fleets.pump(1, ROWS), "<b>P-2</b>")
    fleets.write(Path("pumps.csv"), *pumps)


def test_a_fault_is_sought_in_its_own_stream_or_else_in_all(evaluate, two_pumps):
    entries = (1000, 1100, "<b>P-2</b>"), (1010, 1100, "p1"), (1600, 1650, ""), (1700, 1750, "P-3")
    log(*entries, header="start,end,where")
    said = evaluate("pumps.csv --key pump --log log.csv")[0.001]
    assert [(x["key"], x["found"]) for x in said["findings"]] == [
        ("<b>P-2</b>", False),
        ("P-1", True),
        ("P-1", True),
    ]


def test_more_cores_give_the_same(evaluate, two_pumps):
    log((1000, 1100))
    alone, shared = (evaluate("pumps.csv --key pump --log log.csv --jobs", n) for n in (1, 2))
    assert alone == shared


def test_the_page_stands_alone_fits_a_phone_and_shows_text_as_text(run, two_pumps):
    note = "<img src=x onerror=alert(1)> &amp; " + "long" * 40
    log((1000, 1100, "P-1", note), (1300, 1350, "<b>P-2</b>", ""), header="start,end,pump,why")
    run("evaluate pumps.csv --key pump --log log.csv --out pages")
    with chromium() as browser:
        page, asked = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: asked.append(message.text))
        page.goto(address := Path("pages/evaluation.html").resolve().as_uri())
        assert asked == [address]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator(".card strong").first.inner_text() == "1 of 2 faults found"
        assert note in page.locator("td:visible").all_inner_texts()
        assert page.locator("img, b").count() == 0
        fault, found, false = (
            page.locator(".lanes", has_text="P-1").locator(f".{kind}").first.bounding_box()
            for kind in ("fault", "true", "false")
        )
        assert fault["x"] < found["x"] < fault["x"] + fault["width"] < false["x"]


@pytest.mark.parametrize(
    ("flags", "lines", "message"),
    [
        ("", [(90_000, 90_100)], "overlaps no row: it runs from 2025-05-02T12:00:00Z to"),
        ("", [], "it has no entries"),
        ("", [(1000, 1100, "fan")], "it is about fan, but the streams are default"),
        ("", [(100, 200)], "all fall in the warm-up"),
        ("--ignore time", [(1000, 1100)], "the history has no times"),
        ("--window 5000", [(1000, 1100)], "the history is too short"),
        ("--context laod", [(1000, 1100)], "did you mean 'load'?"),
        ("--label heat", [(1000, 1100)], "not both"),
        ("--lead soon", [(1000, 1100)], "or a duration such as"),
        ("--out history.csv", [(1000, 1100)], "cannot write history.csv"),
    ],
)
def test_what_is_wrong_is_said_before_any_work(run, flags, lines, message):
    log(*lines, header="start,end,key")
    said = run(f"evaluate history.csv --log log.csv {flags}", fails=True).stderr
    assert message in said
    assert "Judging" not in said
    assert not Path("evaluation.html").exists()


@pytest.mark.parametrize("file", ["a.csv", "a.jsonl"])
@pytest.mark.parametrize(
    ("label", "message"),
    [("falt", "(--label); did you mean 'fault'?"), ("fault", "no row"), ("load", "every row")],
)
def test_a_label_that_cannot_be_used(run, file, label, message):
    table(fault=0).to_csv("a.csv", index=False)
    table(fault=0).to_json("a.jsonl", orient="records", lines=True)
    assert message in run(f"evaluate {file} --label {label}", fails=True).stderr
