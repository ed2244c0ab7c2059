"""All that a mouse can do, by real key presses and touches."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from stream_tme.messages import Output
from tests.support.browser import PHONE, swipe
from tests.support.outputs import event, joined, quiet, reject, shape
from tests.support.stories import plant, risks, traced

on_a_phone = pytest.mark.parametrize("device", [PHONE], ids=["phone"])


def everything():
    losses = risks("fund", [-0.05 if row in (20, 70) else 0.001 for row in range(100)])
    stuck = Output(events=[event("prices", 5, "variable_stuck", name="x")], rejects=[reject()])
    prices = joined(quiet("prices", 0, 100), traced("prices", 100, 130, closed=False), losses)
    prices.shapes = [shape("prices", 50)]
    return joined(plant(), prices, stuck)


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("x => document.activeElement.matches(x)", selector):
            return
    pytest.fail(f"Tab never reaches {selector}")


def tip_after(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return page.locator("#tip").text_content()


def test_tab_passes_through_every_table_and_chart_and_each_can_be_read(page, open_live):
    open_live(everything())
    expect(page.locator("h1")).to_have_text("prices")
    tab_to(page, "#traces .chart")
    assert "row 51" in tip_after(page, "Home", "ArrowRight")
    assert "Actual 7.25" in tip_after(page, "ArrowDown", "+")
    assert "row 80" in tip_after(page, "Home")
    assert "row 50" in tip_after(page, "0", "Home")
    tab_to(page, "#score")
    assert "Score 9" in tip_after(page, "ArrowDown")
    tab_to(page, "#incidents tr")
    tab_to(page, ".portfolio .chart")
    assert "A breach\n2024-05-01 08:01:11" in tip_after(page, "ArrowDown", "ArrowDown")
    tab_to(page, "#heatmap")
    assert tip_after(page, "ArrowRight").endswith("+0.40")
    tab_to(page, "#edges tr")
    tab_to(page, "#iterations")
    assert "Steps 4" in tip_after(page, "Home")


def test_a_row_takes_its_own_keys_and_no_others(page, open_report):
    open_report(plant())
    tab_to(page, "#streams [data-id=boiler]")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("boiler")
    tab_to(page, "#incidents tr")
    page.evaluate("onkeydown = x => { if (x.defaultPrevented) taken.push(x.key) }; taken = []")
    for key in ("Control+c", "F5", "a", "ArrowDown", "Space"):
        page.keyboard.press(key)
    expect(page.locator("#incident-name")).to_have_text("Incident in heat")
    assert page.evaluate("taken") == ["ArrowDown", " "]


@on_a_phone
def test_a_finger_reads_and_zooms(page, open_report):
    open_report(everything())
    for figure in page.locator(".reading b").all():
        expect(figure).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    tip, trace = page.locator("#tip"), page.locator("#traces .values")
    trace.tap(position={"x": 330, "y": 50})
    expect(tip).to_contain_text("Actual 7.25")
    swipe(page, trace, (60, 80), (160, 80))
    expect(trace.locator(".band")).to_have_count(0)
    swipe(page, page.locator("#score"), (60, 80), (160, 80))
    expect(page.locator("#score .band")).to_have_count(0)
    page.locator("#score-legend button").tap()

    losses = page.locator(".portfolio .chart")
    breach = losses.locator(".breach").get_attribute("d")[1:].partition(",")[0]
    losses.tap(position={"x": float(breach) + 6, "y": 50})
    expect(tip).to_contain_text("A breach")
    page.locator("#heatmap canvas").tap(position={"x": 100, "y": 10})
    expect(tip).to_contain_text("+0.40")

    before = page.evaluate("(document.querySelector('#score').scrollIntoView(), scrollY)")
    swipe(page, page.locator("#score"), (100, 150), (100, 20))
    page.wait_for_function("before => scrollY > before", arg=before)


@pytest.mark.parametrize(
    ("opener", "device"),
    [("open_report", {"color_scheme": "light"}), ("open_live", PHONE | {"color_scheme": "dark"})],
    ids=["light report", "dark live page on a phone"],
)
def test_an_accessibility_checker_finds_nothing_serious(page, opener, request):
    request.getfixturevalue(opener)(everything())
    for summary in ("Answer this incident", "The breaches"):
        page.get_by_text(summary).click()
    found = Axe().run(page).response["violations"]
    serious = [each for each in found if each["impact"] in ("serious", "critical")]
    assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == []
