"""Both pages in Chromium. A test also fails on any console error, or any request elsewhere."""

import pytest
from playwright.sync_api import expect

from stream_tme.settings import Settings
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.report import write_report
from tests.support import outputs
from tests.support.browser import chromium
from tests.support.outputs import Clock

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
def device():
    """A test for a phone overrides it with `PHONE`."""
    return {"viewport": {"width": 1400, "height": 900}}


@pytest.fixture
def page(browser, device, errors):
    def see_request(request):
        if not request.url.startswith(("file:", "data:", "http://127.0.0.1:")):
            errors.append(request.url)

    with browser.new_page(**device) as page:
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
