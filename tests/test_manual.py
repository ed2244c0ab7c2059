"""The commands and examples of the manual, run as written."""

import inspect
import re
import runpy

import pytest

import stream_tme
from benchmarks.tables import DOCS
from stream_tme import river, skfolio, sklearn
from tests.support.manual import ROOT, Shell, follow

PAGES = [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]
EXAMPLES = {
    "pandas_frame": r"incident at 2025-03-02 01:00:00 in heat",
    "river_pipeline": r"row 550 is an outlier",
    "start_from_history": r"row 3000: heat is 36, not 25",
    "skfolio_optimisation": r"TylerCovariance: 1\d\.\d% a year",
    "paper_estimator": r"Tyler: relative error 0\.[34]",
}


def test_the_readmes_example(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1], {})
    assert capsys.readouterr().out.startswith("True Contributor(")


@pytest.mark.parametrize("page", ["tutorials/plant.md", "tutorials/portfolio.md"])
def test_a_tutorial_on_files(page, tmp_path):
    follow(page, Shell(tmp_path))
    assert list(tmp_path.glob("*/report.html"))


@pytest.mark.parametrize("page", ["tutorials/kafka.md", "how-to/history.md"])
def test_a_page_on_kafka(page, tmp_path, broker):
    """They also run the two examples that `EXAMPLES` lacks."""
    follow(page, Shell(tmp_path), broker.address)


@pytest.mark.parametrize(("name", "printed"), EXAMPLES.items(), ids=EXAMPLES)
def test_an_example(name, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert re.search(printed, capsys.readouterr().out)


def test_every_public_name_has_an_example_and_is_in_the_reference():
    page = (DOCS / "reference/python.md").read_text("utf-8")
    public = {stream_tme: stream_tme.__all__, river: river.__all__}
    for module, names in (public | dict.fromkeys([sklearn, skfolio], ("TylerCovariance",))).items():
        for name in names:
            assert ">>> " in inspect.getdoc(getattr(module, name)), name
            assert f":: {module.__name__}.{name}" in page


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
