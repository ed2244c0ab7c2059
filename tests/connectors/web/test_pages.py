"""What both pages show."""

import numpy as np
import pytest
from playwright.sync_api import expect

from stream_tme.messages import EdgeChange, Output, Verdict
from stream_tme.pipeline.standing import Standing
from stream_tme.shapes import read_shape
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.report import write_report
from tests.support import outputs
from tests.support.markets import market, prices_of, rows_of, run_returns
from tests.support.outputs import event, incident, joined, quiet, reject, shape, verdict
from tests.support.stories import plant, risks, unjudged


def test_pick_a_stream_and_open_an_incident(page, open_either):
    open_either(plant())
    expect(page.locator("#status .card.bad")).to_contain_text("pump · flow")
    expect(page.locator("#health")).to_contain_text("Estimator healthy")
    expect(page.locator("h1")).to_have_text("pump")

    page.locator("#streams button", has_text="boiler").click()
    expect(page.locator("#score .band")).to_have_count(2)
    page.locator("#incidents tr", has_text="heat").click()
    expect(page.locator("#incident-facts")).to_contain_text("Rows 100 to 119")
    expect(page.locator("#traces figcaption")).to_have_text(
        "heatActual 7.25Expected 4.590% of the blame"
    )
    expect(page.locator("#heatmap .named")).to_have_text(["heat", "heat"])
    expect(page.locator("#edges tbody tr").first).to_have_text("flowheat+0.40")
    expect(page.locator("#fit-panel svg")).to_have_count(3)

    page.reload()
    expect(page.locator("#incident-facts")).to_contain_text("Rows 100 to 119")
    page.get_by_text("Show lone outliers").click()
    expect(page.locator("#traces h3").first).to_have_text("noise")


def test_overlapping_incidents_show_their_severity_and_an_adoption_what_moved(page, open_either):
    open_either(
        joined(
            outputs.overlapping("pump"),
            incident("fan", 0, 5, peak=99, closed=False, severity="warning"),
        )
    )
    expect(page.locator("#status .card.bad")).to_contain_text("critical · pump · heat")
    expect(page.locator("#incident .severity")).to_have_text("critical")
    expect(page.locator("#incidents").get_by_text("warning")).to_have_count(2)
    expect(page.locator("#incidents .open")).to_have_count(2)
    expect(page.locator("#score .band.warn")).to_have_count(2)
    expect(page.locator("#events")).to_contain_text("From row 10: critical · heat")
    page.locator("#score").scroll_into_view_if_needed()
    band = page.locator("#score .band.warn").first.bounding_box()
    page.mouse.click(band["x"] + band["width"] / 2, band["y"] + 20)
    expect(page.locator("#incident .adoption")).to_contain_text("flow moved from 4.5 to 7.25")


def test_incidents_from_before_a_restart_show_before_any_row(page, telemetry, open_live):
    still_open = [outputs.opened("pump", 5, "warning"), outputs.opened("pump", 9, blames="heat")]
    telemetry.see_open({"pump": still_open})
    open_live(Output())
    expect(page.locator("#status .card.bad")).to_contain_text("2 incidents open")
    expect(page.locator("#incident-facts")).to_contain_text("Open since row 9")
    expect(page.locator("#traces h3").first).to_have_text("heat")


def test_a_sensor_that_stuck_before_a_restart_shows_before_any_row(page, telemetry, open_live):
    last = Verdict("pump", 900, None, "scored", None, False, None, None)
    telemetry.resume({"pump": Standing(last, [], ("heat",), stuck_at=[61.5])})
    open_live(Output())
    expect(page.locator("#status .card.warn")).to_contain_text("A variable is stuck")
    expect(page.locator("#troubles")).to_have_text("heat is stuck at 61.5.")
    expect(page.locator("#health")).not_to_contain_text("No fit yet")


def test_names_stay_text(page, open_either):
    name = "</script><script>alert(1)</script><img src=x>$data<!--"
    change = EdgeChange(name, "__proto__", 0.1, 0.5)
    events = [event(name, 3, "edges_appeared", edges=(change,), detail=name)]
    rest = Output([], [shape(name, 3, [name, "__proto__", "<script>"])], events, [reject(name)])
    open_either(joined(quiet("__proto__", 0, 3), incident(name, 0, 5, blames=name), rest), name)
    for place in ("h1", "#status", "#streams", "#incident", "#edges", "#events", "#rejects"):
        expect(page.locator(place)).to_contain_text(name)
    expect(page.locator("#heatmap text", has_text="<script>")).to_have_count(2)
    expect(page.locator("script, img")).to_have_count(2)
    page.locator("#streams button", has_text="__proto__").click()
    expect(page.locator("h1")).to_have_text("__proto__")


