"""Both pages in Chromium. A test also fails on any console error, or any request elsewhere."""

import numpy as np
import pytest
from playwright.sync_api import expect

from stream_tme.messages import EdgeChange, Holding, Output, Risk, Verdict
from stream_tme.pipeline.standing import Standing
from stream_tme.settings import Settings
from stream_tme.shapes import read_shape
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.group import Group
from stream_tme_connectors.web.report import write_report
from tests.support import outputs
from tests.support.browser import chromium
from tests.support.markets import market, prices_of, rows_of, run_returns
from tests.support.outputs import Clock, event, incident, joined, quiet, reject, shape, verdict

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def errors():
    found = []
    yield found
    assert found == []


@pytest.fixture
def page(browser, errors):
    def see_request(request):
        if not request.url.startswith(("file:", "data:", "http://127.0.0.1:")):
            errors.append(request.url)

    with browser.new_page(viewport={"width": 1400, "height": 900}) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", see_request)
        yield page


@pytest.fixture
def telemetry():
    worker = Telemetry(Settings(), clock=Clock())
    worker.ready(True)
    return worker


@pytest.fixture
def open_report(page, tmp_path):
    def show(output, title="results"):
        write_report([outputs.save(output, tmp_path)], tmp_path / "report.html", title=title)
        page.goto((tmp_path / "report.html").as_uri())

    return show


@pytest.fixture
def open_live(page, telemetry):
    with listen(telemetry, "127.0.0.1:0") as server:

        def show(output, title=None):
            telemetry.observe(output)
            page.goto(server.url)

        yield show
        page.close()


@pytest.fixture(params=["open_live", "open_report"])
def open_either(request):
    return request.getfixturevalue(request.param)


def plant():
    return joined(
        quiet("boiler", 0, 100),
        incident("boiler", 100, 120, blames="heat", peak=5),
        Output([verdict("boiler", 121, 4, blames="noise")]),
        quiet("boiler", 122, 200),
        incident("boiler", 200, 230, blames="speed"),
        quiet("pump", 0, 300),
        incident("pump", 300, 310, peak=20, closed=False),
        Output(shapes=[shape(key, seq) for key in ("boiler", "pump") for seq in (50, 90)]),
    )


def test_pick_a_stream_and_open_an_incident(page, open_either):
    open_either(plant())
    expect(page.locator("#status .card.bad")).to_contain_text("pump · flow")
    expect(page.locator("#status")).to_contain_text("Estimator healthy")
    expect(page.locator("h1")).to_have_text("pump")

    page.locator("#streams button", has_text="boiler").click()
    expect(page.locator("#score .band")).to_have_count(2)
    page.locator("#incidents tr", has_text="heat").click()
    expect(page.locator("#incident h2")).to_have_text("Rows 100 to 119")
    expect(page.locator("#incident td")).to_have_text(["heat", "90%", "7.25", "4.5", ""])
    expect(page.locator("#heatmap .named")).to_have_text(["heat", "heat"])
    expect(page.locator("#edges tbody tr").first).to_have_text("flowheat+0.40")
    expect(page.locator("#fit-panel svg")).to_have_count(3)

    page.reload()
    expect(page.locator("#incident h2")).to_have_text("Rows 100 to 119")
    page.get_by_text("Show lone outliers").click()
    expect(page.locator("#incident td").first).to_have_text("noise")


def test_overlapping_incidents_show_their_severity_and_an_adoption_what_moved(page, open_either):
    open_either(
        joined(
            outputs.overlapping("pump"),
            incident("fan", 0, 5, peak=99, closed=False, severity="warning"),
        )
    )
    expect(page.locator("#status .card.bad")).to_contain_text("critical · pump · heat")
    expect(page.locator("#incident .severity")).to_have_text("critical")
    expect(page.locator("#incidents").get_by_role("img", name="warning")).to_have_count(2)
    expect(page.locator("#incidents .open")).to_have_count(2)
    expect(page.locator("#score .band.warn")).to_have_count(2)
    expect(page.locator("#events")).to_contain_text("From row 10: critical · heat")
    band = page.locator("#score .band.warn").first.bounding_box()
    page.mouse.click(band["x"] + band["width"] / 2, band["y"] + 20)
    expect(page.locator("#incident .adoption")).to_contain_text("flow moved from 4.5 to 7.25")


def test_incidents_from_before_a_restart_show_before_any_row(page, telemetry, open_live):
    still_open = [outputs.opened("pump", 5, "warning"), outputs.opened("pump", 9, blames="heat")]
    telemetry.see_open({"pump": still_open})
    open_live(Output())
    expect(page.locator("#status .card.bad")).to_contain_text("2 incidents open")
    expect(page.locator("#incident h2")).to_have_text("From row 9")
    expect(page.locator("#incident td").first).to_have_text("heat")


def test_a_sensor_that_stuck_before_a_restart_shows_before_any_row(page, telemetry, open_live):
    last = Verdict("pump", 900, None, "scored", None, False, None, None)
    telemetry.resume({"pump": Standing(last, [], ("heat",))})
    open_live(Output())
    expect(page.locator("#status .card.warn")).to_contain_text("A variable is stuck")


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
    page.locator("#heatmap canvas").hover(position={"x": 100, "y": 200})
    row, column, value = page.locator("#tip").text_content().splitlines()
    assert value == f"{truth.correlation[names.index(row), names.index(column)]:+.2f}"


def risks(portfolio, returns, missing=()):
    """The value-at-risk is always 0.02."""
    made = [
        Risk(
            key="prices",
            seq=seq,
            time=outputs.time_of(seq),
            portfolio=portfolio,
            model=0,
            volatility=0.01,
            confidence=0.99,
            value_at_risk=0.02,
            expected_shortfall=0.03,
            realised=earned,
            breach=earned is not None and earned < -0.02,
            holdings=(Holding("BANK", 0.4, 0.0025), Holding("<i>MINE", 0.6, 0.0075)),
            missing=missing,
        )
        for seq, earned in enumerate([None, *returns])
    ]
    return Output(risks=made)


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
    returns = [-0.05 if row % 1000 == 7 else 0.001 for row in range(10_000)]
    open_report(joined(quiet("prices", 0, 10_001), risks("fund", returns)))
    expect(page.locator(".portfolio")).to_contain_text("Each bar is the worst of 4 rows")
    assert page.locator(".portfolio .chart .breach").get_attribute("d").count("M") == 10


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
        page.get_by_text("Copy fault").click()
        assert page.evaluate("navigator.clipboard.readText()") == (
            "stream-tme feedback --topic pumps --key '<b>far</b>' --incident 5 --as fault"
        )
        page.locator("#open-incidents tr", has_text="near").click()
        page.locator("#incidents tr", has_text="normal").click()
        expect(page.locator("#feedback h2")).to_have_text("Answered: normal")
        page.goto("about:blank")
