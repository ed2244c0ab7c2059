"""The page as one piece of HTML that needs nothing from elsewhere."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from string import Template

import msgspec

_SCRIPTS = (
    *("dom", "words", "scales", "cursor", "chart", "matrix", "heatmap", "incidents", "score"),
    *("trace", "answer", "risk", "fleet", "stream", "streams", "status", "app"),
)


def render(report: object = None) -> bytes:
    """With the data of a `report` inside it, or else as the live page, which asks the routes."""
    script = "\n".join(["'use strict';", *(_asset(f"{name}.js") for name in _SCRIPTS)])
    style = _asset("page.css")
    # Whatever a name may hold, the browser runs this script alone and sends nothing away.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    data = msgspec.json.encode(report).decode().replace("<", "\\u003c")
    page = Template(_asset("page.html"))
    return page.substitute(policy=policy, style=style, script=script, data=data).encode()


@cache
def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