def test_the_live_page_follows_the_worker_and_says_when_it_is_gone(page, telemetry, errors):
    status = page.locator("#status")
    with listen(telemetry, "127.0.0.1:0") as server:
        page.goto(server.url)
        expect(status).to_contain_text("Waiting for data")
        telemetry.observe(Output([outputs.warming("pump", 0)]))
        expect(status).to_contain_text("1 of 500 rows")
        trouble = Output(shapes=[shape("pump", 1, converged=False)], rejects=[reject()])
        telemetry.observe(joined(incident("pump", 1, 5, closed=False), trouble))
        expect(status.locator("strong")).to_have_text(
            ["Incident open", "Not converging in 1 stream", "1 record rejected"]
        )
        closing = event("pump", 5, "incident_closed", start=1, end=4)
        stuck = event("pump", 2900, "variable_stuck", name="heat")
        telemetry.observe(Output([verdict("pump", 2900)], [shape("pump", 6)], [closing, stuck]))
        telemetry.ready(False)
        expect(status.locator("strong")).to_have_text(
            ["A variable is stuck", "Stale model in 1 stream", "The worker is not ready"]
        )
        assert errors == []
        # Its port stays ours, so the page cannot reach a server that another test starts.
        page.route("**/api/**", lambda route: route.abort())
        expect(page.locator("#notice")).to_contain_text("does not answer")
        page.keyboard.press("End")
        page.wait_for_function("() => scrollY > 0")
        expect(page.locator("#notice")).to_be_in_viewport()
        expect(page).to_have_title("No answer · stream-tme")
        page.close()
    errors[:] = [error for error in errors if "Failed to load resource" not in error]


@pytest.mark.parametrize("output", [Output(), Output([outputs.warming("a", 0)])])
def test_a_replay_that_scored_nothing_says_so(page, open_report, output):
    open_report(output)
    expect(page.locator("#status")).to_contain_text("No row was scored")


def test_the_report_of_an_unfinished_replay_says_so(page, tmp_path):
    folder = outputs.save(plant(), tmp_path)
    (folder / "UNFINISHED.txt").touch()
    write_report([folder], tmp_path / "report.html", title="results")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#status")).to_contain_text("The replay did not finish")


def test_a_link_to_a_stream_that_is_not_there_says_so(page, open_report):
    open_report(plant())
    page.goto(f"{page.url}#stream=chiller")
    expect(page.locator("#notice")).to_contain_text("no stream named chiller")


def test_dragging_zooms_the_score(page, open_report):
    open_report(joined(incident("a", 0, 5), quiet("a", 6, 2000), incident("a", 2000, 2005)))
    expect(page.locator("#score .band")).to_have_count(2)
    chart = page.locator("#score")
    chart.drag_to(chart, source_position={"x": 20, "y": 50}, target_position={"x": 300, "y": 50})
    expect(page.locator("#score .band")).to_have_count(1)
    page.get_by_text("Show all rows").click()
    expect(page.locator("#score .band")).to_have_count(2)


def test_five_hundred_variables_are_grouped_labelled_and_true(page, open_report):
    random = np.random.default_rng(0)
    group = random.permutation(500) // 20
    names = [f"g{group[i]}v{i}" for i in range(500)]
    matrix = (group[:, None] == group) * random.uniform(0.3, 0.5, (500, 500))
    np.fill_diagonal(matrix, 1)
    fit = shape("a", 0, names, matrix, loadings=[random.uniform(0.4, 0.6, 500).tolist()])
    open_report(Output([verdict("a", 0)], [fit]))
    labels = page.locator("#heatmap text[transform$='rotate(0)']")
    expect(labels.first).to_be_visible()
    boxes = labels.evaluate_all("all => all.map(each => each.getBoundingClientRect().toJSON())")
    assert len(boxes) > 25
    assert all(boxes[i]["bottom"] <= boxes[i + 1]["top"] + 2 for i in range(len(boxes) - 1))

    truth = read_shape(fit)
    a, b, correlation = truth.edges[0]
    expect(page.locator("#edges tbody tr").first).to_have_text(f"{a}{b}{correlation:+.2f}")
    page.locator("#edges tbody tr").first.click()
    expect(labels).to_have_count(32)
    assert len({name.partition("v")[0] for name in labels.all_text_contents()}) <= 3
    page.get_by_text("Whole").click()
    page.locator("#heatmap canvas").hover(position={"x": 100, "y": 200})
    row, column, value = page.locator("#tip").text_content().splitlines()
    assert value == f"{truth.correlation[names.index(row), names.index(column)]:+.2f}"


