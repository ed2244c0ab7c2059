"""An incident's evidence, on both pages."""

from playwright.sync_api import expect

from stream_tme.messages import Output, Precedent
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.report import write_report
from tests.support.outputs import event, incident, joined, opened, quiet, save, time_of
from tests.support.stories import piece, traced


def strokes(page, kind):
    return page.locator(f"#traces .values .{kind}").first.get_attribute("d").count("M")


def test_the_trace_comes_first_and_any_variable_can_be_added(page, open_either):
    open_either(joined(quiet("a", 0, 100), traced("a", 100, 130, missing=range(70, 75))))
    chart = page.locator("#traces .values")
    expect(chart).to_be_in_viewport(ratio=1)
    expect(page.locator("#traces figcaption")).to_contain_text("flow (l/s)Actual 7.25 l/s")
    assert [strokes(page, x) for x in ("actual", "normal", "within")] == [2, 1, 30]
    chart.press("End")
    assert page.locator("#tip").text_content().splitlines()[:3] == [
        "Actual 7.25 l/s",
        "Expected 4.5 l/s",
        "Normal from 3.5 to 5.5 l/s",
    ]

    page.get_by_text("Add to the chart").click()
    page.reload()
    expect(page.locator("#traces h3")).to_have_text(["flow (l/s)", "heat"])
    page.get_by_text("Remove").click()
    expect(chart).to_have_count(1)


def test_a_pause_in_time_breaks_the_trace_and_thinning_does_not(page, open_report):
    story = incident("a", 100, 300)
    story.traces = [piece("a", 100, [*range(50, 110), *range(110, 300, 20)])]
    story.traces[0].times[20:] = [time_of(seq + 9000) for seq in story.traces[0].seqs[20:]]
    open_report(story)
    expect(page.locator("#traces .values")).to_be_visible()
    assert strokes(page, "actual") == 2


def test_a_drift_within_wide_swings_gets_a_chart_of_the_difference(page, open_report):
    story = traced("a", 100, 130)
    trace = story.traces[0]
    for lines in (trace.values, trace.expected, trace.low, trace.high):
        for place, row in enumerate(lines):
            row[0] += 10 * (place % 20)
    trace.values[60][0] = -99999.0
    open_report(story)
    expect(page.get_by_text("Actual less expected")).to_be_visible()
    expect(page.locator("#traces figcaption")).to_contain_text("far beyond the axis")
    expect(page.locator(".reading")).to_contain_text("Furthest out −99,999 l/s")


def test_results_from_before_there_were_traces_show_the_flagged_rows(page, tmp_path):
    save(incident("a", 0, 9), tmp_path)
    write_report([tmp_path], tmp_path / "report.html", title="old")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#trace-note")).to_contain_text("No trace of this incident is kept")
    assert strokes(page, "alone") == 9


def test_an_answer_its_note_and_the_earlier_incidents_like_it(page, open_either):
    opening = opened("a", 200)
    opening.similar = (Precedent(7, None, "fault", "<b>seal</b>"), Precedent(100, None, None, None))
    answers = [
        event("a", 203, "incident_answered", start=200, answer="seen", note="Ann is on her way"),
        event("a", 203, "incident_answered", start=100, answer="normal", note="a flush"),
    ]
    open_either(joined(incident("a", 100, 110), Output(events=[opening, *answers])))
    expect(page.locator("#outcome")).to_have_text("Seen · Ann is on her way")
    earlier = page.locator("#similar tbody tr")
    expect(earlier).to_have_text(["row 7fault<b>seal</b>", "row 100normala flush"])
    earlier.last.click()
    expect(page.locator("#outcome")).to_contain_text("Answered: normal")
    page.get_by_text("Answer this incident").click()
    way = '"incident":100,"as":"fault"' if page.url.startswith("file:") else "takes no answers"
    expect(page.locator("#feedback")).to_contain_text(way)


def test_a_live_trace_joins_the_groups_rows_to_the_workers_and_grows(page, telemetry):
    group = Group()
    group.see_event(opened("a", 100))
    group.see_traces([piece("a", 100, range(50, 110))])
    telemetry.see_open({"a": [opened("a", 100)]})
    telemetry.observe(Output(traces=[piece("a", 100, range(105, 120))]))
    with listen(telemetry, "127.0.0.1:0", group) as server:
        page.goto(server.url)
        chart = page.locator("#traces .values")
        chart.press("Home")
        expect(page.locator("#tip")).to_contain_text("row 50")
        assert strokes(page, "within") == 20
        before = chart.locator(".actual").get_attribute("d")
        telemetry.observe(Output(traces=[piece("a", 100, [120])]))
        expect(chart.locator(".actual")).not_to_have_attribute("d", before)
        expect(chart).to_be_focused()
        page.goto("about:blank")


def test_a_short_incident_opens_close_up_and_a_long_one_whole(page, open_report):
    story = joined(incident("a", 400, 405, peak=20), incident("a", 1000, 2049))
    story.traces = [piece("a", 400, range(450)), piece("a", 1000, range(600, 2100))]
    open_report(story)
    chart, tip = page.locator("#traces .values"), page.locator("#tip")
    chart.press("Home")
    expect(tip).to_contain_text("row 280")
    page.locator("#trace-legend button").click()
    chart.press("Home")
    expect(tip).to_contain_text("row 0")
    page.get_by_text("Next").click()
    expect(page.locator("#incident-facts")).to_contain_text("Rows 1,000 to 2,048")
    for key, row in ("Home", "row 600"), ("End", "row 2,099"):
        chart.press(key)
        expect(tip).to_contain_text(row)
