import re

import pytest

from benchmarks.tables import DOCS
from tests.support.manual import run_example

README = DOCS.parent / "README.md"


def test_the_readmes_example(capsys):
    exec(re.search(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("True Contributor(")


def test_the_monitor_example():
    assert "incident_closed 700 heat" in run_example("reference/python.md", "Monitor")


def test_the_river_example():
    assert run_example("reference/python.md", "river").split()[:3] == ["True", "heat", "load"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *sorted(DOCS.rglob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