def test_each_portfolio_has_a_chart_of_its_breaches(page, open_report):
    returns = [-0.05 if row in (20, 70) else 0.01 * (-1) ** row for row in range(100)]
    open_report(
        joined(quiet("prices", 0, 101), risks("<b>old", returns), risks("new", [], ("TECH",)))
    )
    old, new = (page.locator(".portfolio", has_text=f"Risk of {x}") for x in ("<b>old", "new"))
    expect(old).to_contain_text("Breached in 2 of 100 rows")
    expect(old.locator(".figures strong")).to_have_text(["0.01", "0.02", "0.03"])
    expect(old.locator("[data-part=holdings] tbody tr")).to_have_text(
        ["<i>MINE0.675%", "BANK0.425%"]
    )
    assert old.locator(".chart .breach").get_attribute("d").count("M") == 2
    expect(new).to_contain_text("No forecast has been tested yet")
    expect(new).to_contain_text("No data for TECH")


def test_each_level_has_a_backtest_and_a_reversed_print_is_no_breach(page, open_report):
    prices = prices_of(rows_of(market(3), 130, seed=0))
    prices[120, 0] *= 0.8
    output = run_returns(prices, {"x1": 1e6}, confidence=(0.999, 0.9), horizon=5)
    open_report(output)
    rows = page.locator("[data-part=backtests] tbody tr")
    expect(rows).to_contain_text(["1 row, 99.9%", "1 row, 90%", "5 rows, 99.9%", "5 rows, 90%"])
    expect(rows.first).to_contain_text("green: 0 in the last 30")
    expect(page.locator(".portfolio .legend")).to_contain_text("In thousands")
    assert sum(risk.breach for risk in output.risks) == 1
    assert not page.locator(".portfolio .chart .breach").get_attribute("d")


def test_a_long_record_is_thinned_but_keeps_its_breaches(page, open_report):
    returns = [-0.05 if row % 1000 in (8, 9) else 0.001 for row in range(10_000)]
    open_report(joined(quiet("prices", 0, 10_001), risks("fund", returns)))
    expect(page.locator(".portfolio")).to_contain_text("Each bar is the worst of 4 rows")
    assert page.locator(".portfolio .chart .breach").get_attribute("d").count("M") == 20
    expect(page.locator("[data-part=breach-list] tbody tr")).to_have_count(20)


def test_the_page_has_the_whole_group_and_the_command_that_answers(page, telemetry):
    group = Group(["--topic", "pumps"])
    about = {"start": 5, "peak": 20.0, "contributors": verdict("", 5, 9).contributors}
    group.see_stream("idle")
    group.see_event(event("<b>far</b>", 7, "incident_opened", **about))
    group.see_event(event("near", 9, "incident_closed", end=8, **about))
    group.see_event(event("near", 9, "incident_answered", start=5, answer="normal"))
    telemetry.observe(joined(quiet("near", 20, 50), incident("near", 50, 60, closed=False)))
    with listen(telemetry, "127.0.0.1:0", group) as server:
        page.context.grant_permissions(["clipboard-read"])
        page.goto(server.url)
        expect(page.locator("#streams strong")).to_have_text(["<b>far</b>", "near", "idle"])
        expect(page.locator("#open-incidents td:last-child")).to_have_text(["20", "9"])
        page.get_by_text("Answer this incident").click()
        page.get_by_text("Copy fault").click()
        expect(page.locator("#feedback button")).to_have_text(
            ["Copy seen", "Copy normal", "Copied"]
        )
        assert page.evaluate("navigator.clipboard.readText()") == (
            "stream-tme feedback --topic pumps --key '<b>far</b>' --incident 5 --as fault"
        )
        page.locator("#open-incidents tr", has_text="near").click()
        page.locator("#incidents tr", has_text="normal").click()
        expect(page.locator("#outcome")).to_have_text("Answered: normal")
        page.goto("about:blank")


def test_a_button_that_looks_the_same_acts_on_the_stream_that_is_shown(page, open_report):
    def story(key, blames):
        return joined(incident(key, 0, 5), Output([verdict(key, 9, 4, blames=blames)]))

    open_report(joined(story("a", "heat"), story("b", "speed")))
    page.locator("#streams button", has_text="b").click()
    expect(page.locator("h1")).to_have_text("b")
    page.get_by_text("Show lone outliers").click()
    expect(page.locator("#incident-name")).to_have_text("Lone outlier in speed")


