"""`python -m tests.support.picture` retakes the manual's picture from the demo's report."""

import tempfile
from pathlib import Path

from benchmarks.tables import DOCS
from stream_tme_connectors.demo.run import run_demo
from tests.support.browser import chromium

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        run_demo(Path(folder), address=None, bootstrap=None)
        page = browser.new_page(viewport={"width": 1360, "height": 1600})
        page.goto(f"{Path(folder, 'report.html').as_uri()}#stream=pump-1")
        page.locator("#incidents tr", has_text="oil pressure").first.click()
        page.locator("#traces h3", has_text="oil pressure").wait_for()
        last = page.locator("#incident-panel").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1360, "height": last["y"] + last["height"] + 11}
        page.screenshot(path=DOCS / "images" / "report.png", clip=clip)
