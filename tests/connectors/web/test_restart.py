"""The live page of a real service, before and after it is killed."""

import contextlib

import numpy as np
from playwright.sync_api import expect

from tests.support.service import COMMAND, Served, until


def plant(rows):
    """Flow has a fault that ends, the valve then sticks, and heat has a fault that lasts."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 1)) + 0.2 * rng.normal(size=(rows, 6))
    values[400:420, 0] += 8
    values[500:, 1] = 0.125
    values[680:, 2] += 8
    lines = [f"{1_700_000_000 + row},{','.join(map(str, x))}\n" for row, x in enumerate(values)]
    return ["time,flow,valve,heat,a,b,c\n", *lines]


@contextlib.contextmanager
def serving(folder):
    places = "--follow", folder / "plant.csv", "--data-dir", folder / "data"
    command = [*COMMAND, "serve", *places, "--window=200", "--listen=127.0.0.1:0"]
    worker = Served(command, folder / "log", {})
    try:
        yield worker
    finally:
        worker.kill()


def test_a_restart_keeps_the_stuck_sensor_the_incidents_and_their_traces(page, tmp_path):
    def shown(worker):
        page.goto(f"{worker.url}/#stream=default&incident=400")
        expect(page.locator("#facts")).to_contain_text("700 rows")
        expect(page.locator("#traces .values .normal").first).to_be_visible()
        expect(page.locator("#notice")).to_be_hidden()
        parts = ["#status .card >> nth=0", "#troubles", "#incidents", "#events", "#traces"]
        texts = [page.locator(part).text_content() for part in parts]
        line = page.locator("#traces .actual").first.get_attribute("d")
        expect(page.locator("#health")).not_to_contain_text("No fit yet")
        page.goto("about:blank")
        return [*texts, line]

    (tmp_path / "plant.csv").write_text("".join(plant(700)))
    with serving(tmp_path) as worker:
        until(lambda: worker.metric("rows_total") == 700)
        before = shown(worker)
    assert "valve is stuck at 0.125" in before[1]
    assert "Incident open" in before[0]
    with serving(tmp_path) as worker:
        assert shown(worker) == before