def test_the_address_names_the_incident_shown_and_no_other_takes_its_place(page, open_either):
    open_either(plant())
    page.locator("#streams button", has_text="boiler").click()
    page.wait_for_url("**#stream=boiler&incident=200")
    page.goto(page.url.replace("=200", "=150"))
    expect(page.locator("#notice")).to_contain_text("No such incident")
    expect(page.locator("#incident")).to_be_hidden()
    assert page.url.endswith("incident=150")


def test_what_is_chosen_comes_into_view(page, open_report):
    open_report(joined(*(incident("a", 10 * i, 10 * i + 3, peak=99 - i) for i in range(60))))
    score = page.locator("#score")
    score.drag_to(score, source_position={"x": 50, "y": 50}, target_position={"x": 200, "y": 50})
    expect(page.get_by_text("Show all rows")).to_be_visible()
    page.locator("#health").scroll_into_view_if_needed()
    page.goto(f"{page.url.partition('#')[0]}#stream=a&incident=500")
    expect(page.locator("#incident-facts")).to_contain_text("Rows 500 to 502")
    expect(page.locator("#incident-name")).to_be_in_viewport()
    expect(page.locator("#score .band.chosen")).to_have_count(1)
    page.locator("#incidents").scroll_into_view_if_needed()
    expect(page.locator("#incidents [aria-current=true]")).to_be_in_viewport()


def test_rows_that_were_not_judged_break_the_line(page, open_report):
    stretches = quiet("a", 0, 50), unjudged("a", range(50, 90), "empty"), quiet("a", 90, 120)
    open_report(joined(*stretches, unjudged("a", range(120, 150), "off"), quiet("a", 150, 200)))
    expect(page.locator("#status .card.warn")).to_contain_text("40 rows with no readings")
    expect(page.locator("#score .gap")).to_have_class(["gap empty", "gap off"])
    assert page.locator("#score .mean").get_attribute("d").count("M") == 3


def test_no_stream_in_trouble_reads_as_normal(page, open_either):
    past = joined(incident("stuck", 0, 5), Output([verdict("stuck", 9, 4)]))
    events = [
        event("stuck", 9, "variable_stuck", name="heat", value=61.5),
        event("silent", 8, "stream_silent"),
        event("lame", 8, "variable_left", name="flow"),
    ]
    calm = [quiet(key, 0, 9) for key in ("silent", "blank", "idle", "lame")]
    rest = unjudged("blank", range(9, 20), "empty"), unjudged("idle", range(9, 20), "off")
    open_either(joined(past, *calm, *rest, Output(events=events)))
    expect(page.locator("#status")).to_contain_text("A stream is silent")
    for key, words in ("silent", "Silent"), ("blank", "No readings"), ("idle", "Off"):
        expect(page.locator(f"#streams [data-id={key}] .quiet")).to_have_text(words)
    expect(page.locator("#streams [data-id=lame]")).to_contain_text("Missing: flow")
    page.locator("#streams [data-id=stuck]").click()
    expect(page.locator("#troubles")).to_contain_text("heat is stuck at 61.5")
    expect(page.locator("#incident")).to_be_visible(visible=page.url.startswith("file:"))


def test_an_edge_frames_the_cell_that_has_its_value(page, open_report):
    matrix = np.array([[1, -0.27], [-0.27, 1]])
    open_report(Output([verdict("a", 0)], [shape("a", 0, "xy", matrix, loadings=[[1.5, 1.4]])]))
    expect(page.locator("#heatmap")).to_contain_text("0.59")
    page.locator("#edges tbody tr").click()
    expect(page.locator("#heatmap")).to_contain_text("−0.27")


def test_the_label_of_a_huge_score_stays_in_its_chart(page, open_report):
    open_report(joined(quiet("a", 0, 9), incident("a", 9, 12, peak=2e6)))
    label = page.locator("#score text", has_text="1,000,000").bounding_box()
    assert label["x"] >= page.locator("#score").bounding_box()["x"]


def test_the_report_ranks_a_fleet_and_names_the_odd_one_out(page, open_report):
    def pump(number):
        center = [10 + 0.1 * number, 90 if number == 4 else 60 + 0.1 * number, 1, 5]
        return Output([verdict(f"p{number}", 0)], [shape(f"p{number}", 0, center=center)])

    open_report(joined(*map(pump, range(9))))
    expect(page.locator("#troubles")).to_contain_text("heat is 90; the fleet has 60.5")
    page.locator("#status button", has_text="1 stream unlike the fleet").click()
    headline = page.locator("#fleets h2")
    expect(headline).to_have_text("p4 is the odd one out among 9 streams: heat")
    expect(headline).to_be_in_viewport()
    page.locator("#fleets tr", has_text="p7").click()
    expect(page.locator("h1")).to_have_text("p7")
