"""Headless Chromium, from the system's packages."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium")
    assert path, "chromium is not on PATH; `make system-packages` installs it"
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=_OFFLINE) as browser,
    ):
        yield browser


def swipe(page, element, start, end):
    """Drag a finger between two places in the element, as the browser's own touch events."""
    element.scroll_into_view_if_needed()
    box, session = element.bounding_box(), page.context.new_cdp_session(page)

    def touch(kind, *shares):
        (x, y), (to_x, to_y) = start, end
        points = [
            {"x": box["x"] + x + share * (to_x - x), "y": box["y"] + y + share * (to_y - y)}
            for share in shares
        ]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch("touchStart", 0)
    for share in (0.25, 0.5, 0.75, 1):
        touch("touchMove", share)
    touch("touchEnd")
    session.detach()
